"""What centring the products does to the draws for people.

A product less its mean over people ties each person to all the others. The density of the errors e is unchanged if
the equations with products get a free intercept with a flat prior, and is then multiplied by the normal density of
their mean errors given the other mean errors. Given that intercept, people are independent but for this one factor,
exp(-n |tie @ column means|² / 2), in which the products no longer appear.
"""

from dataclasses import dataclass

import numpy as np

from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.state import State


@dataclass(eq=False)
class Errors:
    """What the draws for people work on. They keep `residuals` up to date, and leave the product columns stale."""

    residuals: np.ndarray  # (nodes, people)
    precision: np.ndarray  # (nodes, nodes)
    tie: np.ndarray  # (equations with products, columns)

    def gap(self, columns: np.ndarray) -> np.ndarray:
        return self.tie @ columns.sum(axis=1) / columns.shape[1]

    def allows(self, state: State, nodes: np.ndarray | list[int], change: np.ndarray) -> bool:
        """Whether to keep a change of `nodes` that was drawn by a reversible step that ignored the tie."""
        if not self.tie[:, nodes].any():
            return True
        before = self.gap(state.columns)
        after = before + self.tie[:, nodes] @ change.mean(axis=1)
        return state.accepts(change.shape[1] * (before @ before - after @ after) / 2)


def untied_errors(design: Design, state: State) -> Errors:
    """Draw the free intercepts, and return the residuals under them."""
    rows = design.nonlinear
    n = state.columns.shape[1]
    errors = Errors(state.residuals(), np.linalg.inv(state.errors), np.zeros((0, len(design.names))))
    if len(rows):
        whitener = np.linalg.inv(np.linalg.cholesky(errors.precision[rows][:, rows]))
        errors.tie = whitener @ errors.precision[rows] @ state.contrasts()
        errors.tie[:, design.products] = 0
        fresh = state.rng.standard_normal(len(rows)) / np.sqrt(n)
        errors.residuals[rows] += (whitener.T @ (fresh - errors.gap(state.columns)))[:, None]
    return errors
