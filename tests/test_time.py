"""The times at which F and g are called."""

import math

import numpy as np
import pytest

import sdelib
from sdelib import SDE, solve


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
