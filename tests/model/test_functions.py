"""The quick gradient of a polynomial constraint is autograd's."""

import numpy as np
from autograd import elementwise_grad

from semcore.model.expression import Call, Name, Number, difference
from semcore.model.functions import Function


def test_a_polynomial_has_the_gradient_of_autograd():
    a, b, c = map(Name, "abc")
    expression = difference(Call("*", (a, a, b, Number(2.5))), Call("*", (b, c)))
    function = Function(expression, (), {"a": 2, "b": 0}, {"c": 3.0})
    theta = np.random.default_rng(1).normal(size=(5, 3)) * [1e-6, 1, 1e6]
    expected = elementwise_grad(lambda x: 2.5 * x[:, 2] ** 2 * x[:, 0] - 3 * x[:, 0])(theta)
    np.testing.assert_allclose(function.gradient(theta), expected, rtol=1e-14)
