"""Steps along the two directions in which plain Gibbs sampling crawls.

A precise indicator and its latent variable hold each other in place, as do a small disturbance variance and its
latent variable; so those parameters are also drawn with the latent variable integrated out. And the indicators'
intercepts hold the latent means in place; so they are also shifted together.
"""

import math
from dataclasses import replace

import numpy as np

from semcore.estimators.bayes.centring import Errors
from semcore.estimators.bayes.latent_draws import Slopes, draw_block
from semcore.estimators.bayes.parameter_draws import Normal, Parameters
from semcore.estimators.bayes.state import State, centre_products

_MOST_ITEMS = 4  # paths from one latent variable in one sweep
_Pair = tuple[float, float]


class _Equation:
    """One equation, rest = slope * latent + error, and the normal N(mean, spread) that the others give the latent.

    Integrating the latent variable out leaves rest ~ N(slope * mean, variance + slope² spread).
    """

    def __init__(self, rest: np.ndarray, precision: np.ndarray, linear: np.ndarray) -> None:
        self.rest = rest
        self.precision = precision
        self.linear = linear
        self.n = len(rest)
        self.spread = 1 / precision  # for each person, or one for all
        self.mean = linear * self.spread

    def log_likelihood(self, slope: float, variance: float) -> float:
        totals = variance + slope**2 * self.spread
        misses = self.rest - slope * self.mean
        return -float(np.log(totals).sum() * (self.n / len(totals)) + misses @ (misses / totals)) / 2

    def regression_step(self, old: _Pair, rng: np.random.Generator) -> tuple[_Pair, float]:
        """A new (slope, variance), and the log of the Hastings factor.

        Were the spread the same for everyone, this would be a regression, whose conjugate posterior is the proposal.
        """
        typical = float(self.spread.sum()) / len(self.spread)
        weight = float(self.mean @ self.mean) + 1
        centre = float(self.rest @ self.mean) / weight
        squares = float(self.rest @ self.rest) - centre**2 * weight

        def log_density(slope: float, variance: float) -> float:
            total = variance + slope**2 * typical
            return -((self.n + 2) * math.log(total) + (squares + weight * (slope - centre) ** 2) / total) / 2

        total = squares / rng.chisquare(self.n - 1)
        slope = centre + math.sqrt(total / weight) * rng.standard_normal()
        new = slope, total - slope**2 * typical
        return new, log_density(*old) - log_density(*new)

    def variance_step(self, old: _Pair, rng: np.random.Generator) -> tuple[_Pair, float]:
        """The same for a random walk of the log variance, in strides that suit a small one."""
        step = min(rng.uniform(4, 24) / math.sqrt(self.n), 1.5) * rng.standard_normal()
        return (old[0], old[1] * math.exp(step)), step

    def with_equation(self, slope: float, variance: float) -> tuple[np.ndarray, np.ndarray]:
        """The latent variable's precision and linear term, given all equations."""
        return self.precision + slope**2 / variance, self.linear + slope / variance * self.rest

    def log_tie(self, slope: float, variance: float, tie: np.ndarray, gap: np.ndarray) -> float:
        """The log mean of exp(-n |gap + tie * the latent variable's mean|² / 2)."""
        precision, linear = self.with_equation(slope, variance)
        spread = float((1 / precision).sum()) / len(precision)
        miss = gap + tie * ((linear / precision).sum() / self.n)
        inflation = 1 + spread * float(tie @ tie)
        return -(self.n * float(miss @ miss - spread * (tie @ miss) ** 2 / inflation) + math.log(inflation)) / 2


