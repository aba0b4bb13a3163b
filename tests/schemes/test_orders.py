import numpy as np
import pytest

from sdelib import SCHEMES, SDE
from sdelib._equation.sde import ito_form
from sdelib._schemes.orders import g_is_constant, g_is_local


def test_strang_declares_the_lower_order_where_it_lacks_levy_areas():
    order = SCHEMES["gbm_strang"].order
    assert order(SDE([1, 1], g=lambda x: x[::-1], noise="diagonal")) == 1
    assert order(SDE([1, 1], g=lambda x: np.outer(x, [1, 2]), noise="general")) == 1
    assert order(SDE([1, 1], g=lambda x: np.array([x[0] ** 2, 1]), noise="diagonal")) == 2


@pytest.mark.parametrize(
    "g, constant, local",
    [(lambda t, x: t, True, True), (lambda t, x: np.sin(x), False, True), (lambda t, x: [1, x[0]], False, False)],
)
def test_how_g_depends_on_the_state(g, constant, local):
    equation = ito_form(SDE([1, 2], g=g, noise="diagonal", time_dependent=True))
    assert (g_is_constant(equation), g_is_local(equation)) == (constant, local)
