import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from sdelib._engine import matrices


@given(st.integers(0, 99), st.floats(0, 9))
def test_phi_functions_and_rates_in_any_units(seed, decades):
    rng = np.random.default_rng(seed)
    M, units = rng.normal(size=(3, 3)) * 2, 10 ** rng.uniform(-decades, decades, 3)
    scale = np.outer(units, 1 / units)
    scaled = scipy.sparse.csr_array(M * scale)
    expected = np.hsplit(scipy.linalg.expm(scipy.linalg.block_diag(M, np.zeros((6, 6))) + np.eye(9, k=3))[:3], 3)
    np.testing.assert_allclose(
        matrices.phi_functions(scaled) / scale, expected, atol=1e-11 * abs(expected[0]).max() + 1e-13
    )
    np.testing.assert_allclose(matrices.rate(scaled), abs(np.linalg.eigvals(M)).max(), rtol=1e-9)


LATIN_1_LIBRARY = r"""
import mmap, sdelib
with open(b"donn\xe9es.so", "w+b") as file:
    file.truncate(1)
    mapped = mmap.mmap(file.fileno(), 1)
print(*sdelib.solve(sdelib.SDE(x0=[1.0, 0.0], T=1, A=[[0, -1], [1, 0]]), "exp_tamed", steps=4).final.ravel())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems' file names are Unicode")
def test_exponentials_beside_a_library_whose_path_is_not_utf8(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", LATIN_1_LIBRARY], cwd=tmp_path)
    np.testing.assert_allclose([float(word) for word in printed.split()], [np.cos(1), np.sin(1)], rtol=1e-12)
