import numpy as np
import pytest
import ufl

from dfn_fenicsx.forms.place import Coefficient, space
from dfn_fenicsx.forms.reverse import derivative

X, Y = (ufl.Coefficient(space("interval", 0)) for _ in range(2))
DX = ufl.dx(domain=X.ufl_function_space().ufl_domain(), degree=0)


def slopes(law, x, y):
    forms = (derivative(law * DX, [X, Y], way) for way in np.eye(2).tolist())
    return [one.integrals()[0].integrand()((0.5,), {X: x, Y: y}) for one in forms]


def test_an_input_that_is_used_twice_gets_both_shares():
    found = slopes(ufl.exp(X * X) / Y + X**Y, 0.7, 1.3)
    by_x = 1.4 * np.exp(0.49) / 1.3 + 1.3 * 0.7**0.3
    assert found == pytest.approx([by_x, -np.exp(0.49) / 1.69 + 0.7**1.3 * np.log(0.7)])


@pytest.mark.parametrize(("x", "expected"), [(4.0, [0.75, 2.0]), (-4.0, [1.0, 6.0])])
def test_a_branch_that_is_not_taken_need_not_have_a_value(x, expected):
    law = ufl.conditional(ufl.gt(X, 0), Y * ufl.sqrt(X), X + Y * Y)
    assert slopes(law, x, 3.0) == pytest.approx(expected)


def test_a_gradient_is_left_to_ufl():
    field = Coefficient(space("interval", 1))
    assert derivative(field.dx(0) ** 2 * DX, [field], [field]) is None
