import numpy as np
import pytest
from equations import first, timed
from hypothesis import given
from hypothesis import strategies as st

from sdelib import SDE, expectation
from sdelib._engine.step import Mesh

TIMES = {
    "even": np.linspace(0, 1, 11),
    "late": np.linspace(0.5, 0.9, 3),
    "irrational, unsorted and repeated": np.array([1 / np.pi, 0, 1e-3, 0.9, 0.1, 0.1]),
    "only the start": np.array([0.0]),
}
methods = pytest.mark.parametrize("method", ["mlmc", "mlqmc"])


@given(st.sets(st.floats(1e-9, 3) | st.just(0.0), min_size=1, max_size=20), st.integers(1, 7))
def test_every_grid_passes_through_the_times(times, each):
    mesh = Mesh.through(times := np.array(sorted(times)), 3.0)
    steps, dts = mesh.cells * each, mesh.step_sizes(mesh.cells * each).dts
    reached = np.append(0, np.repeat(dts, steps // len(dts)).cumsum())
    np.testing.assert_allclose(reached[mesh.checkpoints(steps)], times, rtol=1e-11)
    np.testing.assert_allclose(mesh.time(mesh.checkpoints(steps) / steps), times, rtol=1e-11, atol=1e-14)
    assert mesh.cells <= 2 * len(times)


@methods
@pytest.mark.parametrize("scheme, rate", [("euler", 2), ("gbm_etd", 2), ("gbm_etd", 1000)])
@pytest.mark.parametrize("times", TIMES)
def test_the_moments_of_an_ornstein_uhlenbeck_process(times, scheme, rate, method):
    t, sde = TIMES[times], SDE(1.0, A=-rate, g=lambda x: rate**0.5)
    result = expectation(sde, lambda x: [x[0], x @ x], scheme, times=t, method=method, atol=3e-3, rng=1)
    exact = np.transpose([np.exp(-rate * t), (1 + np.exp(-2 * rate * t)) / 2])
    np.testing.assert_allclose(result.value, exact, atol=0.01, strict=True)
    assert result.converged and (np.hypot(result.stderr, result.bias) <= 3e-3).all()


@methods
def test_coefficients_see_the_right_time_in_every_cell(method):
    t, sde = TIMES["irrational, unsorted and repeated"], timed(0.0, F=lambda t, x: np.cos(3 * t), g=lambda t, x: t)
    result = expectation(sde, lambda x: [x[0], x @ x], times=t, method=method, atol=2e-3, rng=1)
    np.testing.assert_allclose(result.value.T, [np.sin(3 * t) / 3, np.sin(3 * t) ** 2 / 9 + t**3 / 3], atol=6e-3)


def test_sobol_points_pay_on_a_grid_of_odd_length():
    base = expectation(SDE(1.0, B=0.3), first, times=np.linspace(0, 1, 20), method="mlqmc", atol=1e-4, rng=1).levels[0]
    assert base.steps == 19 and (base.stderr <= 0.1 * np.sqrt(base.variance / base.samples)).all()
