import math

import numpy as np
import pytest

import sdelib
from sdelib import SDE, expectation, integral, solve


def timed(x0, **terms):
    return SDE(x0, time_dependent=True, **terms)


BRIDGE = timed(0.0, F=lambda t, x: (1 - x) / (1 - t), g=lambda t, x: 1.0)


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@pytest.mark.parametrize("steps", [49, 64])
@pytest.mark.parametrize("scheme", sdelib.SCHEMES)
def test_no_scheme_needs_F_at_T(scheme, steps):
    x = solve(BRIDGE, scheme, steps=steps, paths=2000, rng=1).final
    assert x.mean() == pytest.approx(1, abs=0.03) and x.std() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "sde, phi, track, exact",
    [
        (BRIDGE, lambda x, area: [x[0], area], [integral(lambda t, x: x[0] ** 2)], [1, 0.5]),
        (timed(0.0, F=lambda t, x: 1 / math.sqrt(1 - t), g=lambda t, x: 0.1), np.sum, [], 2),
        (timed(0.0, g=lambda t, x: 0.1), lambda x, a: x[0] + a, [integral(lambda t, x: np.log(1 - t))], -1),
        (
            timed(1.0, F=lambda t, x: 1 / x - x / (1 - t), g=lambda t, x: 1.0, bounds=(0, None)),
            lambda x, area: area,
            [integral(lambda t, x: x[0] ** 2)],
            5 / 6,
        ),
    ],
)
def test_expectations_with_a_singularity_at_T(sde, phi, track, exact):
    result = expectation(sde, phi, track=track, atol=0.01, rng=1)
    assert result.converged and result.value == pytest.approx(exact, abs=0.035)


def test_the_backward_equation_says_why_it_cannot_start():
    with pytest.raises(ValueError, match="F is not finite"):
        sdelib.kolmogorov_expectation(BRIDGE, np.sum)


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_a_steep_pole_traps_no_path():
    sde = SDE(0.3, T=2, F=lambda x: 0.02 / x**3 - 0.02 / (1 - x) ** 3, g=lambda x: 1.0, bounds=(0, 1))
    assert not solve(sde, "gbm_walls", steps=16, paths=20_000, rng=1).diverged.any()
