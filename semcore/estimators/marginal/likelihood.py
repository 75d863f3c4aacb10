"""The marginal likelihood of the normal-ogive model (Bock & Aitkin 1981), with its exact first and second derivatives.

Given traits z ~ N(0, I) and covariates x, item j exceeds a cut when slopes_j (z, x) + e does, with e ~ N(0, 1). These
cuts and slopes are the reduced form; loadings, trait covariances and paths reach the likelihood only through them.
Each distinct row is integrated on nodes of its own, which stay put while derivatives are taken. The Hessian is then
the posterior mean of the Hessian given z plus the posterior covariances of the gradient given z (Louis 1982).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semcore.estimators.marginal.cubature import Rule
from semcore.estimators.marginal.ogive import (
    Normal,
    Responses,
    blocks,
    density_over,
    distinct_rows,
    log_interval,
    normalized,
)

_FAR = 1e6  # the cut beyond an end category


@dataclass(frozen=True, eq=False)
class Patterns:
    """One group's distinct rows. `below` and `above` number each response's cuts; there are `n_cuts` and none else."""

    below: np.ndarray  # (n, items): n_cuts for none
    above: np.ndarray  # n_cuts + 1 for none
    covariates: np.ndarray
    counts: np.ndarray
    n_cuts: int
    which: np.ndarray  # each of the group's rows' place among these

    @classmethod
    def of(cls, codes: np.ndarray, covariates: np.ndarray, cuts_each: np.ndarray) -> "Patterns":
        first, which = distinct_rows(np.hstack([codes, covariates]))
        codes = codes[first]
        n_cuts = int(cuts_each.sum())
        counts = np.bincount(which).astype(float)
        above = np.cumsum(cuts_each) - cuts_each + np.nan_to_num(codes).astype(int)
        below = np.where(codes > 0, above - 1, n_cuts)
        return cls(below, np.where(codes < cuts_each, above, n_cuts + 1), covariates[first], counts, n_cuts, which)

    def _slopes(self, reduced: np.ndarray) -> list[np.ndarray]:
        """On the traits and on the covariates. `reduced` is the cuts, then the slopes item by item."""
        slopes = reduced[self.n_cuts :].reshape(self.below.shape[1], -1)
        return np.hsplit(slopes, [slopes.shape[1] - self.covariates.shape[1]])

    def discriminations(self, reduced: np.ndarray) -> np.ndarray:
        """The length of each item's slopes on the traits."""
        return np.linalg.norm(self._slopes(reduced)[0], axis=1)

    def responses(self, reduced: np.ndarray) -> Responses:
        cuts = np.append(reduced[: self.n_cuts], [-_FAR, _FAR])
        slopes, direct = self._slopes(reduced)
        shift = self.covariates @ direct.T
        return Responses(slopes, cuts[self.below] - shift, cuts[self.above] - shift)


