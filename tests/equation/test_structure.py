import numpy as np
import pytest

from sdelib import SDE
from sdelib._equation.sde import ito_form
from sdelib._equation.structure import g_is_constant, g_is_local


@pytest.mark.parametrize(
    "g, constant, local",
    [(lambda t, x: t, True, True), (lambda t, x: np.sin(x), False, True), (lambda t, x: [1, x[0]], False, False)],
)
def test_how_g_depends_on_the_state(g, constant, local):
    equation = ito_form(SDE([1, 2], g=g, noise="diagonal", time_dependent=True))
    assert (g_is_constant(equation), g_is_local(equation)) == (constant, local)
