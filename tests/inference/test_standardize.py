"""A latent variable without variance."""

import numpy as np

import semcore
from tests.support import row, table


def test_paths_out_of_a_constant_are_zero_and_its_own_mean_is_undefined():
    model = "level =~ 1*x4 + 1*x5 + 1*x6\ntrend =~ 0*x4 + 1*x5 + 2*x6\ntrend ~~ 0*trend + 0*level"
    fit = semcore.growth(model, table())
    loadings = fit.estimates.query("op == '=~'")
    np.testing.assert_allclose(loadings["std_all"], [0.816, 0.458, 0.865, 0, 0, 0], atol=1e-3)  # lavaan 0.6-14
    assert (loadings["std_lv"][3:] == 0).all() and np.isnan(row(fit.estimates, "trend", "~1")["std_all"])
    assert (fit.standardized().query("lhs == 'trend' and op == '=~'")[["est", "se"]] == 0).all().all()
