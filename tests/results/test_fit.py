import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdelib import SDE, weak_error
from sdelib._results.fit import Curve


@given(st.floats(-1, 3), st.sampled_from([0.0, 1 / 64, 1 / 1024]))
def test_the_fit_allows_for_the_references_step(p, reference_dt):
    p, dt = p + (abs(p) < 0.01), 2.0 ** -np.arange(2, 6)
    error = dt**p - (reference_dt**p if reference_dt else 0)
    assert Curve(dt, error, np.zeros((4, 4)), reference_dt).fit(np.arange(4)) == pytest.approx((p, 0), abs=1e-6)


def test_the_fit_converges_whatever_the_size_of_the_errors():
    dt = np.array([1 / 64, 1 / 128])
    for size in 10.0 ** np.random.default_rng(0).uniform(-100, 100, 500):
        assert Curve(dt, size * (dt - 2.0**-15), np.zeros((2, 2)), 2.0**-15).fit(np.arange(2))[0] == pytest.approx(1)


@pytest.mark.parametrize(
    "error, straight",
    [
        ([100, 1, 1 / 2, 1 / 4, 1 / 8], [1, 2, 3, 4]),
        ([1, 1 / 2, 1 / 4, 1 / 8, 1 / 8], [0, 1, 2, 3]),
        ([16, 4, 1, 1 / 2, 1 / 4], [2, 3, 4]),
        ([1, 0.9, 0.45, 0.11, 0.01], []),
        ([1, 1 / 2, -1 / 4, -1 / 8], []),
        ([np.nan, 1, 1 / 2], []),
    ],
)
def test_only_a_straight_stretch_is_fitted(error, straight):
    curve = Curve(2.0 ** -np.arange(len(error)), np.array(error), np.diag(1e-6 * np.square(error)))
    assert curve.straight().tolist() == straight


def test_a_result_says_which_steps_its_order_rests_on():
    """FitzHugh and Nagumo's equation. The first grid is unstable, and the later errors halve."""
    A, F = [[10, -10], [1.5, -1]], lambda x: [-10 * x[0] ** 3, 0.8]
    sde = SDE([0.5, 0], A=A, F=F, g=lambda x: [0, 0.3], noise="scalar")
    curve = weak_error(sde, lambda x: x @ x, steps=[16, 32, 64, 128, 256, 512, 1024], rng=1)
    assert curve.order == pytest.approx(1, abs=0.2) and curve.fitted_steps[0] > 16 and curve.local_orders[1] > 3
    assert f"from {curve.fitted_steps[0]} to 1024 steps" in repr(curve)
    assert curve.fit(max_dt=1 / 16)[0] > 1.5
    two = weak_error(sde, lambda x: x @ x, steps=[256, 512], rng=1)
    assert np.isnan(two.order) and "two points" in repr(two) and two.local_orders[1] == pytest.approx(1, abs=0.4)
