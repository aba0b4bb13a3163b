import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from grids import one
from hypothesis import given
from hypothesis import strategies as st

import sdelib
from sdelib._engine.linear import StepSizes, operator_of


def phi_functions(M):
    """The first rows of this exponential hold them."""
    d = len(M)
    return np.hsplit(
        scipy.linalg.expm(scipy.linalg.block_diag(M, np.zeros((2 * d, 2 * d))) + np.eye(3 * d, k=d))[:d], 3
    )


@given(st.integers(0, 99), st.floats(0, 9))
def test_phi_functions_and_rates_in_any_units(seed, decades):
    rng = np.random.default_rng(seed)
    M, units = rng.normal(size=(3, 3)) * 2, 10 ** rng.uniform(-decades, decades, 3)
    scale, expected = np.outer(units, 1 / units), phi_functions(M)
    A = operator_of(scipy.sparse.csr_array(M * scale))
    *_, last = A.doublings(one(1.0))
    np.testing.assert_allclose(np.squeeze(last.phi) / scale, expected, atol=1e-11 * abs(expected[0]).max() + 1e-13)
    np.testing.assert_allclose(A.rate, abs(np.linalg.eigvals(M)).max(), rtol=1e-9)


@pytest.mark.parametrize("M", [sdelib.cubic_sde(9).A, np.array([[-0.3, 1], [-40, -3]]), np.diag([-50.0, 0, 2])])
def test_a_stack_holds_the_phi_functions_of_each_step_size(M):
    sizes = StepSizes((1e-3, 0.4, 1.0))
    *_, last = operator_of(scipy.sparse.csr_array(M)).doublings(sizes)
    for dt, *stacks in zip(sizes.dts, *last.phi):
        found = [scipy.linalg.block_diag(*blocks) for blocks in stacks]
        np.testing.assert_allclose(found, phi_functions(dt * M), atol=1e-13, rtol=0)
