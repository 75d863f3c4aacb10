"""A model with products in path form: v = a + A v + G h(v) + e, where h holds the products and e has covariances P."""

from functools import cached_property

import numpy as np

from semcore import limits
from semcore.engine.implied import Implied
from semcore.engine.linalg import diagonal, inverse, log_determinant, outer, swap
from semcore.estimators.interaction.quadrature import nonlinear_dimensions
from semcore.model.path_model import reach_of
from semcore.model.pattern import COV, MEAN, OTHER, PATH, Pattern
from semcore.model.table import ParameterTable


class System:
    """Where a table's products sit. `pairs` holds each product's two components, as places among the variables."""

    def __init__(self, table: ParameterTable) -> None:
        self.table = table
        self.pattern = Pattern(table)
        self.names = list(table.latent_products)
        pairs = [[table.position[part] for part in pair] for pair in table.latent_products.values()]
        self.pairs = np.array(pairs, dtype=int).reshape(-1, 2)
        self.term = np.array([self.names.index(row.rhs) if row.rhs in self.names else -1 for row in table.parameters])
        self.is_product = self.term >= 0
        self.present = self.pattern.free | (self.pattern.given != 0)

    @cached_property
    def links(self) -> np.ndarray:
        """[i, j] says whether j is in the equation of i, alone or in a product, in any group."""
        pattern = self.pattern
        links = np.zeros((pattern.n, pattern.n), bool)
        paths = (pattern.kind == PATH) & self.present | self.is_product
        links[pattern.i[paths], pattern.j[paths]] = True
        links[pattern.i[self.is_product], pattern.second[self.is_product]] = True
        return links

    @property
    def dependent(self) -> np.ndarray:
        return np.asarray(self.links.any(axis=1))

    @cached_property
    def reach(self) -> np.ndarray:
        return reach_of(self.links)

    @cached_property
    def affected(self) -> np.ndarray:
        """[i, k] says whether product k has an effect on variable i, direct or not."""
        direct = np.zeros((self.pattern.n, len(self.pairs)), bool)
        direct[self.pattern.i[self.is_product], self.term[self.is_product]] = True
        return direct | self.reach @ direct

    @cached_property
    def nonlinear(self) -> list[int]:
        """The latent variables that LMS integrates over numerically."""
        return nonlinear_dimensions([(a, b) for a, b in self.pairs.tolist() if min(a, b) >= self.pattern.p])

    def linear_part(self, values: np.ndarray) -> tuple[Implied, np.ndarray]:
        """The model without its products, and their total effects (batch, groups, n, products) on every variable."""
        pattern, rows = self.pattern, self.is_product
        implied = Implied(pattern, pattern.cells(values))
        direct = np.zeros((*implied.all_mean.shape, len(self.pairs)))
        direct[:, pattern.group[rows], pattern.i[rows], self.term[rows]] = values[:, rows]
        return implied, implied.total @ direct

    def units(self, variances: np.ndarray) -> np.ndarray:
        """Each row's natural size, from the variables' variances (groups, n)."""
        return self.pattern.rescaling(np.sqrt(np.where(np.abs(variances) > 0, np.abs(variances), 1.0)))


class Part:
    """One group's rows, and the variables z that a `Density` is of.

    The features f are 1, z - origin, and the products of those differences, so that large means cost no digits.
    `raw` @ f is (1, z, h).
    """

    def __init__(self, system: System, g: int, kept: np.ndarray, origin: np.ndarray) -> None:
        pattern = system.pattern
        n = system.pattern.n
        self.system = system
        self.g = g
        self.kept = kept
        self.origin = origin
        self.pairs = np.array([[kept.tolist().index(v) for v in pair] for pair in system.pairs], int).reshape(-1, 2)
        self.raw = np.eye(1 + len(kept) + len(self.pairs))
        self.raw[1:, 0] = np.append(origin, origin[self.pairs].prod(axis=1))
        for product, (a, b) in zip(self.raw[1 + len(kept) :], self.pairs):
            product[1 + a] += origin[b]
            product[1 + b] += origin[a]
        self.rows = rows = np.flatnonzero((pattern.group == g) & ((pattern.kind != OTHER) | system.is_product))
        kind = pattern.kind[rows]
        self.i = pattern.i[rows]
        j = pattern.j[rows]
        feature = np.where(kind == MEAN, 0, 1 + len(kept) + system.term[rows])
        # Each row's place among n columns for paths, n for covariances, and then the features.
        self.pick = np.where(kind == PATH, j, np.where(kind == COV, n + j, 2 * n + feature))
        self.half = np.where((kind == COV) & (self.i == j), 0.5, 1.0)
        self.incidence = (pattern.index[rows, None] == np.arange(pattern.t)).astype(float)


