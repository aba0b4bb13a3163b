import numpy as np
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from sdelib._engine.linear import operator_of


@given(st.integers(0, 99), st.floats(0, 9))
def test_phi_functions_and_rates_in_any_units(seed, decades):
    rng = np.random.default_rng(seed)
    M, units = rng.normal(size=(3, 3)) * 2, 10 ** rng.uniform(-decades, decades, 3)
    scale = np.outer(units, 1 / units)
    scaled = scipy.sparse.csr_array(M * scale)
    expected = np.hsplit(scipy.linalg.expm(scipy.linalg.block_diag(M, np.zeros((6, 6))) + np.eye(9, k=3))[:3], 3)
    *_, (_, functions) = operator_of(scaled).doublings(scaled)
    np.testing.assert_allclose(functions / scale, expected, atol=1e-11 * abs(expected[0]).max() + 1e-13)
    np.testing.assert_allclose(operator_of(scaled).rate, abs(np.linalg.eigvals(M)).max(), rtol=1e-9)
