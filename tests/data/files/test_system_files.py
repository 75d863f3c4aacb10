"""The binary layouts are built here field by field, apart from the writers."""

import struct

import numpy as np
import pandas as pd
import pytest

from semcore import Moments, SemError
from semcore.data.files.saved_matrix import matrix_text
from semcore.data.files.system_files import check_replaceable, read_dsf, read_psf, update_psf, write_dsf, write_psf

FIELDS = [b"LISREL SYSTEM DATA FILE".ljust(64), struct.pack("<i", 50), struct.pack("<i", 2), b"       a", b"   VAR 2"]
FIELDS += [struct.pack("<d", value) for value in (4, 1, 9, 0.5, 0)] + [bytes(4), b" " * 192]
STREAM = b"".join(FIELDS)
RECORDS = b"".join(struct.pack("<i", len(field)) + field + struct.pack("<i", len(field)) for field in FIELDS)


def psf(values, code=-9.0):
    header = b"PRELIS DATA SYSTEM FILE".ljust(64) + struct.pack("<ii40xd8x", len(values) // 2, 2, code)
    records = b"".join(name.ljust(32, b"\0") + b"?" * 236 for name in (b"a", b"long name"))
    return header + records + struct.pack(f"<{len(values)}d", *values)


@pytest.mark.parametrize("content", [STREAM, RECORDS])
def test_both_kinds_of_dsf_are_read_and_written(tmp_path, content):
    (tmp_path / "a.dsf").write_bytes(content * 2)
    groups = read_dsf(tmp_path / "a.dsf")
    found = [(group.n, group.names, group.cov.tolist(), group.mean.tolist()) for group in groups]
    assert found == [(50, ("a", "VAR 2"), [[4, 1], [1, 9]], [0.5, 0])] * 2
    write_dsf(tmp_path / "b.dsf", groups, records=content is RECORDS)
    assert (tmp_path / "b.dsf").read_bytes() == content * 2


@pytest.mark.parametrize("content", [STREAM, RECORDS])
def test_a_dsf_that_is_cut_short_is_refused(tmp_path, content):
    for length in range(0, len(content), 13):
        (tmp_path / "a.dsf").write_bytes(content + content[: length or 5])
        with pytest.raises(SemError, match="cut short"):
            read_dsf(tmp_path / "a.dsf")


@pytest.mark.parametrize("records", [False, True])
def test_long_labels_stay_whole(tmp_path, records):
    names = ("question10", "question11", "Größenmaß")
    write_dsf(tmp_path / "a.dsf", [Moments(np.eye(3), 9, names=names)], records)
    (group,) = read_dsf(tmp_path / "a.dsf")
    assert (group.names, group.mean) == (names, None)


def test_psf(tmp_path):
    (tmp_path / "a.psf").write_bytes(psf([1, -9, -1e308, 0]))
    expected = pd.DataFrame({"a": [1, np.nan], "long name": [np.nan, 0]})
    pd.testing.assert_frame_equal(read_psf(tmp_path / "a.psf"), expected)
    write_psf(tmp_path / "b.psf", expected)
    assert (tmp_path / "b.psf").stat().st_size == 128 + 268 * 2 + 8 * 4
    pd.testing.assert_frame_equal(read_psf(tmp_path / "b.psf"), expected)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.psf", psf([1, 2]) + b"x", "size"),
        ("a.psf", psf([1, 0], code=0), "zeros are ambiguous"),
        ("a.psf", STREAM, "holds moments"),
        ("a.lsf", psf([1, 2]), "Export Data"),
    ],
    ids=["size", "zeros", "moments", "lsf"],
)
def test_a_file_that_cannot_be_read_is_never_overwritten(tmp_path, name, content, message):
    (path := tmp_path / name).write_bytes(content)
    for action in (read_psf, check_replaceable, lambda path: update_psf(path, pd.DataFrame({"F": [1.0]}))):
        with pytest.raises(SemError, match=message):
            action(path)
    assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]


def test_updating_replaces_columns_and_keeps_every_earlier_version(tmp_path):
    (path := tmp_path / "a.psf").write_bytes(original := psf([1, -9, 3, 4]))
    for scores in ([5, 6], [-9, 8], [-9, 8]):
        update_psf(path, pd.DataFrame({"F": scores}))
    np.testing.assert_array_equal(read_psf(path), [[1, np.nan, -9], [3, 4, 8]])
    assert path.read_bytes()[128 : 128 + 536] == original[128 : 128 + 536]
    assert sorted(other.name for other in tmp_path.iterdir()) == ["a.psf", "a.psf.bak", "a.psf.bak2"]
    assert (tmp_path / "a.psf.bak").read_bytes() == original


def test_saved_matrices_have_fortran_d_format():
    assert matrix_text([1, -0.588534, 0, 99999.9, 1.5e-7, 1e-200, 12]) == (
        "  0.10000D+01 -0.58853D+00  0.00000D+00  0.10000D+06  0.15000D-06  0.00000D+00\n  0.12000D+02\n"
    )


def test_a_long_exponent_fits_its_field():
    assert matrix_text([-1e100, 1e100]) == " -.10000D+101 0.10000D+101\n"
