"""Two checks of what LMS rests on. It takes skewness in a product's components for an interaction.

The contrast sees any departure that moves a product's coefficient. The skewness of scores sees only one kind, but has
more power in small samples, and works for every model.
"""

from dataclasses import replace

import numpy as np

from semcore.data.checks import check_definite
from semcore.data.dataset import Dataset
from semcore.engine.casewise import score_products
from semcore.engine.contract import upper_tail
from semcore.engine.linalg import inverse_definite
from semcore.engine.missing_patterns import missing_patterns, padded_inverse
from semcore.errors import SemError, listing
from semcore.estimators.interaction.corrected import CorrectedResult
from semcore.estimators.interaction.lms.result import LmsResult
from semcore.estimators.interaction.refusals import other_methods, takes
from semcore.estimators.interaction.system import System
from semcore.model.functions import restrictions_of

_LEVEL = 0.01  # of the contrast
_NEGLIGIBLE = 0.1  # a difference between the methods, in LMS's standard errors
_SKEWED = 0.3
_SIGNIFICANT = 3.3  # standard errors of a skewness, for p < 0.001


def normality_notes(result: LmsResult) -> list[str]:
    with np.errstate(all="ignore"):
        findings = [*_contrast_findings(result), *_skewness_findings(result)]
    if not findings:
        return []
    advice = other_methods("lms", result.system, result.dataset)
    return [f"{' '.join(findings)} LMS assumes normal predictors, and can take skewness for an interaction. {advice}"]


def _contrast_findings(result: LmsResult) -> list[str]:
    try:
        pair = _comparable_fits(result)
    except SemError:  # as when the measurement model is not identified by itself
        return []
    if pair is None:
        return []
    lms, corrected = pair
    tested = np.unique(lms.pattern.index[lms.system.is_product & lms.pattern.free])
    chisq = _contrast(lms, corrected, tested)
    pvalue = upper_tail(chisq, len(tested))
    if not pvalue < _LEVEL:
        return []
    gaps = np.abs(lms.theta - corrected.theta)[tested] / np.sqrt(lms.inverse.diagonal()[tested])
    widest = lms.table.describe(lms.pattern.free_rows[tested[gaps.argmax()]])
    changes = {
        "on the complete rows": lms.dataset is not result.dataset,
        "without the constraints": lms.system is not result.system,
    }
    how = listing(change for change, made in changes.items() if made)
    p = "< 0.001" if pvalue < 0.001 else f"= {pvalue:.3f}"
    return [
        f"LMS and interaction='corrected' differ by more than chance{f', fitted {how}' if how else ''} (chi-square "
        f"{chisq:.1f} on {len(tested)} df, p {p}): by {gaps.max():.1f} standard errors for {widest}."
    ]


def _comparable_fits(result: LmsResult) -> tuple[LmsResult, CorrectedResult] | None:
    """Both methods on one footing, which is without constraints and incomplete rows. None if there is none."""
    system = result.system
    dataset = result.dataset
    if restrictions_of(system.table):
        rows = tuple(replace(row, lower=None, upper=None) for row in system.table.parameters)
        system = System(replace(system.table, parameters=rows, constraints=()))
    if not takes("corrected", system, dataset) or not system.pattern.free[system.is_product].any():
        return None
    if any(sample.incomplete for sample in dataset.samples):
        if (complete := _complete_rows(dataset)) is None:
            return None
        dataset = complete
    settings = replace(result.settings, missing="listwise")
    corrected = CorrectedResult(system, dataset, replace(settings, interaction="corrected"))
    if not corrected.converged:
        return None
    same = system is result.system and dataset is result.dataset
    lms = result if same else LmsResult(system, dataset, settings, result.values)
    return (lms, corrected) if lms.converged else None


def _complete_rows(dataset: Dataset) -> Dataset | None:
    kept = [~np.isnan(np.asarray(sample.rows)).any(axis=1) for sample in dataset.samples]
    if min(own.sum() for own in kept) <= len(dataset.names):
        return None
    rows = [np.asarray(sample.rows)[own] for sample, own in zip(dataset.samples, kept)]
    found = dataset.with_rows(rows, [sample.design.take(own) for sample, own in zip(dataset.samples, kept)])
    for sample in found.samples:
        check_definite(sample.cov, found.names)
    return found


def _contrast(lms: LmsResult, corrected: CorrectedResult, tested: np.ndarray) -> float:
    """Hausman's (1978) chi-square for the differences between the methods' estimates of some parameters.

    A row's influence on a difference is the difference of its influences. Their sum of squares holds under any
    distribution, and cannot be negative as a difference of two variances can. The floor under it keeps differences
    that are too small to matter from counting, where the methods are all but the same.
    """
    cov = _NEGLIGIBLE**2 * lms.inverse[np.ix_(tested, tested)]
    for sample, scores, other in zip(lms.dataset.samples, lms.row_scores, corrected.influences(tested)):
        influences = scores @ lms.inverse[:, tested] - other
        cov = cov + score_products([influences], sample.n, sample.design, centred=True)
    difference = (lms.theta - corrected.theta)[tested]
    return float(difference @ inverse_definite(cov)[0] @ difference)


def _skewness_findings(result: LmsResult) -> list[str]:
    """For each latent component whose scores are clearly skewed. One that a product affects has a right to be."""
    system = result.system
    linear = ~np.asarray(system.affected.any(axis=1))
    components = [v for v in np.unique(system.pairs).tolist() if v >= system.pattern.p and linear[v]]
    findings = []
    for g in range(result.table.n_groups):
        for v, scores in zip(components, _standard_scores(result, g, components)):
            scores = scores[np.isfinite(scores)]
            if len(scores) < 3:
                continue
            skewness = float((((scores - scores.mean()) / scores.std()) ** 3).mean())
            if abs(skewness) > max(_SKEWED, _SIGNIFICANT * np.sqrt(6 / len(scores))):
                name = result.table.variables[v]
                findings.append(f"The scores of {name} are skewed{result.dataset.where(g)} ({skewness:.2f}).")
    return findings


def _standard_scores(result: LmsResult, g: int, components: list[int]) -> np.ndarray:
    """Regression scores (components, rows) that are standard normal if LMS is right. NaN where a row has none.

    They use the observed variables that no product affects. What the observed predictors explain is taken out, since
    those may have any distribution.
    """
    p = result.pattern.p
    model = result.models[g]
    rows = np.asarray(result.dataset.samples[g].rows)
    seen, which = missing_patterns(~np.isnan(rows))
    linear = seen & ~result.system.affected[:p].any(axis=1)
    predictors = seen & ~result.system.dependent[:p]
    with_component = model.cov[:p, components]
    whole, explained = (padded_inverse(model.implied_cov[None], used)[0] for used in (linear, predictors))
    weights = (whole - explained) @ with_component
    variances = (weights * with_component).sum(axis=1)
    informed = variances > 0.01 * model.cov[components, components]
    weights /= np.sqrt(np.where(informed, variances, np.nan))[:, None]
    return np.einsum("np,npk->kn", np.nan_to_num(rows - model.implied_mean), weights[which])
