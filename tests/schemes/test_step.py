"""The times at which F and g are called."""

import math

import numpy as np
import pytest

import sdelib
from sdelib import SDE, Scheme, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


@pytest.mark.parametrize(
    "method", ["A", "B", "F", "g", "gdW", "noise", "Bg", "propagate", "flow", "noise_flow", "F_flow", "drift_flow"]
)
@pytest.mark.parametrize("part", [slice(1, None), slice(2, None)])
def test_a_step_refuses_a_state_of_the_wrong_shape(method, part):
    sde = SDE(np.ones(3), A=np.tri(3), B=np.tri(3), F=lambda x: -x * x.sum(), g=np.sin, noise="scalar")
    with pytest.raises(ValueError, match=r"needs a state of shape \(3,\)"):
        solve(sde, Scheme(lambda s, y: y + getattr(s, method)(y[part]).sum()), steps=2)


def test_a_number_stands_for_a_state():
    sde = SDE([1.0, 2.0], A=-1.0, F=lambda t, x: t - x, time_dependent=True)
    final = solve(sde, Scheme(lambda s, y: s.solve_implicit(y, guess=0.0)), steps=1).final
    np.testing.assert_allclose(final, [[2 / 3, 1]])
    with pytest.raises(ValueError, match="solve_implicit needs a state"):
        solve(sde, Scheme(lambda s, y: s.solve_implicit(y[:1], guess=y)), steps=1)


@pytest.mark.parametrize("scheme", sdelib.SCHEMES)
@pytest.mark.parametrize("T, steps", [(0.3, 3), (0.7, 35), (2.1, 11)])
def test_time_stays_in_the_interval_and_python_agrees_with_compiled_code(scheme, T, steps):
    seen = []

    def recorded(t, x):
        seen.append(t + 0 * int(t))
        return np.sqrt(T - t) * np.sin(x)

    def run(f):
        return solve(SDE(1.0, T=T, F=f, g=f, time_dependent=True), scheme, steps=steps, paths=2, rng=1).final

    with pytest.warns(sdelib.PerformanceWarning):
        interpreted = run(recorded)
    assert min(seen) == 0 and T - 1.01 * T / steps < max(seen) <= T
    np.testing.assert_allclose(interpreted, run(lambda t, x: math.sqrt(T - t) * np.sin(x)), rtol=1e-9)


def test_each_scheme_reads_the_time_where_its_formula_says():
    sde = SDE(0.0, F=lambda t, x: t, time_dependent=True)
    for scheme, value in (("euler", 3 / 8), ("implicit_euler", 5 / 8), ("gbm_strang", 1 / 2)):
        assert solve(sde, scheme, steps=4).final.item() == pytest.approx(value, rel=1e-4)
