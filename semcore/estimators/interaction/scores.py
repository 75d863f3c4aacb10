"""interaction="scores": least squares on latent variable scores and their products (Jöreskog 2000)."""

from functools import cached_property

import numpy as np

from semcore.engine.implied import Implied
from semcore.engine.linalg import inverse_definite, power
from semcore.estimators.interaction.joreskog import joreskog_weights
from semcore.estimators.interaction.two_step import TwoStepResult
from semcore.model.measurement import Measurement
from semcore.model.path_model import PathModel
from semcore.model.pattern import COV


class ScoresResult(TwoStepResult):
    def scoring(self, implied: Implied, g: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights of `fit.scores()`.

        At any ML solution the fitted covariances give the same weights as the sample's. So for derivatives, which
        are taken away from this solution, they stand for the sample's.
        """
        first = self.measurement
        structural = self.split.variables
        n = self.pattern.n
        table = first.table
        covs = first.solution.statistics.cov if implied is first.solution.point.implied else implied.cov
        found: list[np.ndarray] = []
        for b in range(len(implied.cov)):
            if b and np.array_equal(implied.all_cov[b, g], implied.all_cov[0, g]):  # only means or other groups differ
                found.append(found[0])
                continue
            paths = np.zeros((n, n))
            paths[:, first.pattern.sources] = implied.paths[b, g]
            model = PathModel(table.observed, table.latent, paths, implied.error_cov[b, g], implied.intercepts[b, g])
            weights = joreskog_weights(Measurement(table, model, covs[b, g]))
            found.append(np.vstack([np.eye(self.pattern.p), weights])[structural])
        return np.array(found), np.zeros((len(found), len(structural), len(structural)))

    @cached_property
    def vcov(self) -> np.ndarray:
        """The sandwich, turned so that the regression coefficients have the covariances of least squares."""
        if not self.has_errors:
            return self.no_vcov
        if self.settings.se != "standard":
            return self.sandwich
        pattern, structure = self.pattern, self.structure
        terms = self.split.structural & (pattern.kind != COV) & (structure.index >= 0)
        terms &= np.append(self.system.dependent, False)[pattern.i]
        chosen = np.flatnonzero(terms[pattern.free_rows])
        rows = pattern.free_rows[chosen]
        equation = pattern.group * (pattern.n + 1) + pattern.i
        df = self.dataset.sizes[pattern.group[rows]] - np.bincount(equation[terms], minlength=1)[equation[rows]]
        stretch = np.sqrt(structure.counts[pattern.group[rows]] / df)
        own = structure.index[rows]
        ordinary = inverse_definite(structure.information())[0][np.ix_(own, own)] * np.outer(stretch, stretch)
        if not np.isfinite(ordinary).all() or not np.isfinite(self.sandwich).all():
            return self.no_vcov
        sd = np.sqrt(ordinary.diagonal())
        block = np.ix_(chosen, chosen)
        turn = np.eye(pattern.t)
        scale = np.outer(sd, sd)
        turn[block] = sd[:, None] * (power(ordinary / scale, 0.5) @ power(self.sandwich[block] / scale, -0.5)) / sd
        return turn @ self.sandwich @ turn.T

    @property
    def methods(self) -> dict[str, str]:
        ordinary = "of least squares for the regressions, as if the scores were data; otherwise a sandwich"
        lines = self.method_lines(
            "scores (regression on Jöreskog's latent variable scores)",
            ordinary if self.settings.se == "standard" else "robust sandwich over both steps",
        )
        return {
            "Caution": "a product's estimate is biased toward zero: prefer interaction='lms' or 'corrected'"
        } | lines
