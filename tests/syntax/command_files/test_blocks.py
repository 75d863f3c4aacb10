"""Numbers and labels in free and FORTRAN format."""

import numpy as np
import pytest

from semcore import SemError
from semcore.errors import Place
from semcore.syntax.command_files import blocks
from semcore.syntax.command_files.lines import Lines
from semcore.syntax.command_files.named_files import Files

HERE = Place(1)
MATRIX = [[1.1, 0.2, 0.3], [0.2, 2.2, 0.4], [0.3, 0.4, 3.3]]
NAN = np.nan


def file(text):
    return Lines(text, "f.dat", commands=False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (".5 0.12345D+01\n-2e-1", [0.5, 1.2345, -0.2]),
        ("*\n1,2 , 3", [1, 2, 3]),
        ("2*0.5 7", [0.5, 0.5, 7]),
        ("1,,3", [1, 0, 3]),
        ("4 /", [4, 0, 0]),
        ("1\t2 ! a comment\r\n\r\n3 /* another", [1, 2, 3]),
        ("0.5-100 1 2 and a remark", [0.5e-100, 1, 2]),
        ("(3F2.1) a remark\n123456", [1.2, 3.4, 5.6]),
        ("(3F3.1)\n 12   4.5", [1.2, 0, 4.5]),
        ("(2X,I1,T1,F2.0/D8.1)\n123\n  1.5D+1", [3, 12, 15]),
        ("(F1.0,2(1X,F1.0))\n1 2 3\n 4 5", [1, 2, 3, 4, 5]),
        ("(2F2.0)\n 1 2 9\n 3", [1, 2, 3]),
    ],
)
def test_numbers(text, expected):
    assert blocks.read_numbers(file(text), len(expected), "it", HERE).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2", "only 2"),
        ("1 2 3 4", "makes it 4"),
        ("1 2 x", "'x' is not a number"),
        ("1 1-2 3", "'1-2' is not a number"),
        ("1/2 2 3", "'1/2' is not a number"),
        ("1,5 2", "decimal comma"),
        ("(3F2.1\n123456", "format cannot be read"),
        ("(3X)\n123", "reads no value"),
        ("(3F3.1)\n1.2 3.4 5.6", "field widths"),
        ("99999999999*1", "limit"),
    ],
)
def test_bad_numbers(text, message):
    with pytest.raises(SemError, match=message):
        blocks.read_numbers(file(text), 3, "it", HERE)


@pytest.mark.parametrize(
    "text",
    [
        "1.1\n.2 2.2\n.3 .4 3.3",
        "1.1 .2 2.2 .3\n.4 3.3",
        "1.1 .2 .3\n.2 2.2 .4\n.3 .4 3.3",
        "1.1 0 0\n.2 2.2 0\n.3 .4 3.3",
        "(4F2.1)\n11 222 3\n 433",
        "(4F2.1)\n11\n 222\n 3 433",
        "(2F2.1)\n11\n 222\n 3 4\n33",
        "(3F2.1)\n11 2 3\n 222 4\n 3 433",
        "(9F2.1)\n11 222 3 433",
        "(1X,F3.1)\n 1.1\n  .2\n 2.2\n  .3\n  .4\n 3.3",
        "(5X,4F2.1)\nrow 111\nrow 2 222\nrow 3 3 433",
    ],
)
def test_every_layout_of_a_matrix_reads_the_same_and_leaves_the_next(text):
    lines = file(f"{text}\n{text}")
    for _ in range(2):
        assert blocks.read_symmetric(lines, 3, "it", HERE).tolist() == MATRIX
    assert lines.peek() is None and not lines.notes


@pytest.mark.parametrize("text", ["(4F2.1)\n11 2 3 2\n22 4 3 4\n33", "(4F2.1)\n11 2 3\n 222 4\n 3 433"])
def test_a_full_matrix_in_a_format(text):
    assert blocks.read_symmetric(file(text), 3, "it", HERE, full=True).tolist() == MATRIX


