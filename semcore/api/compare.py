"""`compare`: nested tests between fits."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from semcore.api.fit import Fit
from semcore.engine.contract import MEASURES, Likelihood
from semcore.engine.result import Result
from semcore.errors import OptionError, SemError, warn
from semcore.inference.comparison import check_comparable, difference, likelihoods, on_one_footing


def measure_columns(result: Result, likelihood: Likelihood | None) -> dict[str, float]:
    """A robust fit shows its scaled statistic and the indices from it."""
    suffix = "_scaled" if result.settings.scaled else ""
    found = dict.fromkeys(MEASURES, np.nan) | result.measures
    if likelihood is not None:
        found |= {"npar": float(likelihood.npar), **likelihood.criteria(found["ntotal"])}
    names = dict.fromkeys(["npar", "df", "chisq", "chisq" + suffix, "aic", "bic"])
    return {name: found[name] for name in names} | {name: found[name + suffix] for name in ("cfi", "rmsea")}


def test_columns(restricted: Result, general: Result, names: tuple[str, str]) -> dict[str, float]:
    found = difference(restricted, general)
    if found.problem:
        warn(f"{names[0]} and {names[1]} {found.problem}, so there is no test between them. {found.advice}")
    return {"chisq_diff": found.chisq, "df_diff": found.df, "pvalue": found.pvalue}


def compare(*fits: Fit, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Fits to the same data, from the least to the most restricted, each tested against the one before it.

    Robust fits get a scaled difference: Satorra & Bentler's (2001) for MLM and MLR, Satorra's (2000) for WLSMV.
    Models that are not nested get a warning and no p-value.
    """
    if len(fits) < 2 or not all(isinstance(one, Fit) for one in fits):
        raise OptionError("compare takes two or more fits, as in compare(fit1, fit2).")
    labels = [f"fit {k + 1}" for k in range(len(fits))] if names is None else list(names)
    if len(set(labels)) != len(fits):
        raise OptionError(f"names must give {len(fits)} different names, one for each fit.")
    for label, one in zip(labels, fits):
        if not one.converged:
            raise SemError(f"{label} did not converge, so it cannot be compared.")
    results = on_one_footing([one._result for one in fits])
    for label, result in zip(labels[1:], results[1:]):
        check_comparable(results[0], result, (labels[0], label))
    own = likelihoods(results)
    rows = [measure_columns(*pair) for pair in zip(results, own)]
    if len({one.footing for one in own if one}) > 1:
        warn("The fits differ in their fixed predictors or mean structure, so AIC and BIC cannot be compared.")
        rows = [row | {"aic": np.nan, "bic": np.nan} for row in rows]
    by_df = all(result.test for result in results)
    order = sorted(range(len(rows)), key=lambda k: rows[k]["df"] if by_df else -rows[k]["npar"])
    for before, k in pairwise(order):
        rows[k] |= test_columns(results[k], results[before], (labels[before], labels[k]))
    return pd.DataFrame([rows[k] for k in order], pd.Index([labels[k] for k in order], name="model"))
