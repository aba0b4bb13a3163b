import numpy as np
import pytest

import sdelib
from sdelib import SDE, AccuracyWarning, exit_time, solve


def one(x):
    return 1.0


LEAKY = SDE(0.5, T=5, g=one, bounds=(0, 1))
PUSHED = {
    "noise pushes x.0. through its bound at 0": SDE(2.3, g=one, bounds=(0, None)),
    "noise pushes x.1. through its bound at 1e-09": SDE(
        [1, 0], g=lambda x: [np.sqrt(x[0]), 1e-9], noise="diagonal", bounds=([0, None], [None, 1e-9])
    ),
    "drift pushes x.0.": SDE(1.0, T=3, F=lambda x: -1.0, g=np.sqrt, bounds=(0, None)),
    "drift pushes": SDE(1.0, T=3, F=lambda t, x: -1.0 * (t > 1), time_dependent=True, bounds=(0, None)),
    "noise pushes": SDE(0.3, F=lambda x: -np.log(x), g=one, bounds=(0, None)),
}
HELD = {
    "a root": SDE(0.04, T=9, F=lambda x: 0.5 * (0.04 - x), g=np.sqrt, bounds=(0, None)),
    "with a small number under it": SDE(0.04, T=9, g=lambda x: np.sqrt(x + 1e-12), bounds=(0, None)),
    "a tank that drains": SDE(1.0, T=3, F=lambda x: -np.sqrt(x), bounds=(0, None)),
    "a pole": SDE(0.1, F=lambda x: 0.25 / x, g=one, bounds=(0, None)),
    "a wall out of reach": SDE(8.0, g=one, bounds=(0, None)),
    "counts that start at zero": SDE(
        [100, 0],
        F=lambda x: [-0.01 * x[0], 0.11 * x[0]],
        g=lambda x: np.array([[1.0, -1], [0, 1]]) * np.sqrt(x[0] * np.array([0.1, 0.11])),
        noise="general",
        bounds=(0, None),
    ),
    "a product that starts from nothing": SDE(
        [1000, 0],
        F=lambda x: [-x[0], x[0]],
        g=lambda x: np.sqrt(x[0]) * np.array([-1, 1]),
        noise="scalar",
        bounds=(0, None),
    ),
}


@pytest.mark.parametrize("message", PUSHED)
def test_a_push_is_named(message):
    with pytest.warns(AccuracyWarning, match=f"{message}.*reflect=True.*stop=True"):
        solve(PUSHED[message], "euler", steps=100, rng=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", HELD)
def test_a_wall_that_is_only_touched_gets_no_warning(name):
    assert not solve(HELD[name], steps=1000, rng=1).diverged.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("F", [None, lambda x: -0.1 / x])
def test_nor_does_one_at_which_paths_stop(F):
    sde = SDE(0.5, T=5, F=F, g=one, bounds=(0, 1))
    run = solve(sde, "euler", steps=5000, track=[exit_time(lambda x: [x[0], 1 - x[0]], stop=True)], rng=1)
    assert run.tracked < 5


@pytest.mark.parametrize(
    "call",
    [
        lambda: sdelib.expectation(LEAKY, np.sum, rng=1),
        lambda: sdelib.weak_error(LEAKY, np.sum, steps=[4, 8], atol=0.1, rng=1),
        lambda: sdelib.strong_error(LEAKY, steps=[4, 8], rng=1),
        lambda: sdelib.diagnose(LEAKY, np.sum, steps=[4, 8], rng=1),
    ],
)
def test_every_estimator_warns_once_and_keeps_a_note(call):
    with pytest.warns(AccuracyWarning, match="reflect=") as heard:
        result = call()
    assert len(heard) == 1 and str(heard[0].message) in result.notes
