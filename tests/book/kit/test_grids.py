import numpy as np
import pytest

import sdelib
from book.kit.grids import default_steps, largest_step, stability_limit


def test_explicit_schemes_start_below_the_limit_of_the_laplacian():
    sde = sdelib.cubic_sde(10)
    assert stability_limit(sde) == pytest.approx(1 / (11 * np.cos(np.pi / 22)) ** 2)
    assert (default_steps(sde, "gbm_tamed")[0], default_steps(sde, "gbm_tamed", "euler")[0]) == (16, 128)


@pytest.mark.parametrize("fewest, step", [(1, np.inf), (2, 1 / 2), (119, 1 / 119), (10_200, 1 / 10_200)])
def test_the_largest_step_that_holds(fewest, step):
    assert largest_step(lambda steps: steps >= fewest) == pytest.approx(step, rel=2e-3)


@pytest.mark.parametrize(
    "A, limit",
    [
        ([[0, 1], [-100, -1]], 0.01),
        ([[-1, 1000], [0, -4]], 0.5),
        ([[5, 0], [0, -1]], 2),
        ([[-1, 1], [1, -1]], 1),
        ([[0, 1], [-1, 0]], 0),
        (-8, 0.25),
        (0, np.inf),
    ],
)
def test_the_limit_of_any_matrix(A, limit):
    assert stability_limit(sdelib.SDE([1.0, 1.0], A=A)) == pytest.approx(limit)
