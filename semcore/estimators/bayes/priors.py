"""The default priors, on standardized variables, and those that the user sets."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from semcore.data.dataset import Dataset
from semcore.errors import ModelError, OptionError, suggestion
from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.implied_scale import Scale
from semcore.estimators.bayes.statements import free_paths
from semcore.model.table import Parameter, ParameterTable, cell_of
from semcore.syntax.lavaan.statements import parse_statements

SLOPE_SD = 2.0
CUTPOINT_SD = 1.0
_INTERCEPTS = (0.0, 10.0)  # mean and SD
_ERROR_DF = 1.0  # of each variance's scaled inverse chi-square
_DISTURBANCE_SCALE = 0.2  # its scale for a dependent latent variable; other latent variables and ordinal items have 1
_KINDS = ("loadings", "paths", "intercepts", "errors")


@dataclass(frozen=True, eq=False)
class Priors:
    precision: np.ndarray  # of the coefficients, on the sampler's scale
    mean: np.ndarray
    error_df: np.ndarray  # by node: each variance is a priori error_sum / chi-square(error_df)
    error_sum: np.ndarray
    cutpoint_sd: float
    # By coefficient: the user's normal priors, with every variable standardized. A precision of 0 means none.
    stated_mean: np.ndarray
    stated_precision: np.ndarray
    description: tuple[str, ...] = ()

    def log_stated(self, design: Design, weights: np.ndarray, scale: Scale) -> float:
        standardized = weights[design.outcome, design.term] * rescaling(design, scale)
        return -float(self.stated_precision @ (standardized - self.stated_mean) ** 2) / 2


def rescaling(design: Design, scale: Scale) -> np.ndarray:
    """What each coefficient is multiplied by to put it on the scale of the user's priors."""
    divisor = scale.divisor(design)
    return divisor[design.term] / divisor[design.outcome]


def priors_of(given: Mapping[str, Any] | None, table: ParameterTable, design: Design, dataset: Dataset) -> Priors:
    if given is not None and not isinstance(given, Mapping):
        raise OptionError(f"priors takes a dict such as {{'Y ~ X': (0.3, 0.1)}}, not {given!r}.")
    pairs = {str(key): _pair(key, value) for key, value in (given or {}).items()}
    continuous = np.zeros(design.nodes, bool)
    continuous[: design.responses] = design.scale_of < 0
    for kind in ("intercepts", "errors"):
        if kind in pairs and not continuous.any():
            raise OptionError(f"The prior for {kind!r} is for continuous observed variables, and there are none.")

    intercept = design.term == design.constant
    centre = pairs.get("intercepts", _INTERCEPTS)
    intercept_sd = np.where(continuous[design.outcome], centre[1], CUTPOINT_SD)
    sd = np.where(intercept, intercept_sd, SLOPE_SD)
    root = _at_means(design) / sd[:, None]
    df = np.full(design.nodes, _ERROR_DF)
    share = np.where(design.dependent, _DISTURBANCE_SCALE, 1.0)
    share[: design.responses] = np.where(design.scale_of < 0, _unexplained(dataset, design), 1.0)
    if "errors" in pairs:
        df[continuous], share[continuous] = pairs["errors"]
    for block in design.error_blocks:
        if np.ptp(df[block]):
            raise OptionError(
                f"The error of {design.names[block[0]]} is in a block that mixes continuous variables with ordinal or "
                f"latent ones, so the prior for 'errors' must keep {_ERROR_DF:g} degree of freedom."
            )
    stated_mean, stated_precision = _stated(pairs, table, design)
    return Priors(
        root.T @ root,
        centre[0] * (intercept & continuous[design.outcome]),
        df,
        df * share,
        CUTPOINT_SD,
        stated_mean,
        stated_precision,
        tuple(f"{key} ({a:g}, {b:g})" for key, (a, b) in pairs.items()),
    )


