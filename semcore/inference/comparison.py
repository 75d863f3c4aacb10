"""Tests of one model against a less restricted one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from semcore.data.dataset import Dataset
from semcore.engine.contract import Ability, FitTest, Likelihood, upper_tail
from semcore.engine.result import Result
from semcore.errors import SemError, listing
from semcore.estimators.moments.fitting import estimate
from semcore.inference.nesting import nested

_USE_CRITERIA = "Compare their AIC or BIC."
_USE_Z = "Use the z-tests of the parameters that differ, or interaction='lms'."


@dataclass(frozen=True)
class Difference:
    """If there is no valid test, `problem` completes "the two fits ...", and `advice` says what to do."""

    chisq: float
    df: float
    problem: str = ""
    advice: str = _USE_CRITERIA

    @property
    def pvalue(self) -> float:
        return np.nan if self.problem else upper_tail(self.chisq, self.df)


def check_comparable(first: Result, other: Result, names: tuple[str, str]) -> None:
    """Refuse two fits unless they are to the same data, by the same estimator."""
    both = f"{names[0]} and {names[1]}"
    _check_same_data(first.dataset, other.dataset, both)
    aspects = {
        "discrepancy": "estimator",
        "test": "estimator",
        "missing": "missing",
        "lost": "likelihood or convention",
    }
    if first.settings.discrepancy not in ("ML", "GLS"):
        aspects["convention"] = "convention"
    for aspect, what in aspects.items():
        if getattr(first.settings, aspect) != getattr(other.settings, aspect):
            raise SemError(f"{both} differ in their {what}, so their tests cannot be compared. Fit both alike.")


def _check_same_data(a: Dataset, b: Dataset, both: str) -> None:
    if odd := set(a.names) ^ set(b.names):
        raise SemError(
            f"{both} are fitted to different data: only one has {listing(sorted(odd))}. "
            "Keep the same observed variables in both, with their paths fixed at 0 where they play no part."
        )
    if a.sizes.tolist() != b.sizes.tolist():
        sizes = " against ".join(" + ".join(str(sample.n) for sample in each.samples) for each in (a, b))
        raise SemError(f"{both} are fitted to different data: N is {sizes}. Use the same rows and groups in both.")
    order = [b.names.index(name) for name in a.names]
    for one, two in zip(a.samples, b.samples):
        sd = np.sqrt(one.cov.diagonal())
        gap = np.abs(one.cov - two.cov[np.ix_(order, order)]) / np.outer(sd, sd)
        if one.mean is not None and two.mean is not None:
            gap = gap + np.diag(np.abs(one.mean - two.mean[order]) / (sd + np.abs(one.mean)))
        if gap.max() > 1e-8 or a.categories.keys() != b.categories.keys():
            name = a.names[int(gap.sum(axis=0).argmax())] if gap.max() > 1e-8 else "the ordinal items"
            raise SemError(f"{both} are fitted to different data: they differ in {name}. Use the same rows in both.")


def on_one_footing(results: Sequence[Result]) -> list[Result]:
    """LMS takes covariances on N. Beside it, a linear fit that took them on N-1 is fitted again on N."""
    if all(result.settings.interaction != "lms" for result in results):
        return list(results)

    def by_rows(result: Result) -> Result:
        settings = result.settings
        if settings.estimator != "ML" or settings.scaled or settings.interaction or not settings.lost:
            return result
        return estimate(result.table, result.dataset, replace(settings, likelihood="normal", se="none"))

    return [by_rows(result) for result in results]


def likelihoods(results: Sequence[Result]) -> list[Likelihood | None]:
    """Where likelihoods are all that there is to compare, one without a mean structure has its free means counted."""
    found = [result.likelihood for result in results]
    if all(result.test for result in results) or not any(one and one.means for one in found):
        return found
    return [one and _with_means(one, result) for one, result in zip(found, results)]


def _with_means(likelihood: Likelihood, result: Result) -> Likelihood:
    added = 0 if likelihood.means else result.table.n_groups * (len(result.variables) - len(likelihood.given))
    return replace(likelihood, npar=likelihood.npar + added, trace=likelihood.trace + added, means=True)


def difference(restricted: Result, general: Result) -> Difference:
    """From the two tests of fit or, if one has none, from the likelihoods. It is scaled as the estimator needs."""
    if set(restricted.variables) != set(general.variables):
        return Difference(np.nan, np.nan, "are fitted to different product indicators", _USE_Z)
    small, large = likelihoods([restricted, general])
    if restricted.test and general.test:
        found = _of_tests(restricted, general, restricted.test, general.test)
    elif small and large and small.footing == large.footing:
        found = _of_likelihoods(general, small, large)
    elif small and large:
        return Difference(np.nan, np.nan, "differ in their fixed predictors", "Give both the same ones.")
    else:
        return Difference(np.nan, np.nan, "do not both have a likelihood or a test of fit", _USE_Z)
    if not (restricted.identified and general.identified):
        return replace(found, problem="are not both identified", advice="Mend the model first.")
    return replace(found, problem=problem) if (problem := _problem(found, restricted, general)) else found


def _of_tests(restricted: Result, general: Result, small: FitTest, large: FitTest) -> Difference:
    chisq = small.chisq - large.chisq
    df = float(small.df - large.df)
    if large.kind != "scaled_shifted" or df <= 0:
        return _scaled(chisq, df, small.expectation - large.expectation, general)
    for result in (restricted, general):
        if not result.has(Ability.ADJUSTED_DIFFERENCES):
            advice = str(result.refusal(Ability.ADJUSTED_DIFFERENCES))
            return Difference(np.nan, df, "have no usable difference statistic", advice)
    return Difference(general.adjusted_difference(restricted.tangents(), _rounded(chisq), df), df)


def _of_likelihoods(general: Result, small: Likelihood, large: Likelihood) -> Difference:
    """Against its linear version, a fit with products has a scaling of its own, which is steadier than the traces'."""
    chisq = 2 * (large.logl - small.logl)
    df = large.npar - small.npar
    own = general.linear_test
    is_own = own is not None and own.df == df and abs(own.chisq - chisq) < 1e-4
    return _scaled(chisq, df, own.expectation if own and is_own else large.trace - small.trace, general)


def _scaled(chisq: float, df: float, expectation: float, general: Result) -> Difference:
    """Over its expectation's ratio to df, if the fits are robust (Satorra & Bentler 2001)."""
    if df <= 0 or not general.settings.scaled:
        return Difference(_rounded(chisq), float(df))
    return Difference(_rounded(chisq) * df / expectation if expectation > 0 else np.nan, float(df))


def _rounded(chisq: float) -> float:
    return 0.0 if -1e-6 < chisq < 0 else chisq


def _problem(found: Difference, restricted: Result, general: Result) -> str:
    if found.problem:
        return ""
    if found.df <= 0:
        return "have the same degrees of freedom"
    if not nested(restricted, general):
        return "are not nested"
    if found.chisq < 0 and general.settings.test != "scaled_shifted":
        return "are not nested, or one is at a local minimum: the more restricted fits better"
    if np.isnan(found.chisq):
        return "have no usable difference statistic (a scaling factor is negative or undefined)"
    return ""
