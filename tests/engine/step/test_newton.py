import numpy as np
import pytest

import sdelib
from sdelib import SDE, cubic_sde, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")  # The steps are too large on purpose.


@pytest.mark.parametrize(
    "sde",
    [
        cubic_sde(20, beta1=0, x0=1e3),
        SDE(10.0, F=lambda x: -100 * np.arctan(x)),
        SDE([1, 2], A=[[1, 1], [1, 0]]),
        SDE(
            [1, 0, 0],
            F=lambda x: [
                -0.04 * x[0] + 1e4 * x[1] * x[2],
                0.04 * x[0] - 1e4 * x[1] * x[2] - 3e7 * x[1] ** 2,
                3e7 * x[1] ** 2,
            ],
        ),
    ],
    ids=["far start", "needs damping", "needs pivoting", "Robertson"],
)
def test_newton_solves_hard_steps(sde):
    z = solve(sde, "implicit_euler", steps=1).final[0]
    np.testing.assert_allclose(z - np.dot(sde.A, z) - (sde.F(z) if sde.F else 0), sde.x0, rtol=1e-9, atol=1e-9)


def test_a_failed_newton_solve_is_reported():
    with pytest.warns(sdelib.DivergenceWarning, match="Newton"):
        assert solve(SDE(1.0, F=lambda x: x**2), "implicit_euler", steps=1).diverged.all()
