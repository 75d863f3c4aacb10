"""A step that changes the scale on which a latent variable is sampled.

The likelihood and the reported values stay as they are. But the prior of a small error variance depends on this
scale, which the other steps move only slowly.
"""

import numpy as np

from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.priors import Priors
from semcore.estimators.bayes.state import State

_STRIDE = 0.4  # of the log of the scale


class Stretch:
    def __init__(self, design: Design, priors: Priors) -> None:
        self.design, self.priors = design, priors
        # (latent variables, columns): the power of the latent variable in the column
        self.powers = np.eye(len(design.names))[design.latent]
        self.powers[:, design.products] = self.powers[:, design.factors].sum(axis=-1)
        self.slope_powers = self.powers[:, design.outcome] - self.powers[:, design.term]
        partners = design.linked.sum(axis=1)
        most = partners.copy()
        for block in design.error_blocks:
            most[block] = partners[block].max()
        # The power of the stretch in the Jacobian and in the determinant of the errors' prior.
        self.exponents = self.slope_powers.sum(axis=1) + (partners - priors.error_df - 2 * most)[design.latent]

    def draw(self, state: State) -> None:
        """A Metropolis step for each latent variable, in which only the priors count."""
        design, priors = self.design, self.priors
        pulls = (priors.error_sum * np.linalg.inv(state.errors).diagonal())[design.latent]
        values = state.weights[design.outcome, design.term]
        steps = _STRIDE * state.rng.standard_normal(len(pulls))
        for k, step in enumerate(steps):
            tried = values * np.exp(step * self.slope_powers[k])
            rise = (tried - values) @ priors.precision @ (tried + values - 2 * priors.mean)
            if state.accepts(self.exponents[k] * step - (rise + pulls[k] * np.expm1(-2 * step)) / 2):
                values = tried
            else:
                steps[k] = 0
        factors = np.exp(steps @ self.powers)
        state.weights[design.outcome, design.term] = values
        state.errors = state.errors * np.outer(factors[: design.nodes], factors[: design.nodes])
        state.columns *= factors[:, None]
