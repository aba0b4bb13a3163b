import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdelib._results.fit import fit_order


@given(st.floats(-1, 3), st.sampled_from([0.0, 1 / 64, 1 / 1024]))
def test_the_fit_allows_for_the_references_step(p, reference_dt):
    p, dt = p + (abs(p) < 0.01), 2.0 ** -np.arange(2, 6)
    error = dt**p - (reference_dt**p if reference_dt else 0)
    assert fit_order(dt, error, np.zeros((4, 4)), reference_dt, 0) == pytest.approx((p, 0), abs=1e-6)


def test_the_fit_converges_whatever_the_size_of_the_errors():
    dt = np.array([1 / 64, 1 / 128])
    for size in 10.0 ** np.random.default_rng(0).uniform(-100, 100, 500):
        assert fit_order(dt, size * (dt - 2.0**-15), np.zeros((2, 2)), 2.0**-15, 0)[0] == pytest.approx(1)
