import numpy as np
from compiling import on_vectors
from scipy import special

from sdelib._compiler.vectors.quantile import normal_quantile


def test_the_normal_quantile():
    u = (np.floor(2 ** np.linspace(0, 51, 100_000)) - 0.5) / 2**52
    u = np.concatenate([u, 1 - u])
    np.testing.assert_array_max_ulp(on_vectors(normal_quantile, u), special.ndtri(u), 16)
