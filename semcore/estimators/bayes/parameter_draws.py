"""Draws of the coefficients and error covariances, given every person's values.

Under the default priors these are conjugate. A prior that the user states is on the reported scale, which itself
depends on the parameters, so each draw is then a proposal for a Metropolis-Hastings step.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.special import log_ndtr, ndtri_exp

from semcore.estimators.bayes.design import Design
from semcore.estimators.bayes.implied_scale import Population, Scale
from semcore.estimators.bayes.priors import Priors, rescaling
from semcore.estimators.bayes.state import State

_OVERRELAXATION = -0.6  # a draw's correlation with the last one, given the rest (Adler 1981)


class Normal:
    """A normal density from its precision and linear term. A single variable may be truncated to be positive."""

    def __init__(self, precision: np.ndarray, linear: np.ndarray, positive: bool = False) -> None:
        self.upper = np.linalg.cholesky(precision).T
        self.positive = positive
        self.centre = dtrtrs(self.upper, linear, trans=1)[0]  # upper @ mean

    def draw(self, rng: np.random.Generator, current: np.ndarray, correlation: float) -> np.ndarray:
        if self.positive:
            white = -ndtri_exp(log_ndtr(self.centre) - rng.exponential())
        else:
            white = np.sqrt(1 - correlation**2) * rng.standard_normal(len(current))
            white += correlation * (self.upper @ current - self.centre)
        return dtrtrs(self.upper, self.centre + white)[0]

    def log_density(self, values: np.ndarray) -> float:
        white = self.upper @ values - self.centre
        mass = log_ndtr(self.centre[0]) if self.positive else 0.0
        return float(np.log(self.upper.diagonal()).sum() - white @ white / 2 - mass)


class Parameters:
    """The steps for one model. The paper's scheme draws its structural equations elsewhere."""

    def __init__(self, design: Design, priors: Priors, population: Population) -> None:
        self.design = design
        self.priors = priors
        self.population = population
        self.stated = bool(priors.stated_precision.any())
        limit = design.responses if design.conditional else design.nodes
        self.lone = design.lone_errors[design.lone_errors < limit]
        together = np.flatnonzero(~design.positive & (design.outcome < limit))
        self.sets = [together] if len(together) else []
        self.sets.extend(np.flatnonzero(design.positive)[:, None])

    def draw(self, state: State, people: int) -> None:
        gram = state.columns @ state.columns.T
        self._draw_coefficients(state, gram)
        contrasts = state.contrasts()
        errors = self._error_covariances(state, contrasts @ gram @ contrasts.T, people)
        if self.allows(state, replace(state, errors=errors)):
            state.errors = errors

    def allows(self, state: State, tried: State) -> bool:
        """Whether to keep the outcome of a reversible step that ignored the priors that the user stated."""
        if not self.stated or self.design.conditional:
            return True
        old, new = (self.priors.log_stated(self.design, s.weights, self.population.scale(s)) for s in (state, tried))
        return state.accepts(new - old)

    def _draw_coefficients(self, state: State, gram: np.ndarray) -> None:
        """All equations at once, as seemingly unrelated regressions; then each positive loading by itself."""
        outcome = self.design.outcome
        term = self.design.term
        inverse = np.linalg.inv(state.errors)
        precision = inverse[outcome][:, outcome] * gram[term][:, term] + self.priors.precision
        linear = (inverse @ gram[: len(inverse)])[outcome, term] + self.priors.precision @ self.priors.mean
        for chosen in self.sets:
            values = state.weights[outcome, term]
            cells = (outcome[chosen], term[chosen])
            current = values[chosen]
            values[chosen] = 0
            own_precision = precision[chosen][:, chosen]
            own_linear = linear[chosen] - precision[chosen] @ values
            if self.stated:
                self._draw_under_stated(state, chosen, own_precision, own_linear)
            else:
                normal = Normal(own_precision, own_linear, self.design.positive[chosen[0]])
                state.weights[cells] = normal.draw(state.rng, current, _OVERRELAXATION)

    def _draw_under_stated(self, state: State, chosen: np.ndarray, precision: np.ndarray, linear: np.ndarray) -> None:
        """Propose from the conditional that would hold if the scale stayed as it is."""
        design, priors = self.design, self.priors
        cells = (design.outcome[chosen], design.term[chosen])
        weight = priors.stated_precision[chosen]

        def proposal(scale: Scale) -> Normal:
            ratio = rescaling(design, scale)[chosen]
            pull = weight * ratio * priors.stated_mean[chosen]
            return Normal(precision + np.diag(weight * ratio**2), linear + pull, design.positive[chosen[0]])

        def log_flow(origin: State, scale: Scale, to: State) -> float:
            values = origin.weights[cells]
            height = values @ (linear - precision @ values / 2) + priors.log_stated(design, origin.weights, scale)
            return height + proposal(scale).log_density(to.weights[cells])

        tried = replace(state, weights=state.weights.copy())
        scale = self.population.scale(state)
        tried.weights[cells] = proposal(scale).draw(state.rng, state.weights[cells], 0.0)
        if design.conditional or state.accepts(
            log_flow(tried, self.population.scale(tried), state) - log_flow(state, scale, tried)
        ):
            state.weights = tried.weights

    def _error_covariances(self, state: State, squares: np.ndarray, people: int) -> np.ndarray:
        errors = state.errors.copy()
        rng = state.rng
        lone = self.lone
        squares = squares + np.diag(self.priors.error_sum)
        df = self.priors.error_df + people
        errors[lone, lone] = squares[lone, lone] / rng.chisquare(df[lone])
        for block in self.design.error_blocks:
            cells = block[:, None], block
            linked = self.design.linked[cells]
            if linked.sum() == len(block) * (len(block) - 1):
                errors[cells] = inverse_wishart(rng, df[block[0]] + len(block) - 1, squares[cells])
            else:
                errors[cells] = _patterned_wishart(rng, df[block[0]], squares[cells], linked, errors[cells])
        return errors


def inverse_wishart(rng: np.random.Generator, df: float, squares: np.ndarray) -> np.ndarray:
    """By Bartlett's decomposition."""
    size = len(squares)
    bartlett = np.tril(rng.standard_normal((size, size)), -1) + np.diag(np.sqrt(rng.chisquare(df - np.arange(size))))
    root = np.linalg.solve(bartlett, np.linalg.cholesky(squares).T)
    return root.T @ root


def _patterned_wishart(
    rng: np.random.Generator, df: float, squares: np.ndarray, linked: np.ndarray, cov: np.ndarray
) -> np.ndarray:
    """A Gibbs scan of the density |cov|^(-power/2) exp(-tr(cov⁻¹ squares)/2) where only `linked` pairs covary.

    Given the rest, one error's covariances are regression coefficients on cov⁻¹ times the other errors. The power is
    that of an inverse Wishart block as large as the largest set of one error and its partners.
    """
    power = df + 2 * (linked.sum(axis=1).max() + 1)
    for j in rng.permutation(len(cov)):
        others = np.delete(np.arange(len(cov)), j)
        near = linked[j, others]
        inverse = np.linalg.inv(cov[others][:, others])[near]
        normal = Normal(inverse @ squares[others][:, others] @ inverse.T, inverse @ squares[others, j])
        variance = (squares[j, j] - normal.centre @ normal.centre) / rng.chisquare(power - near.sum() - 2)
        drawn = dtrtrs(normal.upper, normal.centre + np.sqrt(variance) * rng.standard_normal(near.sum()))[0]
        cov[j, others[near]] = cov[others[near], j] = drawn
        cov[j, j] = variance + drawn @ inverse[:, near] @ drawn
    return cov