def _unexplained(dataset: Dataset, design: Design) -> np.ndarray:
    """The share of each response's variance that the other observed variables leave, as a guess at its error's.

    One scale for all would either swamp the error of a precise item or draw that of an ordinary one toward zero.
    """
    sample = dataset.samples[0]
    size = len(dataset.names)
    sd = np.sqrt(sample.cov.diagonal())
    shares = 1 / np.linalg.inv(sample.cov / np.outer(sd, sd) + 1e-10 * np.eye(size)).diagonal()
    adjusted = np.minimum(shares * (sample.n - 1) / (sample.n - size), 1) if sample.n > size else np.ones(size)
    return adjusted[[dataset.names.index(name) for name in design.names[: design.responses]]]


def _pair(key: Any, value: Any) -> tuple[float, float]:
    numbers = list(value) if isinstance(value, tuple | list | np.ndarray) and np.iterable(value) else []
    if len(numbers) == 2 and all(isinstance(one, Real) and abs(float(one)) < 1e100 for one in numbers):
        first, second = map(float, numbers)
        if second > 1e-100 and (first > 0 or key != "errors"):
            return first, second
    form = "(degrees of freedom, share of the variance), both positive" if key == "errors" else "(mean, SD), SD > 0"
    raise OptionError(f"The prior for {key!r} must be {form}, not {value!r}.")


def _at_means(design: Design) -> np.ndarray:
    """The map from coefficients to the slopes at the means of observed moderators, whose priors need no origin."""
    cells = {cell: k for k, cell in enumerate(zip(design.outcome.tolist(), design.term.tolist()))}
    found = np.eye(len(cells))
    for (outcome, term), k in cells.items():
        if term > design.constant:
            pair = design.factors[term - design.constant - 1].tolist()
            for own, partner in (pair, pair[::-1]):
                if (outcome, own) in cells:
                    found[cells[outcome, own], k] += design.shift[partner]
    return found


def _stated(pairs: Mapping[str, tuple[float, float]], table: ParameterTable, design: Design) -> np.ndarray:
    """The means and precisions by coefficient. A prior for one parameter takes precedence over one for its kind."""
    paths = free_paths(table)
    found = np.zeros((2, len(design.term)))
    for key in sorted(pairs.keys() - {"intercepts", "errors"}, key=lambda key: (key not in _KINDS, key)):
        for k in _named(key, paths):
            if design.conditional and design.outcome[k] >= design.responses:
                raise OptionError(
                    f"scheme='conditional' takes the size of {paths[k]} from its error variance, so it cannot use "
                    f"the prior for {key!r}. Drop it, or use the default scheme."
                )
            unit = 1.0 if key in _KINDS else design.unit[design.outcome[k]] / design.unit[design.term[k]]
            found[:, k] = pairs[key][0] / unit, (unit / pairs[key][1]) ** 2
    return found


def _named(key: str, paths: list[Parameter]) -> list[int]:
    """The coefficients that a kind, a label or a formula stands for."""
    if key in _KINDS:
        found = [k for k, row in enumerate(paths) if (row.op == "=~") == (key == "loadings")]
    else:
        labelled = [k for k, row in enumerate(paths) if key and row.label == key]
        found = labelled or _in_formula(key, paths)
    if not found:
        known = [*_KINDS, *map(str, paths), *(row.label for row in paths if row.label)]
        hint = suggestion(key, [name for name in known if name != key])
        raise OptionError(
            f"priors names {key!r}, which is no free loading or path of this model. The keys are formulas, labels, "
            f"and {', '.join(map(repr, _KINDS))}.{hint}"
        )
    return found


def _in_formula(formula: str, paths: list[Parameter]) -> list[int]:
    """The coefficients that it names, or none if it is no formula or names anything else too."""
    try:
        terms = parse_statements(formula).terms
        cells = {cell_of(term.lhs, term.op, term.rhs) for term in terms if not term.modifiers}
    except ModelError:
        return []
    found = [k for k, row in enumerate(paths) if row.cell in cells]
    return found if len(found) == len(cells) else []
