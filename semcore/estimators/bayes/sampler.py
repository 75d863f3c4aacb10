"""One sweep of the Gibbs sampler."""

from semcore.estimators.bayes import conditional
from semcore.estimators.bayes.centring import untied_errors
from semcore.estimators.bayes.collapsed import Collapsed
from semcore.estimators.bayes.implied_scale import Population
from semcore.estimators.bayes.latent_draws import draw_block, draw_squared
from semcore.estimators.bayes.parameter_draws import Parameters
from semcore.estimators.bayes.priors import Priors
from semcore.estimators.bayes.response_draws import draw_responses
from semcore.estimators.bayes.state import Observations, State, centre_products
from semcore.estimators.bayes.stretch import Stretch

_COLLAPSED_SHARE = 0.5  # of the sweeps; the others draw the latent variables in blocks


class Sampler:
    def __init__(self, data: Observations, priors: Priors) -> None:
        self.data = data
        self.design = data.design
        self.priors = priors
        self.population = Population(data)
        self.parameters = Parameters(data.design, priors, self.population)
        self.collapsed = Collapsed(self.parameters)
        self.stretch = Stretch(data.design, priors)

    def sweep(self, state: State) -> None:
        data, design = self.data, self.design
        self.parameters.draw(state, data.people)
        if design.conditional:
            conditional.draw_structure(design, self.priors, state)
            draw_responses(data, state, conditional.measurement_errors(design, state), self.priors.cutpoint_sd)
            conditional.draw_latent(design, state)
            return
        errors = untied_errors(design, state)
        draw_responses(data, state, errors, self.priors.cutpoint_sd)
        for node in design.squared:
            draw_squared(design, state, errors, node)
        if state.rng.random() < _COLLAPSED_SHARE:
            self.collapsed.draw_latent(state, errors)
            centre_products(design, state.columns)
            return
        for block in design.latent_blocks:
            draw_block(design, state, errors, block)
        centre_products(design, state.columns)
        self.collapsed.shift_latent(state)
        self.stretch.draw(state)
