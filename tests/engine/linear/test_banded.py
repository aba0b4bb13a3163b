import numpy as np
import pytest
from scipy.linalg import expm

from sdelib import SDE, cubic_sde, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


@pytest.mark.parametrize("d, steps", [(100, 4), (100, 4096), (37, 64)])
def test_the_banded_exponential_loses_nothing(d, steps):
    sde = cubic_sde(d)
    final = solve(SDE(sde.x0, A=sde.A, T=0.25), steps=steps).final[0]
    np.testing.assert_allclose(final, expm(sde.A / 4) @ sde.x0, rtol=1e-11)
