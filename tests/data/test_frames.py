from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import semcore
from semcore.data.frames import numeric_values, ordered_columns
from semcore.data.reduction import prepare
from semcore.data.source import as_source

CELLS = [1, 0, None, 1]
WORDS = ["low", "high", None, "mid", "low", "high"]
ORDER = pd.CategoricalDtype(["low", "unused", "mid", "high"], ordered=True)


@pytest.mark.parametrize(
    "column",
    [
        *(
            pd.Series(CELLS, dtype=kind)
            for kind in ("Int8", "Float32", "boolean", "category", object, "int64[pyarrow]")
        ),
        *(pd.Series(["1", " 0.0", None, "1"], dtype=k) for k in (object, "string", "string[pyarrow]", "category")),
        pd.Series([True, False, None, True], dtype="bool[pyarrow]"),
        pd.Series([Decimal(1), np.False_, pd.NA, "1"]),
        pd.Series([Decimal(1), Decimal(0), None, Decimal(1)], dtype=pd.ArrowDtype(pa.decimal128(3, 1))),
        pd.Series(["1", "0", "NA", "1"]),
        pd.Series(pd.arrays.SparseArray([1, 0, np.nan, 1])),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(CELLS).dictionary_encode())),
    ],
    ids=lambda column: str(column.dtype),
)
def test_every_type_of_column(column):
    frame = pd.DataFrame({" x ": column, 7: [True, False, True, True], "y": 0}).set_axis([5, 5, 2, 5])
    frame.insert(3, "y", 1, allow_duplicates=True)
    before = frame.copy()
    np.testing.assert_array_equal(numeric_values(frame, ["7", "x"]), [[1, 1], [0, 0], [1, np.nan], [1, 1]])
    coded = numeric_values(as_source(frame).with_missing(0).parts[0], ["x"], {"x": (0.0, 1.0)})
    assert coded[[0, 3], 0].tolist() == [1, 1]
    pd.testing.assert_frame_equal(frame, before)


def test_the_values_are_a_copy():
    frame = pd.DataFrame({"x": [1.0, 2.0]})
    numeric_values(frame, ["x"])[:] = 0
    assert frame.x.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ([1, "1,5", 2], "'1,5' in row 2.*decimal=','"),
        ([1, "1,500", 2], "thousands=','"),
        (["1", "2", "refused"], r"row 3.*missing=\['refused'\]"),
        (["1", "1_0", "2"], "'1_0' in row 2"),
        ([1, "(12.5)", 2], "minus sign"),
        (["a", "b", "c"], "dummies"),
        (pd.Categorical(["a", "b", "c"]), "dummies"),
        (pd.date_range("2020-01-01", periods=3), "date"),
        (pd.date_range("2020-01-01", periods=3, tz="UTC"), "date"),
        (pd.to_timedelta([1, 2, 3], "D"), "date"),
        (pd.period_range("2020", periods=3, freq="D"), "date"),
        ([1j, 2, 3], "complex"),
        ([1, [2], 3], "list in row 2"),
    ],
)
def test_what_is_not_a_number_is_refused(column, words):
    with pytest.raises(semcore.SemError, match=f"Column 'x' .*{words}"):
        numeric_values(pd.DataFrame({"x": column}), ["x"])


def test_a_duplicate_column_is_refused_only_if_used():
    with pytest.raises(semcore.SemError, match="2 columns named 'x'"):
        numeric_values(pd.DataFrame([[1, 2]], columns=["x", "x "]), ["x"])


@pytest.mark.parametrize("arrow", [False, True])
def test_ordered_categories_keep_their_order(arrow):
    column = pd.Series(WORDS, dtype=ORDER)
    frame = pd.DataFrame({"x": pd.arrays.ArrowExtensionArray(pa.array(column)) if arrow else column})
    dataset = prepare(as_source(frame), ["x"], ordered=ordered_columns(frame))
    assert dataset.categories == {"x": ("low", "mid", "high")}
    assert dataset.samples[0].rows[:, 0].tolist() == [0, 2, 1, 0, 2]
    np.testing.assert_array_equal(numeric_values(frame, ["x"])[:, 0], [1, 4, np.nan, 3, 1, 4])


def test_groups_must_agree_on_the_order():
    first = pd.DataFrame({"x": pd.Series(WORDS, dtype=ORDER)})
    second = pd.DataFrame({"x": pd.Categorical(WORDS, ordered=True)})
    with pytest.raises(semcore.SemError, match="x has other categories, or another order"):
        prepare(as_source([first, second]), ["x"], ordered=["x"])


def test_spellings_of_one_group_are_joined():
    source = as_source(pd.DataFrame({"g": ["é", 1.0, " e\u0301 ", "1", "", None]}), "g")
    assert source.labels == ("é", 1) and source.membership.tolist() == [0, 1, 0, 1, -1, -1]


@pytest.mark.parametrize(
    ("data", "words"),
    [(np.eye(3), "DataFrame"), ({"x": [1, 2]}, "DataFrame"), (semcore.datasets.democracy().cov(), "Moments")],
)
def test_other_containers(data, words):
    with pytest.raises(semcore.SemError, match=words):
        as_source(data)
