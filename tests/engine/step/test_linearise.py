import numpy as np
import pytest
from truth import problem_of

from sdelib import SDE, cubic_sde, solve
from sdelib._engine.run import make_problem
from sdelib._engine.step import linearise
from sdelib._equation.sde import ito_form

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def test_a_fast_linear_component_does_not_freeze_a_nonlinear_one():
    sde = SDE([100, 1], F=lambda x: [-(x[0] ** 3), -1e5 * (x[1] - 2)])
    np.testing.assert_allclose(solve(sde, steps=50).final[0], [0.5**0.5, 2], rtol=0.01)


def test_a_jacobian_on_a_large_ring_is_exact_and_a_full_one_is_not_formed():
    d = 20_000
    v, ring = np.cos(np.arange(d)), lambda u: 3 * np.roll(u, 1) - u**2 + 5 * np.roll(u, d // 2)
    J = problem_of(SDE(np.ones(d), F=ring)).F.slopes_at(np.ones(d))
    np.testing.assert_allclose(J @ v, 3 * np.roll(v, 1) - 2 * v + 5 * np.roll(v, d // 2), atol=1e-14)
    for full in (lambda u: u * u.sum(), np.cumsum):
        with pytest.raises(MemoryError, match="entries"):
            problem_of(SDE(v, F=full)).F.slopes_at(v)


def test_a_kink_in_the_start_of_a_fine_grid_does_not_make_F_look_fast():
    """The paper's start does not vanish at the ends. There |F'| is at most one."""
    equation = ito_form(cubic_sde(100_000))
    F = make_problem(equation).F_at
    assert linearise.rates(F, linearise.at_start(F, equation))[0] == pytest.approx(1, abs=0.1)
