import numpy as np
import pytest
from truth import STOCK, brownian

import sdelib
from sdelib import solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")  # The steps are too large on purpose.


def test_a_scheme_of_ones_own():
    def milstein(s, y):
        return y + s.A(y) * s.dt + s.noise(y) + s.B(s.B(y)) * (s.dW**2 - s.dt) / 2

    dW = brownian(3, 4, 1)
    expected = 100 * np.prod(1 + 0.05 / 4 + 0.2 * dW + 0.02 * (dW**2 - 1 / 4), axis=1)
    np.testing.assert_allclose(solve(STOCK, sdelib.Scheme(milstein), dW=dW).final, expected, rtol=1e-13)