class Block:
    """Some rows at their nodes. Arrays are (rows, items, nodes) unless they say otherwise.

    An item whose slopes end at trait k varies only with the first k coordinates of a node, because nodes are placed
    by a triangular matrix. `tiers` has the items of each k, one node for each such prefix, and each node's prefix.
    """

    def __init__(self, likelihood: "Likelihood", rows: slice) -> None:
        z, prior = likelihood.near[rows].place(*likelihood.rule)
        x = likelihood.patterns.covariates[rows]
        self.rows = rows
        self.tiers = likelihood.tiers
        responses = likelihood.responses[rows]
        self.shape = (len(z), len(responses.slopes), z.shape[2])
        self.predictors = np.concatenate([z, np.broadcast_to(x[..., None], (*x.shape, z.shape[2]))], axis=1)
        self._bounds, self._pulls = [], []
        for items, first, prefix in self.tiers:
            part = Responses(responses.slopes[items], responses.lower[:, items], responses.upper[:, items])
            lower, upper = part.bounds(z.take(first, 2))
            logs = log_interval(lower, upper)
            prior += logs.sum(axis=1).take(prefix, 1)
            self._bounds.append((lower, upper))
            self._pulls.append((-density_over(lower, logs), density_over(upper, logs)))
        self.weights, self.log_probability = normalized(prior)  # the posterior (rows, nodes), and one for each row
        self.pulls = self._at_nodes(self._pulls)  # the derivatives of a response's log by its lower and upper cut

    def _at_nodes(self, tiers: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        found = np.empty((2, *self.shape))
        for (items, _, prefix), sides in zip(self.tiers, tiers):
            for whole, side in zip(found, sides):
                whole[:, items] = side.take(prefix, 2)
        return found

    @property
    def bounds(self) -> np.ndarray:
        return self._at_nodes(self._bounds)


class Likelihood:
    """One group's log-likelihood at a reduced form, with nodes placed by `near`."""

    def __init__(self, patterns: Patterns, reduced: np.ndarray, near: Normal, rule: Rule) -> None:
        self.patterns = patterns
        self.size = len(reduced)
        self.near = near
        self.rule = rule
        self.responses = patterns.responses(reduced)
        slopes = self.responses.slopes
        depth = ((np.abs(slopes) > 1e-13) * np.arange(1, slopes.shape[1] + 1)).max(axis=1, initial=1)
        self.tiers = [(np.flatnonzero(depth == k), *distinct_rows(rule.nodes[:, :k])) for k in np.unique(depth)]

    def _blocks(self) -> Iterator[Block]:
        width = len(self.responses.slopes) * len(self.rule.nodes)
        return (Block(self, rows) for rows in blocks(len(self.responses), 2 * width))

    def _row_gradients(self, block: Block) -> np.ndarray:
        patterns = self.patterns
        down, up = block.pulls
        n = len(block.weights)
        cuts = np.zeros((n, patterns.n_cuts + 2))
        everyone = np.arange(n)[:, None]
        for pull, places in ((down, patterns.below), (up, patterns.above)):
            cuts[everyone, places[block.rows]] = (pull @ block.weights[..., None])[..., 0]
        slopes = (down + up) @ (block.predictors * -block.weights[:, None]).swapaxes(1, 2)
        return np.hstack([cuts[:, :-2], slopes.reshape(n, -1)])

    def pattern_gradients(self) -> np.ndarray:
        return np.vstack([self._row_gradients(block) for block in self._blocks()])

    def first_order(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, its gradient, and the sum of the outer products of the people's gradients."""
        value = 0.0
        gradient = np.zeros(self.size)
        products = np.zeros((self.size, self.size))
        for block in self._blocks():
            counts = self.patterns.counts[block.rows]
            each = self._row_gradients(block)
            value += counts @ block.log_probability
            gradient += counts @ each
            products += (each.T * counts) @ each
        return value, gradient, products

    def hessian(self) -> np.ndarray:
        patterns = self.patterns
        n_cuts = self.patterns.n_cuts
        items = len(self.responses.slopes)
        size, k = self.size + 2, (self.size - n_cuts) // items  # with room for the two cuts that are none
        slope_places = np.arange(n_cuts + 2, size).reshape(items, k)
        owner = np.concatenate([np.full(n_cuts + 2, -1), np.repeat(np.arange(items), k)])
        owner[patterns.above] = owner[patterns.below] = np.arange(items)
        across = np.zeros((size, size))
        within = np.zeros(size * size)
        products = np.zeros((self.size, self.size))
        for block in self._blocks():
            counts = patterns.counts[block.rows]
            each = self._row_gradients(block)
            down, up = block.pulls
            products += (each.T * counts) @ each
            n, points = block.weights.shape
            weights = block.weights * counts[:, None]
            root = np.sqrt(weights)
            everyone = np.arange(n)[:, None]
            gradients = np.zeros((size, n, points))
            by_slope = gradients[n_cuts + 2 :].reshape(items, k, n, points)
            np.multiply((down + up).swapaxes(0, 1)[:, None], block.predictors.swapaxes(0, 1) * -root, out=by_slope)
            # Within an item, the two terms add up to the second derivatives of its probability, over that probability.
            design = np.concatenate([np.ones((n, 1, points)), -block.predictors], axis=1)
            squares = (design[:, :, None] * (design * weights[:, None])[:, None]).reshape(n, -1, points)
            for pull, bound, cuts in zip(block.pulls, block.bounds, (patterns.below, patterns.above)):
                gradients[cuts[block.rows], everyone] = pull * root[:, None]
                places = np.concatenate(
                    [cuts[block.rows, :, None], np.broadcast_to(slope_places, (n, items, k))], axis=2
                )
                cells = places[..., :, None] * size + places[..., None, :]
                within -= np.bincount(cells.ravel(), ((pull * bound) @ squares.swapaxes(1, 2)).ravel(), size * size)
            flat = gradients.reshape(size, -1)
            across += flat @ flat.T
        real = np.r_[:n_cuts, n_cuts + 2 : size]
        return np.where(owner[:, None] == owner, within.reshape(size, size), across)[np.ix_(real, real)] - products
