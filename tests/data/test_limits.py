import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

import semcore
from semcore import limits

LISREL = "DA NI=3 NO=100\nCM\n1 .5 1 .5 .5 1\n"
DEEP = "(" * 500 + "{}" + ")" * 500
DATA = pd.DataFrame({"a": range(3000), "b": 1.0})


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("a ~ p*b\nq := " + DEEP.format("p"), {"data": DATA}),
        ("b ~~ b", {"data": DATA, "group": "a"}),
        ("Observed Variables: x1 - x999999999\nSample Size 10", {}),
        ("Observed Variables: a b\nCovariance Matrix\n999999999*1\nSample Size 10", {}),
        ("Observed Variables: a b\nCovariance Matrix\n(9999(9999F5.2))\n1\nSample Size 10", {}),
        (LISREL.replace("NI=3", "NI=999999999") + "MO NX=3 NK=1\nOU", {}),
        (LISREL + "MO NY=3 NE=1990 BE=FU,FR\nOU", {}),
        (LISREL + "MO NX=3 NK=1\nPA LX\n999999999*1\nOU", {}),
        (LISREL + f"MO NX=3 NK=1\nCO LX(1,1)={DEEP.format('LX(2,1)')}\nOU", {}),
    ],
    ids=range(9),
)
def test_input_past_a_limit_is_refused_in_little_memory(model, options):
    with pytest.raises(semcore.SemError):  # so that imports are not counted below
        semcore.fit(model, **options)
    tracemalloc.start()
    try:
        with pytest.raises(semcore.SemError, match="the limit is|from 1 to"):
            semcore.fit(model, **options)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


def test_the_manual_states_every_limit():
    table = (Path(__file__).parents[2] / "docs" / "data.md").read_text("utf-8").partition("## Limits")[2]
    stated = {name: value for name, value in vars(limits).items() if name.isupper() and not name.startswith("_")}
    assert [name for name, value in stated.items() if f"| {value:,} " not in table] == []
