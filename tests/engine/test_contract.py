"""Every registered estimator's result, fresh or loaded, does what it says it can, and refuses the rest alike."""

import numpy as np
import pytest

import semcore
from semcore.engine.contract import Ability
from semcore.engine.estimator import CONTINUOUS, ORDINAL, PRODUCTS
from semcore.estimators import registry
from tests.released.record import PRODUCT, TWO, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::semcore.SemWarning")

INPUTS = {
    CONTINUOUS: (TWO, "complete", {}),
    ORDINAL: ("F =~ x4 + x5 + x6 + x1", "ordinal", {"ordered": True}),
    PRODUCTS: (PRODUCT, "complete", {}),
}
USES = {
    Ability.RESIDUALS: lambda result: result.fitted_statistics(),
    Ability.SCORE_TESTS: lambda result: result.score_problem(),
    Ability.CASEWISE_SCORES: lambda result: result.casewise_scores(0),
    Ability.REFITS: lambda result: result.refit(result.dataset),
    Ability.EXACT_ROWS: lambda result: result.exact_rows(),
    Ability.ADJUSTED_DIFFERENCES: lambda result: result.tangents(),
}


def variants():
    for estimator in registry.ESTIMATORS:
        own = [{name: value} for name, option in estimator.own_options.items() for value in option.choices]
        for options in own or [{}]:
            if (estimator.name, options) != ("MLM", {"interaction": "lms"}):
                yield pytest.param((estimator, options), id="-".join([estimator.name, *options.values()]))


@pytest.fixture(params=variants(), scope="module")
def results(request, tmp_path_factory):
    estimator, options = request.param
    model, rows, more = INPUTS[estimator.scope]
    fit = semcore.fit(model, rows_of(rows), estimator=estimator.name, **options, **more)
    fit.save(path := tmp_path_factory.mktemp("saved") / "fit.json")
    return fit._result, semcore.load(path)._result


def test_each_ability_is_honoured_or_refused(results):
    assert set(USES) == set(Ability)
    for result in results:
        for ability, use in USES.items():
            if result.has(ability):
                assert use(result) is not None
            else:
                with pytest.raises(semcore.SemError, match=f"^This fit has no {ability.title}: they need "):
                    use(result)


def test_a_loaded_result_says_the_same_of_itself(results):
    fresh, loaded = results
    for name in ("variables", "npar", "identified", "test", "likelihood", "settings"):
        assert getattr(loaded, name) == getattr(fresh, name), name


def test_casewise_scores_sum_to_zero_and_a_refit_stays_put(results):
    result = results[0]
    np.testing.assert_allclose(result.refit(result.dataset).values, result.values, atol=2e-3)
    if result.has(Ability.CASEWISE_SCORES):
        scores = result.casewise_scores(0)
        assert scores.shape == (301, result.pattern.t)
        np.testing.assert_allclose(scores.sum(axis=0) / np.linalg.norm(scores, axis=0), 0, atol=0.01)


@pytest.mark.parametrize(
    ("model", "rows", "options"),
    [
        (PRODUCT, "incomplete", {"missing": "fiml"}),
        (INPUTS[ORDINAL][0], "ordinal", {"ordered": True, "estimator": "MML"}),
    ],
)
def test_casewise_scores_are_in_the_order_of_the_rows(model, rows, options):
    data = rows_of(rows)
    forward, backward = (semcore.fit(model, one, **options)._result.casewise_scores(0) for one in (data, data[::-1]))
    np.testing.assert_allclose(forward, backward[::-1], atol=1e-3)