class Density:
    """The joint normal-theory density of z, which must hold every component of a product.

    Taking off the products' total effects leaves the linear model's variables, and the Jacobian of that step is 1
    unless a product feeds its own components. So with the residual r = z - T (a + G h) = R f,

        log density = -(log|Sigma| + r' Sigma^-1 r) / 2

    and its derivative for each row of the table is (left' f)(right' f) - offset, as in `engine.implied`. Arrays
    lead with the batch, or with the missing patterns if `seen` gives them.
    """

    def __init__(self, part: Part, linear: tuple[Implied, np.ndarray], seen: np.ndarray | None = None) -> None:
        self.part = part
        implied, effects = linear
        kept = part.kept
        self.total = implied.total[:, part.g, kept]
        self.cov = implied.all_cov[:, part.g, kept]
        mean = implied.all_mean[:, part.g, :, None]
        effects = effects[:, part.g]
        self.mean = mean * part.raw[0] + effects @ part.raw[1 + len(kept) :]
        self.residual = part.raw[1 : 1 + len(kept)] - self.mean[:, kept]
        self.sigma = self.cov[..., kept]
        if seen is not None:
            self.sigma = np.where(outer(seen, seen), self.sigma, np.eye(len(kept)))
        root = np.abs(diagonal(self.sigma)) ** -0.5
        scale = outer(root, root)
        self.precision = inverse(self.sigma * scale) * (scale if seen is None else scale * outer(seen, seen))
        self.weighted = self.precision @ self.residual

    @cached_property
    def logdet(self) -> np.ndarray:
        """NaN where Sigma is not positive definite."""
        return log_determinant(self.sigma)

    @cached_property
    def form(self) -> np.ndarray:
        """R' Sigma^-1 R."""
        return swap(self.residual) @ self.weighted

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`left` and `right` (lead, rows, features), and `offset` (lead, rows)."""
        part = self.part
        lead, _, size = self.weighted.shape
        pulls = swap(self.total) @ self.weighted
        plain = np.broadcast_to(part.raw, (lead, size, size))
        right = np.concatenate([swap(self.cov) @ self.weighted + self.mean, pulls, plain], axis=1)[:, part.pick]
        columns = np.concatenate([self.cov, self.total, np.zeros(self.residual.shape)], axis=-1)[..., part.pick]
        offset = ((self.precision @ self.total)[..., part.i] * columns).sum(axis=1)
        return pulls[:, part.i] * part.half[:, None], right, offset * part.half

    def gradient(self, squares: np.ndarray, count: float | np.ndarray) -> np.ndarray:
        """By free parameter (lead, t), from the sum of f f' over `count` people."""
        left, right, offset = self.derivatives
        return (((left @ squares) * right).sum(axis=-1) - count * offset) @ self.part.incidence

    def scores(self, features: np.ndarray, extra: np.ndarray | None = None, member: int = 0) -> np.ndarray:
        """Each person's gradient (N, t). `extra` (N, m, m) is added to the last m rows and columns of f f'."""
        left, right, offset = (array[member] for array in self.derivatives)
        limits.check_memory(2 * len(features) * len(left), f"the scores of {len(features):,} rows", "Use fewer rows.")
        found = (features @ left.T) * (features @ right.T) - offset
        if extra is not None:
            m = extra.shape[-1]
            found += extra.reshape(-1, m * m) @ outer(left[:, -m:], right[:, -m:]).reshape(-1, m * m).T
        return found @ self.part.incidence