def test_a_matrix_that_is_probably_mistyped():
    with pytest.raises(SemError, match="upper triangle"):
        blocks.read_symmetric(file("1 .2 .3\n1 .4\n1"), 3, "it", HERE)
    blocks.read_symmetric(lines := file("1\n.2 1\n.3 1\n.1 .2 .3 .4 1"), 4, "it", HERE)
    assert "Row 3 of it has 2 values" in lines.notes[0]


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        ("1 2 3\n4 5 6", [[1, 2, 3], [4, 5, 6]], None),
        ("1 2\n3\n4 5\n6", [[1, 2, 3], [4, 5, 6]], None),
        ("1 NA 3\n,5,\n. 1 /", [[1, NAN, 3], [NAN, 5, NAN], [NAN, 1, NAN]], None),
        ("1 2 3 Ann\n4 5 6 Bob", [[1, 2, 3], [4, 5, 6]], None),
        ("1 2 3 9\n4 5 6", [[1, 2, 3], [4, 5, 6]], "1 cases have more than 3 values, the first in f.dat, line 1"),
        ("1 2 3\n1 2 3\n4 5\n6", [[1, 2, 3], [1, 2, 3], [4, 5, 6]], "line 3 runs over 2 lines"),
        ("(2I1/I1)\n12\n3\n4\n6", [[1, 2, 3], [4, 0, 6]], "1 blank fields"),
        ("(2I1/I1)\n12\n\n45\n\n78\n9\n12\n3", [[1, 2, 0], [4, 5, 0], [7, 8, 9], [1, 2, 3]], "line 3"),
        ("(2I1/I1)\n12\n3\n\n6\n", [[1, 2, 3], [0, 0, 6]], "2 blank fields"),
        ("(2I1/I1)\n\n3\n45\n6", [[0, 0, 3], [4, 5, 6]], "2 blank fields"),
        ("(2I1/I1)\n\n12\n! a remark\n3\n45\n6\n\n", [[1, 2, 3], [4, 5, 6]], None),
        ("(2I1/I1)\n12\n3\n\n45\n6", [[1, 2, 3], [4, 5, 6]], "Empty lines"),
        ("(2I1/I1)\n12\n\n3\n\n45\n\n6", [[1, 2, 3], [4, 5, 6]], "Empty lines"),
        ("(3I1/)\n123\n999\n456\n999", [[1, 2, 3], [4, 5, 6]], None),
        ("(3I1/)\n123\n\n456\n\n789", [[1, 2, 3], [4, 5, 6], [7, 8, 9]], None),
        ("(/3I1//)\n9\n123\n9\n\n9\n456\n9\n9", [[1, 2, 3], [4, 5, 6]], None),
        ("(2I1)\n12\n39\n45\n6", [[1, 2, 3], [4, 5, 6]], None),
    ],
)
def test_cases(text, expected, note):
    lines = file(text)
    np.testing.assert_array_equal(blocks.read_cases(lines, 3, None, HERE), expected)
    assert [note in found for found in lines.notes] == ([] if note is None else [True])


@pytest.mark.parametrize("text", ["1 2 3\n4 5\n7 8 9", "1 2\n3 4\n5 6\n7 8", "1 2 3\n4 5"])
def test_a_short_case_never_borrows_from_the_next(text):
    with pytest.raises(SemError, match="does not have 3 values"):
        blocks.read_cases(file(text), 3, None, HERE)


def test_an_empty_record_may_end_one_read_or_start_the_next():
    for text, expected in ("1\n\n3\n4", [[1, 0], [3, 4]]), ("1\n2\n\n4", [[1, 2], [0, 4]]):
        lines = file(f"(I1)\n{text}")
        assert [blocks.read_cases(lines, 2, 1, HERE)[0].tolist() for _ in range(2)] == expected


def test_a_second_read_continues_in_the_format_of_the_first():
    lines = file("(2F1.0)\n12\n34")
    assert [blocks.read_cases(lines, 2, 1, HERE).tolist() for _ in range(2)] == [[[1, 2]], [[3, 4]]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a 'b c',d\nV08 - V10", ["a", "b c", "d", "V08", "V09", "V10"]),
        ("a b / c", ["a", "b"]),
        ("(3A3)\na bcd e\nf\n1 2", ["a b", "cd", "e", "f"]),
    ],
)
def test_labels(text, expected):
    assert blocks.read_labels(file(text), blocks.numeric) == expected


def test_files_are_found_in_any_case_and_beside_the_command_file(tmp_path):
    (tmp_path / "Data.Cov").write_text("1")
    files = Files(tmp_path)
    assert files.open("DATA.COV", HERE) is files.open(r"'C:\My Work\data.cov'", HERE)
    assert "not on this machine" in files.notes[0]
    with pytest.raises(SemError, match="Did you mean 'Data.Cov'"):
        files.find("data.cv", HERE)