class Collapsed:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.design = parameters.design
        self.priors = parameters.priors
        design = self.design
        simple = np.isin(design.outcome, np.setdiff1d(design.lone_errors, design.nonlinear))
        nodes = [node for node in range(design.responses, design.nodes) if node not in design.squared]
        self.loadings = {node: np.flatnonzero(simple & (design.term == node)) for node in nodes}
        self.disturbed = {node for node in nodes if design.dependent[node] and node in design.lone_errors}
        self.intercepts = np.flatnonzero(design.term == design.constant)

    def draw_latent(self, state: State, errors: Errors) -> None:
        """For each latent variable in turn: some of the equations that it is in, and then itself."""
        for node, loadings in self.loadings.items():
            slopes = Slopes(self.design, state, errors, [node])
            kernel = slopes.precision[0, 0], slopes.precision[0, 0] * state.columns[node] + slopes.gradient[0]
            for k in state.rng.permutation(loadings)[:_MOST_ITEMS]:
                kernel = self._draw_equation(state, errors, node, k, *kernel)
            if node in self.disturbed:
                self._draw_equation(state, errors, node, None, *kernel)
            draw_block(self.design, state, errors, [node])

    def _draw_equation(
        self, state: State, errors: Errors, node: int, k: int | None, precision: np.ndarray, linear: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Loading `k` and its error variance, or if `k` is None the variance of the latent variable's own error."""
        design = self.design
        priors = self.priors
        latent = state.columns[node]
        row = node if k is None else design.outcome[k]
        slope = -1.0 if k is None else float(state.weights[row, node])
        variance = float(state.errors[row, row])
        old = slope, variance
        rest = errors.residuals[row] + slope * latent
        others = precision - slope**2 / variance
        if others.min() < 1e-8 / variance:  # nothing else tells of the latent variable
            return precision, linear
        equation = _Equation(rest, others, linear - slope / variance * rest)
        propose = equation.variance_step if k is None else equation.regression_step
        new, log_ratio = propose(old, state.rng)
        slope, variance = new
        if variance <= 0 or (k is not None and design.positive[k] and slope <= 0):
            return precision, linear

        def log_posterior(slope: float, variance: float) -> float:
            prior = (priors.error_df[row] + 2) * math.log(variance) + priors.error_sum[row] / variance
            prior += 0 if k is None else priors.precision[k, k] * slope**2
            return equation.log_likelihood(slope, variance) - prior / 2

        log_ratio = log_ratio + log_posterior(*new) - log_posterior(*old)
        tie = errors.tie
        if tie[:, node].any():
            # An equation with products has a row of the tie to itself, in units of its error's SD.
            stretch = np.where(design.nonlinear == row, math.sqrt(old[1] / variance), 1.0)
            own = tie[:, node]
            gap = errors.gap(state.columns) - tie[:, node] * (latent.sum() / len(latent))
            log_ratio += equation.log_tie(*new, stretch * own, stretch * gap) - equation.log_tie(*old, own, gap)
            log_ratio = log_ratio + np.log(stretch).sum()
            tie = stretch[:, None] * tie
        if not state.accepts(log_ratio):
            return precision, linear
        tried = replace(state, weights=state.weights.copy(), errors=state.errors.copy())
        tried.weights[row, node] = 0 if k is None else slope
        tried.errors[row, row] = variance
        if not self.parameters.allows(state, tried):
            return precision, linear
        state.weights = tried.weights
        state.errors = tried.errors
        errors.tie = tie
        errors.precision[row, row] = 1 / variance
        errors.residuals[row] = rest - slope * latent
        return equation.with_equation(*new)

    def shift_latent(self, state: State) -> None:
        """Add a constant to each latent variable and take its effect out of the intercepts.

        The errors are linear in these constants, since centring removes their products, so the draw is normal.
        """
        design = self.design
        columns = state.columns
        one = self.design.constant
        if design.responses == design.nodes:
            return
        gram = columns @ columns.T
        contrasts = state.contrasts()
        rows = design.outcome[self.intercepts]
        changes = np.zeros((design.nodes - design.responses, *contrasts.shape))  # of the contrasts, for each shift
        changes[:, :, one] = contrasts[:, design.latent].T
        changes[:, rows, one] = 0
        for column, pair in enumerate(design.factors.tolist(), one + 1):
            for own, partner in (pair, pair[::-1]):
                if design.responses <= own < design.nodes:
                    change = changes[own - design.responses]
                    change[:, partner] += contrasts[:, column]
                    change[:, one] -= contrasts[:, column] * gram[partner, one] / gram[one, one]
        loadings = state.weights[rows, design.latent]
        weighted = (np.linalg.inv(state.errors) @ changes @ gram).reshape(len(changes), -1)
        prior = loadings.T * self.priors.precision.diagonal()[self.intercepts]
        precision = weighted @ changes.reshape(len(changes), -1).T + prior @ loadings
        linear = prior @ (state.weights[rows, one] - self.priors.mean[self.intercepts]) - weighted @ contrasts.ravel()
        shift = Normal(precision, linear).draw(state.rng, np.zeros(len(linear)), 0.0)
        tried = replace(state, weights=state.weights.copy())
        tried.weights[rows, one] -= loadings @ shift
        if self.parameters.allows(state, tried):
            state.weights = tried.weights
            columns[design.latent] += shift[:, None]
            centre_products(design, columns)
