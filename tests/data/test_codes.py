import numpy as np
import pytest

import semcore
from semcore.data.codes import suspect_codes

DRAWS = {
    "five points": lambda rng, n: rng.integers(1, 6, n),
    "seven points": lambda rng, n: rng.integers(1, 8, n),
    "nine points": lambda rng, n: 1 + rng.binomial(8, 0.5, n),
    "bipolar": lambda rng, n: rng.integers(-3, 4, n),
    "effect codes": lambda rng, n: rng.choice([-1, 1], n),
    "binary": lambda rng, n: rng.integers(0, 2, n),
    "count": lambda rng, n: rng.poisson(rng.uniform(0.5, 5), n),
    "skewed count": lambda rng, n: rng.negative_binomial(1, rng.uniform(0.05, 0.6), n),
    "age": lambda rng, n: np.minimum(18 + rng.gamma(3, 9, n), 99).round(),
    "percentage": lambda rng, n: (100 * rng.beta(2, 2, n)).round(),
    "percentile": lambda rng, n: rng.integers(1, 100, n),
    "change": lambda rng, n: rng.normal(3, 4, n).round(),
    "normal": lambda rng, n: rng.normal(size=n),
    "income": lambda rng, n: rng.lognormal(10, 1, n).round(),
}


@pytest.mark.parametrize("name", ["holzinger", "democracy", "bfi", "lsat6", "bea_synthetic"])
def test_shipped_data_raise_no_alarm(name):
    frame = getattr(semcore.datasets, name)().select_dtypes("number")
    assert suspect_codes(frame.to_numpy(float), list(frame)) == []


@pytest.mark.parametrize("kind", DRAWS)
def test_ordinary_data_raise_no_alarm(kind):
    rng = np.random.default_rng(1)
    for n in (30, 100, 1000):
        assert suspect_codes(np.array([DRAWS[kind](rng, n) for _ in range(100)], float).T, [kind] * 100) == []


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        *(("five points", codes) for codes in ([9], [99], [-9], [-1], [-99], [999], [8, 9], [97, 98, 99], [-9, 99])),
        ("seven points", [9]),
        ("binary", [9]),
        ("bipolar", [-99]),
        ("age", [999]),
        ("percentage", [-9]),
        ("normal", [-999]),
        ("normal", [99.99]),
        ("income", [-999]),
        ("income", [99999999]),
    ],
)
def test_codes_are_named_with_their_column(kind, codes):
    values = np.append(DRAWS[kind](np.random.default_rng(2), 200), [*codes * 3, np.nan])
    (note,) = suspect_codes(np.column_stack([np.arange(len(values)), values]), ["id", "item"])
    assert note.startswith("item has") and f"missing={codes}" in note and f"in {3 * len(codes)} rows" in note


def test_a_fit_warns():
    data = semcore.datasets.holzinger()
    data.loc[7, "x2"] = -999
    with pytest.warns(semcore.SemWarning) as caught:
        semcore.fit("x1 ~ x2", data)
    assert any("x2 has -999 in 1 row," in str(warning.message) for warning in caught)
