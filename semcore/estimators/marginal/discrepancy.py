"""Marginal ML as a discrepancy: the likelihood's derivatives, carried back through the reduced form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semcore.engine.discrepancy import Discrepancy, Evaluation
from semcore.engine.implied import Implied
from semcore.estimators.marginal.cubature import Rule
from semcore.estimators.marginal.likelihood import Likelihood, Patterns
from semcore.estimators.marginal.ogive import Normal
from semcore.estimators.marginal.reduced_form import ReducedForm
from semcore.model.pattern import Pattern


@dataclass(frozen=True, eq=False)
class MML(Discrepancy):
    """-2 ln L / N, for a batch of one. `near` places the nodes of `rule` for each distinct row of each group.

    The first Hessian is left in `kept`, and stands for later ones: near a solution it hardly changes.
    """

    form: ReducedForm
    groups: tuple[Patterns, ...]
    near: tuple[Normal, ...]
    rule: Rule
    kept: list[np.ndarray]
    steepest: float  # the discrimination past which a point is too far from the nodes' own to be judged by them

    def implied(self, pattern: Pattern, cells: np.ndarray) -> Implied:
        return self.form.items.implied(pattern, cells)

    def at(self, implied: Implied) -> "Marginal":
        return Marginal(self, implied)


class Marginal(Evaluation):
    def __init__(self, sample: MML, implied: Implied) -> None:
        self.sample = sample
        self.implied = implied
        self.cells = implied.cells[0]
        self.sizes = np.array([group.counts.sum() for group in sample.groups])
        self.reduced = [sample.form.checked(cells) for cells in self.cells]
        self.value = np.full((1, len(self.sizes)), np.nan)
        parts = zip(sample.groups, self.reduced)
        if all(form is not None and group.discriminations(form).max() <= sample.steepest for group, form in parts):
            self.value[0] = [-2 * value for value, _, _ in self._first_order] / self.sizes

    @cached_property
    def _likelihoods(self) -> list[Likelihood]:
        parts = zip(self.sample.groups, self.reduced, self.sample.near)
        return [Likelihood(group, np.asarray(reduced), near, self.sample.rule) for group, reduced, near in parts]

    @cached_property
    def _first_order(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        return [one.first_order() for one in self._likelihoods]

    @cached_property
    def _jacobians(self) -> list[np.ndarray]:
        return [self.sample.form.jacobian(cells) for cells in self.cells]

    def row_scores(self, g: int) -> np.ndarray:
        """The derivatives of each row's log-likelihood, by slot."""
        return (self._likelihoods[g].pattern_gradients() @ self._jacobians[g])[self.sample.groups[g].which]

    def gradient(self) -> np.ndarray:
        found = [gradient @ jacobian for (_, gradient, _), jacobian in zip(self._first_order, self._jacobians)]
        return (np.array(found) * (-2 / self.sizes[:, None]))[None]

    def information(self) -> np.ndarray:
        """From the outer products of the people's gradients."""
        found = [
            jacobian.T @ products @ jacobian for (*_, products), jacobian in zip(self._first_order, self._jacobians)
        ]
        return (np.array(found) * (2 / self.sizes[:, None, None]))[None]

    def hessian(self) -> np.ndarray:
        if not self.sample.kept:
            parts = zip(self._likelihoods, self._jacobians, self.cells, self._first_order)
            found = [
                jacobian.T @ one.hessian() @ jacobian + self.sample.form.curvature(cells, gradient)
                for one, jacobian, cells, (_, gradient, _) in parts
            ]
            self.sample.kept.append(np.array(found) * (-2 / self.sizes[:, None, None]))
        return self.sample.kept[0][None].copy()
