"""Tests of one model against a less restricted one."""

from dataclasses import replace

import numpy as np

from semcore.engine import search
from semcore.engine.result import Result
from semcore.errors import SemError, listing
from semcore.estimators.moments.least_squares import LeastSquares, Residuals
from semcore.estimators.moments.ml import ML
from semcore.estimators.moments.result import MomentResult
from semcore.estimators.moments.sandwich import MomentSpace, sandwich_of
from semcore.estimators.moments.statistics import Statistics
from semcore.model.table import cell_of


def check_comparable(first: Result, other: Result, names: tuple[str, str]) -> None:
    """Refuse two fits unless they are to the same data, by the same estimator."""
    a = first.dataset
    b = other.dataset
    both = f"{names[0]} and {names[1]}"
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
    aspects = ["discrepancy", "test", "missing", "lost"] + ["convention"] * (
        first.settings.discrepancy not in ("ML", "GLS")
    )
    for aspect in aspects:
        if getattr(first.settings, aspect) != getattr(other.settings, aspect):
            what = {"discrepancy": "estimator", "test": "estimator", "lost": "likelihood or convention"}.get(
                aspect, aspect
            )
            raise SemError(f"{both} differ in their {what}, so their tests cannot be compared. Fit both alike.")


def _places(restricted: MomentResult, general: MomentResult) -> list[int] | None:
    """Where each of the general model's statistics is among the restricted one's, if they are the same statistics."""
    places = {cell_of(*name): k for k, name in enumerate(restricted.statistic_names())}
    wanted = [cell_of(*name) for name in general.statistic_names()]
    return [places[cell] for cell in wanted] if places.keys() == set(wanted) else None


def _as_data(restricted: MomentResult, general: MomentResult) -> Statistics | None:
    """What the restricted model implies, as statistics to fit the general one to."""
    own = general.statistics
    evaluation = restricted.point.evaluation
    if general.dataset.categories:
        assert isinstance(evaluation, Residuals) and isinstance(own.discrepancy, LeastSquares)
        places = _places(restricted, general)
        fitted = None if places is None else replace(own.discrepancy, statistics=evaluation.fitted[..., places])
        return None if fitted is None else replace(own, discrepancy=fitted)
    order = np.array([restricted.table.observed.index(name) for name in general.table.observed])
    cov = evaluation.implied.cov[..., order[:, None], order]
    mean = evaluation.implied.mean[..., order] if restricted.pattern.meanstructure else own.mean
    discrepancy = ML.of(cov, mean if general.pattern.meanstructure else None)
    return Statistics(discrepancy, cov, mean, own.counts) if np.isfinite(discrepancy.logdet).all() else None


def nested(restricted: Result, general: Result) -> bool | None:
    """Whether `general` can reproduce the moments that `restricted` implies (Bentler & Satorra 2010), if known."""
    if not (isinstance(restricted, MomentResult) and isinstance(general, MomentResult)):
        return None
    if (statistics := _as_data(restricted, general)) is None:
        return None
    setup = replace(general.setup, statistics=statistics)
    found = search.attempts(setup, np.vstack([general.theta, setup.start()]), 100)
    if any(attempt.value < 1e-6 for attempt in found):
        return True
    return False if any(attempt.converged for attempt in found) else None


def difference(restricted: Result, general: Result) -> tuple[float, float]:
    """The chi-square for the difference, scaled as the estimator needs, and its df."""
    small = restricted.measures
    large = general.measures
    if "chisq" in small and "chisq" in large:
        raw = small["chisq"] - large["chisq"]
        df = small["df"] - large["df"]
    else:
        raw = 2 * (large.get("logl", np.nan) - small.get("logl", np.nan))
        df = large["npar"] - small["npar"]
    test = general.settings.test
    raw = 0.0 if -1e-6 < raw < 0 else raw
    if df <= 0 or test in ("standard", "browne"):
        return raw, df
    if test == "scaled_shifted":
        if isinstance(restricted, MomentResult) and isinstance(general, MomentResult):
            return _scaled_shifted(restricted, general, raw, df), df
        return np.nan, df
    # Satorra & Bentler (2001)
    traces = [one["df"] * one.get("chisq_scaling_factor", np.nan) if one.get("df") else 0.0 for one in (small, large)]
    factor = (traces[0] - traces[1]) / df
    return raw / factor if factor > 0 else np.nan, df


def _free_jacobian(result: MomentResult, order: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """All groups' Jacobian along a basis of the moves that the constraints allow, and that basis."""
    pattern = result.pattern
    inverse = result.expected_inverse
    values, vectors = np.linalg.eigh(inverse.matrix / np.outer(inverse.scale, inverse.scale))
    basis = vectors[:, values > 1e-6 / max(pattern.t, 1)] * inverse.scale[:, None]
    padded = np.pad(basis, ((0, 1), (0, 0)))
    blocks = [
        MomentSpace(result, g, False).jacobian[order] @ padded[index] for g, index in enumerate(pattern.slot_index)
    ]
    return np.vstack(blocks), basis


def _scaled_shifted(restricted: MomentResult, general: MomentResult, raw: float, df: float) -> float:
    """Satorra's (2000) test with its mean and variance adjusted, from the general model's weights."""
    if (places := _places(restricted, general)) is None:
        return np.nan
    wide, basis = _free_jacobian(general, list(range(len(places))))
    inside = basis @ np.linalg.lstsq(wide, _free_jacobian(restricted, places)[0], rcond=None)[0]
    information = general.problem.assembly.dense(general.point.information())[0] / 2
    bread = (
        2 * general.expected_inverse.matrix - inside @ np.linalg.pinv(inside.T @ information @ inside, 1e-12) @ inside.T
    )
    product = bread @ sandwich_of(general, "robust").meat
    slope = np.sqrt(df / (product * product.T).sum())
    return float(slope * raw + df - slope * np.trace(product))


def same_likelihood(first: Result, other: Result) -> bool:
    """Whether AIC and BIC are on one footing: the same fixed predictors, and means counted in both or neither."""
    footing = [(set(r.table.exogenous if r.table.fixed_x else ()), r.table.meanstructure) for r in (first, other)]
    return footing[0] == footing[1]
