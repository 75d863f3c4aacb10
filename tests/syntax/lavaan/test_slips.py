"""Legal text that is almost surely not meant is warned of by name, and its look-alikes that are meant are not."""

import pytest

import semcore
from tests.support import table

CURVE = "i =~ 1*x4 + 1*x5 + 1*x6\ns =~ 0*x4 + 1*x5 + 2*x6\n"


def notes(call, model):
    return " ".join(note for note in getattr(semcore, call)(model, table()).warnings if "improper" not in note)


@pytest.mark.filterwarnings("ignore::semcore.SemWarning")
@pytest.mark.parametrize(
    ("call", "model", "words"),
    [
        ("fit", "x1 ~ x2 + x3 + x2*x3", "x2 + x3 + x2:x3"),
        ("fit", "x1 ~ x2*x3", "x2 + x3 + x2:x3"),
        ("fit", "F =~ x4 + x5 + x6\nx1 ~ F + F*x3", "F + x3 + F:x3"),
        ("fit", "x1 ~ x2 + x3 + x4\nx2 ~~ x2", "Add x2 ~~ x3 and x2 ~~ x4"),
        ("growth", CURVE + "x9 ~ i", "intercept of x9 at 0"),
        ("growth", CURVE + "i ~ ageyr\nageyr ~~ ageyr", "intercept of ageyr at 0"),
        ("growth", CURVE + "F =~ x1 + x2 + x3", "intercept of x1, x2 and x3 at 0"),
        ("fit", "x1 ~ sex*x3\ntwice := 2*sex", ""),
        ("fit", "x1 ~ x2 + x3 + x4\nx2 ~~ x3 + 0*x4\nx3 ~~ x4", ""),
        ("growth", CURVE + "x9 ~ i + 1\ni ~ ageyr\nx4 ~ x7", ""),
        ("growth", CURVE + "x9 ~ i + 0", ""),
    ],
)
def test_slips(call, model, words):
    found = notes(call, model)
    assert words in found if words else not found
