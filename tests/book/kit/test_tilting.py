from functools import partial

import numpy as np
import pytest

import sdelib
from book.kit.tilting import tilted_variance


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_the_level_variance_of_eulers_method_on_a_geometric_brownian_motion():
    """Each pair of fine steps is an independent factor, whose moments a Gauss rule gives exactly."""
    b, steps = 1.2, 64
    z, w = np.polynomial.hermite_e.hermegauss(8)
    first, second = np.meshgrid(z, z) * np.array(b / steps**0.5)
    fine, coarse = ((1 + first) * (1 + second)) ** 2, (1 + first + second) ** 2
    mean = lambda factor: np.average(factor, weights=np.outer(w, w)) ** (steps // 2)
    exact = mean(fine**2) - 2 * mean(fine * coarse) + mean(coarse**2) - (mean(fine) - mean(coarse)) ** 2
    solve = partial(sdelib.solve, sdelib.SDE(1.0, B=b), "euler")
    runs = [tilted_variance(solve, b, steps, 5000, seed) for seed in range(10)]
    assert abs(np.mean(runs) - exact) < 4 * np.std(runs) / 3 < 0.1 * exact
