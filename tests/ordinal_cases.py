"""lavaan's figures for ordinal items, and the data that fixtures/ordinal_lavaan.R gave it."""

import functools
import json
import warnings
from pathlib import Path

import pandas as pd

import semcore

FIXTURES = Path(__file__).parent / "fixtures"
LAVAAN = json.loads((FIXTURES / "ordinal_lavaan.json").read_text(encoding="utf-8"))
TWO_FACTORS = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6"


@functools.cache
def holzinger():
    """x1 to x9 have four categories, b1 to b9 two, and c1 to c9 are the scores themselves."""
    scores, frame = semcore.datasets.holzinger(), pd.read_csv(FIXTURES / "holzinger_ordinal.csv")
    for k in range(1, 10):
        frame[f"c{k}"], frame[f"b{k}"] = scores[f"x{k}"], (frame[f"x{k}"] > 2).astype(int)
    return frame.join(scores[["sex", "ageyr"]]).assign(centred_sex=scores["sex"] - scores["sex"].mean())


@functools.cache
def fitted(name, **options):
    case = LAVAAN["cases"][name]
    data = holzinger() if case["data"] == "holzinger" else semcore.datasets.bfi()[:600]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", semcore.SemWarning)
        return getattr(semcore, case["call"])(case["model"], data, **case["options"] | options)
