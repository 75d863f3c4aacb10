"""A model with numbers for every parameter, and random samples from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from semcore import limits
from semcore.data.checks import weakest_direction
from semcore.data.frames import Categories
from semcore.engine.linalg import inverse, power
from semcore.errors import ModelError, OptionError, listing, suggestion
from semcore.model.path_model import PathModel, path_models
from semcore.model.table import Parameter, ParameterTable


@dataclass(frozen=True, eq=False)
class Population:
    """v = T (intercepts + products + errors), with the errors made from independent generators.

    `skew` is the skewness wanted of some variables, and `missing` the share of some observed ones to delete:
    completely at random, or more often the higher the rank of `missing_by`.
    """

    table: ParameterTable
    values: np.ndarray
    categories: Categories = field(default_factory=dict)
    skew: Mapping[str, float] = field(default_factory=dict)
    missing: Mapping[str, float] = field(default_factory=dict)
    missing_by: str | None = None

    def __post_init__(self) -> None:
        if lone := lone_components(self.table):
            raise ModelError(f"The fit knows {listing(lone)} only inside a product. Add the main effect to the model.")

    @cached_property
    def columns(self) -> list[str]:
        """The observed variables, without products, which are computed from their components."""
        return [name for name in self.table.observed if name not in self.table.products]

    @cached_property
    def models(self) -> list[PathModel]:
        """The linear part. A product of observed variables is no variable of its own here."""
        kept = [r for r, row in enumerate(self.table.parameters) if not {row.lhs, row.rhs} & self.table.products.keys()]
        rows = tuple(self.table.parameters[r] for r in kept)
        linear = ParameterTable(tuple(self.columns), self.table.latent, rows, self.table.n_groups)
        return path_models(linear, self.values[kept])

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: k for k, name in enumerate((*self.columns, *self.table.latent))}

    def stated(self, op: str, g: int) -> list[tuple[Parameter, float]]:
        rows = zip(self.table.parameters, self.values.tolist())
        return [(row, value) for row, value in rows if row.op == op and row.group == g + 1]

    @cached_property
    def mixing(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each group: L such that v is its mean plus L times the generators, and the generators' skewness.

        The skewness of a weighted sum of independent variables is linear in theirs (Foldnes & Olsson 2016).
        """
        found = []
        names = list(self.position)
        for g, model in enumerate(self.models):
            where = f" in group {g + 1}" if len(self.models) > 1 else ""
            smallest, involved = weakest_direction(model.error_cov, names)
            if smallest < -1e-9:
                raise ModelError(
                    f"No population has the (error) variances and covariances given for {listing(involved)}{where}. "
                    "Correct a negative variance, or a covariance that is too large."
                )
            if not np.isfinite(inverse(np.eye(len(names)) - model.paths)).all():
                raise ModelError(f"The paths{where} form a loop with no solution. Change one of them.")
            sd = np.sqrt(np.maximum(model.error_cov.diagonal(), 1e-300))
            mixing = model.total @ (sd[:, None] * power(model.error_cov / np.outer(sd, sd), 0.5))
            rows = mixing[[self.position[name] for name in self.skew]]
            wanted = np.array(list(self.skew.values()))
            cubes = (rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)) ** 3
            skews = np.linalg.lstsq(cubes, wanted, rcond=1e-8)[0]
            if not np.allclose(cubes @ skews, wanted, atol=1e-6):
                raise OptionError(f"This model cannot give {listing(self.skew)} that skewness{where}. Name fewer.")
            found.append((mixing, skews))
        return found

    def draw(self, g: int, size: int, n: int, generator: np.random.Generator) -> np.ndarray:
        """`size` samples (size, n, columns) of group `g`. Ordinal items are coded 0, 1, ..."""
        mixing, skews = self.mixing[g]
        model = self.models[g]
        position = self.position
        limits.check_memory(3 * size * n * len(skews), f"a synthetic sample of {n:,} rows", "Use a smaller n.")
        sources = generator.standard_normal((size, n, len(skews)))
        for k in np.flatnonzero(
            np.abs(skews) > 1e-4
        ):  # a standardized gamma variable of shape a has skewness 2/sqrt(a)
            shape = 4 / skews[k] ** 2
            sources[..., k] = np.sign(skews[k]) * (generator.standard_gamma(shape, (size, n)) - shape) / np.sqrt(shape)
        linear = variables = model.mean + sources @ mixing.T
        terms = [(row, value) for row, value in self.stated("~", g) if row.rhs in self.table.products]
        for _ in range(len(terms) + 1) if terms else ():  # a product may involve the outcome of another
            previous = variables
            variables = linear.copy()
            for row, value in terms:
                a, b = (previous[..., position[name]] for name in self.table.products[row.rhs])
                variables += (value * a * b)[..., None] * model.total[:, position[row.lhs]]
        if terms and not np.allclose(previous, variables):
            raise ModelError("A product depends on its own outcome, so the model has no solution to draw from.")
        rows = variables[..., : len(self.columns)].copy()
        for name in self.categories:
            cuts = [value for row, value in self.stated("|", g) if row.lhs == name]
            rows[..., position[name]] = np.searchsorted(np.sort(cuts), rows[..., position[name]])
        pressure: np.ndarray | float = 1.0
        if self.missing_by is not None:
            pressure = (2 * variables[..., position[self.missing_by]].argsort(axis=1).argsort(axis=1) + 1) / n
        for name, rate in self.missing.items():
            rows[..., position[name]][generator.random((size, n)) < rate * pressure] = np.nan
        return rows

    def centred_on(self, means: np.ndarray) -> "Population":
        """The population of a model without a mean structure, given intercepts that make these means (groups, p)."""
        table = self.table
        values = self.values.tolist()
        rows = list(self.table.parameters)
        for g, (model, mean) in enumerate(zip(path_models(table, self.values), means), 1):
            p = len(mean)
            rows += [Parameter(name, "~1", "", g) for name in table.observed]
            values += np.linalg.solve(model.total[:p, :p], mean).tolist()
        return replace(self, table=replace(table, parameters=tuple(rows)), values=np.array(values))

    def varied(
        self, skew: float | Mapping[str, float], missing: float | Mapping[str, float], missing_by: str | None
    ) -> "Population":
        """The population with skew and holes. One number stands for every observed variable."""
        if missing_by is not None and missing_by not in self.position:
            raise OptionError(f"The model has no variable {missing_by!r}.{suggestion(missing_by, self.position)}")
        skews = _by_variable("skew", skew, self.columns, list(self.position), -20, 20)
        losing = [name for name in self.columns if name != missing_by]
        rates = _by_variable("The share missing", missing, losing, self.columns, 0, 0.5 if missing_by else 1)
        if missing_by is not None and not rates:
            raise OptionError("missing_by says where values go missing, so it needs a share to delete, such as 0.1.")
        return replace(self, skew=skews, missing=rates, missing_by=missing_by)


def _by_variable(
    option: str,
    given: float | Mapping[str, float],
    default: Sequence[str],
    known: Sequence[str],
    low: float,
    high: float,
) -> dict[str, float]:
    found = dict(given) if isinstance(given, Mapping) else dict.fromkeys(default, given) if given else {}
    for name, value in found.items():
        if name not in known:
            raise OptionError(f"{option} is given for {name!r}, which is not such a variable.{suggestion(name, known)}")
        if not isinstance(value, int | float | np.number) or not low <= value <= high:
            raise OptionError(f"{option} must be a number from {low} to {high}, not {value!r}.")
    return found


def lone_components(table: ParameterTable) -> list[str]:
    """Variables that the model names only inside a product."""
    return list(dict.fromkeys(name for pair in table.products.values() for name in pair if name not in table.position))


def response_variances(model: PathModel, predictors: Sequence[str]) -> np.ndarray:
    """Every variable's variance given some observed predictors, which is what a scale factor refers to."""
    at = [model.observed.index(name) for name in predictors if name in model.observed]
    errors = model.error_cov.copy()
    errors[at] = errors[:, at] = 0
    return ((model.total @ errors) * model.total).sum(axis=1)
