"""Synthetic data with known interactions."""

import numpy as np
import pandas as pd

METHODS = ("lms", "corrected", "product", "scores")
CONSISTENT = METHODS[:3]


def measured(letters):
    return "".join(f"{k.upper()} =~ {k}1 + {k}2 + {k}3\n" for k in letters)


BASIC = measured("xzm") + "M ~ X + Z + X:Z\n"


def draw(n, seed, skewed=False):
    """Item j of each factor has intercept j, loading 1.2 - 0.2 j and error variance 0.36."""
    rng = np.random.default_rng(seed)
    common, a, b, v = (rng.gamma(2, size=(4, n)) - 2) / 2**0.5 if skewed else rng.normal(size=(4, n))
    x, z = 0.3**0.5 * common + 0.7**0.5 * np.array([a, b])
    w, errors = rng.normal(5, 2, n), rng.normal(0, 0.7, (4, n))
    m = 0.5 * x + 0.2 * z + 0.3 * x * z + errors[0]
    factors = {
        "x": x,
        "z": z,
        "v": v,
        "m": m,
        "y": 0.4 * m + 0.3 * v + 0.25 * m * v + errors[1],
        "q": 0.3 * x + 0.2 * z + 0.2 * x * x + 0.15 * x * z + errors[2],
        "o": 0.3 * x + 0.1 * w + 0.2 * x * w + errors[3],
    }
    items = {f"{k}{j}": j + (1.2 - 0.2 * j) * f + rng.normal(0, 0.6, n) for k, f in factors.items() for j in (1, 2, 3)}
    return pd.DataFrame(items).assign(w=w, outcome=2 + m, half=np.arange(n) % 2)


def column(fit, name="est"):
    """One column of the estimates by formula, as in "M~X:Z". Later groups end in their number, as in "M~X.2"."""
    table = fit.estimates
    groups = [f".{g}" if g > 1 else "" for g in table["group"]]
    return pd.Series(table[name].to_numpy(), table["lhs"] + table["op"] + table["rhs"] + groups)
