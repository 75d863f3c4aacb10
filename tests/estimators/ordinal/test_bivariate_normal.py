import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from semcore.estimators.ordinal import bivariate_normal as normal


def test_the_quadrant_at_the_origin_is_sheppards():
    rho, zero = np.linspace(-0.999, 0.999, 41), np.zeros(41)
    assert_allclose(normal.cdf(zero, zero, rho), 0.25 + np.arcsin(rho) / (2 * np.pi), atol=1e-14)
    assert_allclose(normal.excess(zero, zero, rho), np.arcsin(rho) / (2 * np.pi), atol=1e-14)


@pytest.mark.parametrize("seed", range(40))
def test_rectangles_have_a_small_relative_error_far_into_the_tails(seed):
    generator = np.random.default_rng(seed)
    (x, y), rho = np.sort(generator.uniform(-4, 4, (2, 2))), np.tanh(generator.uniform(-2.2, 2.2))
    y[1] = normal.FAR if seed % 3 == 0 else y[1]
    exact = quad(lambda h: normal.edge(h, *y, rho), *x, epsabs=0, epsrel=1e-10)[0]
    assert_allclose(normal.rectangle(x[:, None], y[:, None], np.array([rho])), exact, rtol=1e-6)
