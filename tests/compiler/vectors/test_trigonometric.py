"""The functions that users call are tested with the elementary ones."""

import numpy as np
from compiling import on_vectors

from sdelib._compiler.vectors.trigonometric import cos_sin


def test_cos_and_sin_within_an_eighth_of_a_turn():
    x = np.linspace(-np.pi / 4, np.pi / 4, 100_000)
    np.testing.assert_array_max_ulp(on_vectors(lambda v: cos_sin(v)[0], x), np.cos(x), 2)
    np.testing.assert_array_max_ulp(on_vectors(lambda v: cos_sin(v)[1], x), np.sin(x), 2)
