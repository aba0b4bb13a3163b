import numpy as np
import pytest

from sdelib import SDE, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def test_a_fast_linear_component_does_not_freeze_a_nonlinear_one():
    sde = SDE([100, 1], F=lambda x: [-(x[0] ** 3), -1e5 * (x[1] - 2)])
    np.testing.assert_allclose(solve(sde, steps=50).final[0], [0.5**0.5, 2], rtol=0.01)
