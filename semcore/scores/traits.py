"""A group's model as one normal distribution, of which ordinal items show only an interval.

Given the continuous variables that a row has, the traits and the items' responses are still normal. They are written
as linear in a few independent variables z, given which the items are independent. Only z needs quadrature: a
higher-order factor adds no dimension to it, and an error covariance adds one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from semcore.data.checks import weakest_direction
from semcore.engine.linalg import power
from semcore.errors import SemError, listing
from semcore.estimators.marginal.ogive import Responses, category_bounds
from semcore.model.path_model import PathModel
from semcore.model.table import ParameterTable
from semcore.scores.incomplete_rows import by_pattern

_LEAST_ERROR = 1e-8  # the share of its variance that an item without error is given


@dataclass(frozen=True, eq=False)
class Conditional:
    """In units of each variable's SD, about its mean, given the variables `known`."""

    known: np.ndarray
    regression: np.ndarray  # (variables, known)
    slopes: np.ndarray  # (items, r), over `error_sd`
    error_sd: np.ndarray
    carry: np.ndarray  # (traits, r): the traits' regression on z
    noise: np.ndarray  # a root of what that leaves unexplained


@dataclass(frozen=True, eq=False)
class Posteriors:
    """For some rows: traits = offset + carry z + noise u, where u ~ N(0, I) and z has the posterior of `responses`."""

    members: np.ndarray
    responses: Responses
    offset: np.ndarray
    carry: np.ndarray
    noise: np.ndarray

    def traits(self, z: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The traits and their SDs, from a centre and covariances of z."""
        variances = np.einsum("kr,nrs,ks->nk", self.carry, cov, self.carry) + (self.noise**2).sum(axis=1)
        return self.offset + z @ self.carry.T, np.sqrt(np.maximum(variances, 0))


@dataclass(frozen=True, eq=False)
class TraitModel:
    """Over the observed variables and then the latent ones. `cuts` holds the thresholds of each ordinal item."""

    observed: tuple[str, ...]
    latent: tuple[str, ...]
    mean: np.ndarray
    cov: np.ndarray
    cuts: Mapping[int, np.ndarray]
    _known: dict[bytes, Conditional] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        check_proper(self.cov, self.observed + self.latent)
        for j, thresholds in self.cuts.items():
            if not (np.diff(thresholds) > 0).all():
                raise SemError(f"The thresholds of {self.observed[j]} do not rise from first to last. Correct them.")

    @classmethod
    def of(
        cls, table: ParameterTable, values: np.ndarray, g: int, model: PathModel, centre: np.ndarray
    ) -> "TraitModel":
        """Of group `g` (from 0), whose observed variables have the means `centre`."""
        mean = np.concatenate([centre, model.mean[len(centre) :]])
        cuts = {j: values[rows] for j, rows in threshold_rows(table, g).items()}
        return cls(table.observed, table.latent, mean, model.cov, cuts)

    @classmethod
    def of_items(
        cls, table: ParameterTable, values: np.ndarray, g: int, model: PathModel, items: np.ndarray
    ) -> "TraitModel":
        """Of some observed variables alone, whatever is wrong with the rest of the solution."""
        rows = threshold_rows(table, g)
        cuts = {a: values[rows[j]] for a, j in enumerate(items.tolist()) if j in rows}
        return cls(
            tuple(table.observed[j] for j in items), (), model.mean[items], model.cov[np.ix_(items, items)], cuts
        )

    @property
    def items(self) -> np.ndarray:
        return np.array(list(self.cuts), dtype=int)

    @property
    def sd(self) -> np.ndarray:
        """1 for a constant."""
        variances = self.cov.diagonal()
        return np.sqrt(np.where(variances > 0, variances, 1.0))

    def category_shares(self, j: int) -> np.ndarray:
        """The fitted share of people in each category of item j."""
        return np.diff(ndtr((self.cuts[j] - self.mean[j]) / self.sd[j]), prepend=0, append=1)

    def given(self, known: np.ndarray) -> Conditional:
        if (key := known.tobytes()) not in self._known:
            if len(self._known) > 256:
                self._known.clear()
            self._known[key] = self._conditional(known)
        return self._known[key]

    def _conditional(self, known: np.ndarray) -> Conditional:
        cov = self.cov / np.outer(self.sd, self.sd)
        items = self.items
        m = len(self.latent)
        regression = cov[:, known] @ power(cov[np.ix_(known, known)], -1)
        wanted = np.concatenate([np.arange(len(self.observed), len(cov)), items])
        joint = (cov - regression @ cov[known])[np.ix_(wanted, wanted)]
        root = _root(joint[:m, :m])
        loadings = joint[m:, :m] @ root / (root**2).sum(axis=0)
        unique = _unique_variances(joint[m:, m:] - loadings @ loadings.T)
        common = _root(joint[m:, m:] - np.diag(unique))
        carry = joint[:m, m:] @ common / (common**2).sum(axis=0)
        error_sd = np.sqrt(np.maximum(unique, _LEAST_ERROR))
        noise = _root(joint[:m, :m] - carry @ carry.T)
        return Conditional(known, regression, common / error_sd[:, None], error_sd, carry, noise)

    def posteriors(self, rows: np.ndarray) -> Iterator[Posteriors]:
        """For each pattern of continuous values. `rows` may go on to give values of latent variables, or NaN."""
        items = self.items
        sd = self.sd
        p = len(self.observed)
        seen = ~np.isnan(rows)
        seen[:, items] = False
        for pattern, members in by_pattern(seen):
            given = self.given(np.flatnonzero(pattern))
            block = rows[members]
            known = given.known
            scale = sd[items] * given.error_sd
            centre = self.mean + (block[:, known] - self.mean[known]) / sd[known] @ given.regression.T * sd
            bounds = category_bounds(list(self.cuts.values()), block[:, items])
            responses = Responses(given.slopes, *((side - centre[:, items]) / scale for side in bounds))
            yield Posteriors(members, responses, centre[:, p:], sd[p:, None] * given.carry, sd[p:, None] * given.noise)


def threshold_rows(table: ParameterTable, g: int) -> dict[int, list[int]]:
    """For each ordinal item, by its place among the variables, the rows of its thresholds in group `g` (from 0)."""
    rows = enumerate(table.parameters)
    found: dict[int, list[int]] = {}
    for j, _, r in sorted(
        (table.position[row.lhs], int(row.rhs[1:]), r) for r, row in rows if row.op == "|" and row.group == g + 1
    ):
        found.setdefault(j, []).append(r)
    return found


def check_proper(cov: np.ndarray, names: tuple[str, ...]) -> None:
    if not np.isfinite(cov).all():
        raise SemError("These parameters imply no covariance matrix. Mend the improper solution first.")
    smallest, involved = weakest_direction(cov, names)
    if smallest < -1e-7:
        raise SemError(
            f"No population has these covariances among {listing(involved)}, as when an error variance is negative or "
            "a correlation exceeds 1, so nobody has a posterior distribution. Mend the improper solution first."
        )


def _root(cov: np.ndarray) -> np.ndarray:
    """With orthogonal columns, one for each direction that has variance. `cov` is on the correlation scale."""
    values, vectors = np.linalg.eigh(cov)
    vectors = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)
    return (vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9]))[:, ::-1]


def _unique_variances(errors: np.ndarray) -> np.ndarray:
    """The variances to treat as independent: in each set of correlated errors, the largest equal share of each."""
    variances = np.where(errors.diagonal() > 1e-9, errors.diagonal(), 0.0)
    linked = (np.abs(errors) > 1e-10) & (np.outer(variances, variances) > 0)
    if np.count_nonzero(linked) == np.count_nonzero(variances):
        return variances
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(linked)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        sd = np.sqrt(variances[members := labels == label])
        variances[members] *= max(np.linalg.eigvalsh(errors[np.ix_(members, members)] / np.outer(sd, sd))[0], 0)
    return variances
