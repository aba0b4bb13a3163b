"""Whatever a user's function does, the answer is that of calling it on one state at a time."""

import math
import warnings
from functools import cache, partial

import numpy as np
import pytest
from functions import COMPILED, INTERPRETED
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import brownian

import sdelib
from sdelib import SDE, solve
from sdelib._engine.step import cache as step_cache

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")  # The steps are too large on purpose.

RATE = 1.0


def assert_matches_a_plain_loop(F, paths=3):
    x0, dW = np.array([0.4, -0.3, 0.2]), brownian(paths, 6, 3, 0.5)
    expected = np.tile(x0, (paths, 1))
    for y, path in zip(expected, dW):
        for w in path:
            y += np.ravel(F(y.copy())) / 12 + w
    sde = SDE(x0, T=0.5, F=F, g=lambda x: 1, noise="diagonal")
    np.testing.assert_allclose(solve(sde, "euler", dW=dW).final, expected, rtol=1e-11, atol=1e-12)
    np.testing.assert_array_equal(sde.x0, x0)


@pytest.mark.parametrize("paths", [3, 40])
@pytest.mark.parametrize("name", COMPILED)
def test_functions_that_compile(name, paths):
    assert_matches_a_plain_loop(COMPILED[name], paths)


@pytest.mark.parametrize("paths", [3, 40])
@pytest.mark.parametrize("name", INTERPRETED)
def test_functions_that_do_not_compile_give_one_notice(name, paths):
    F, reason = INTERPRETED[name]
    with pytest.warns(sdelib.PerformanceWarning, match=f"F cannot be compiled, because .*{reason}") as caught:
        assert_matches_a_plain_loop(F, paths)
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_globals_closures_and_arrays_may_change_between_calls(monkeypatch):
    weights, shift = np.ones(1), 1
    sde = SDE(1.0, F=lambda x: RATE * weights * shift)
    for rate, weights[0], shift in ((1.0, 1, 1), (2.0, 1, 1), (2.0, 3, 1), (2.0, 3, 5)):
        monkeypatch.setitem(globals(), "RATE", rate)
        assert solve(sde, "euler", steps=1).final == 1 + rate * weights * shift


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_a_random_function_is_not_frozen():
    rng = np.random.default_rng(0)
    with pytest.warns(sdelib.PerformanceWarning):
        assert len(np.unique(solve(SDE(0.0, F=lambda x: rng.random() < 0.01), "euler", steps=1, paths=2000).final)) == 2


@pytest.mark.parametrize("scheme", ["euler", "implicit_euler"])
@pytest.mark.parametrize("compile", [True, False])
def test_an_exception_in_mid_run_reaches_the_user_intact(scheme, compile):
    error = KeyError("mine")

    def F(x):
        if x[0] > 1.5:
            raise error
        return x

    with pytest.raises(KeyError) as caught:
        solve(SDE(1.0, F=F), scheme, steps=8, paths=200_000, compile=compile)
    assert caught.value is error
    assert caught.traceback[-1].name == "F"


@pytest.mark.parametrize(
    "g",
    [np.sqrt, lambda x: math.sqrt(x[0]), lambda x: math.sqrt(sorted(x.tolist())[0]), lambda x: x.tolist()[0] ** 0.5],
)
def test_a_path_that_leaves_the_domain_has_diverged(g):
    dW = np.array([[[-2.0], [0.1]], [[0.1], [0.1]]])
    with (
        warnings.catch_warnings(action="ignore", category=sdelib.PerformanceWarning),
        pytest.warns(sdelib.DivergenceWarning),
    ):
        assert solve(SDE(1.0, g=g), dW=dW).diverged.tolist() == [True, False]


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_side_effects_happen_on_every_step_and_see_only_numbers():
    seen, calls = [], 0

    class Recorder:
        lowest = None

        def __call__(self, x):
            self.lowest = x[0] if self.lowest is None else min(self.lowest, x[0])
            return -x

    def appends(x):
        seen.append(float(x[0]))
        return -x

    def counts(x):
        nonlocal calls
        calls += 1
        return -x

    class Log:
        def __init__(self):
            self.entries = []

        @property
        def latest(self):
            return self.entries

        def __call__(self, x):
            self.latest.append(1)
            return -x

    for F in (recorder := Recorder(), appends, counts, Log()):
        with pytest.warns(sdelib.PerformanceWarning, match="changes variables"):
            solve(SDE(1.0, F=F), "euler", steps=100)
    assert calls > 100 and {type(x) for x in seen} == {float}
    assert recorder.lowest == min(seen) == pytest.approx(0.99**99, rel=0.01)


def _calls():
    """Pairs that differ only in what a key could miss: a wall, a start, a bound, the times or the scheme."""
    growth, pole = lambda x: 5 * x, lambda t, x: np.where(x > 0, -x / (1 - t), 0.0)
    logarithm = sdelib.integral(lambda x: np.where(x[1] > 0, np.log(x[0]), 0.0))
    root = {"F": lambda x: [0.1 - x[0], 0], "g": lambda x: [np.sqrt(x[0]), 0], "bounds": ([0, None], None)}
    calls = [
        partial(solve, SDE(1.0, F=growth, g=lambda x: 0.1), steps=64, track=track)
        for track in ([], [sdelib.exit_time(lambda x: 1.5 - x[0], stop=True)], [sdelib.exit_time(lambda x: 1.5 - x[0])])
    ]
    for x0 in (-5.0, 1.0):
        calls += [
            partial(solve, SDE(x0, F=pole, g=lambda t, x: 0.1, time_dependent=True), "gbm_strang", steps=16),
            partial(solve, SDE([0.1, x0], noise="diagonal", **root), "euler", steps=16, track=[logarithm]),
            partial(solve, SDE(x0, g=lambda x: np.sqrt(abs(x))), steps=16),
        ]
    for walls in ({}, {"bounds": (0, None)}, {"bounds": (0, None), "reflect": True}, {"bounds": (-1, None)}):
        calls += [partial(solve, SDE(0.1, F=lambda x: -x, g=lambda x: 1.0, **walls), steps=16)]
    calls = [partial(call, paths=32) for call in calls]
    for times in (None, [0.5, 1], [0.3, 1]):
        calls += [partial(sdelib.expectation, SDE(1.0, F=np.sin, B=0.2), np.sum, times=times)]
    return calls


def _outcome(call):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        return repr({name: np.ravel(x).tolist() for name, x in vars(call(rng=1)).items() if name != "levels"}), [
            str(warning.message) for warning in heard
        ]


@cache
def _alone(which):
    step_cache._recent.clear()
    return _outcome(_calls()[which])


@pytest.mark.slow
@settings(max_examples=6)
@given(st.permutations(range(len(_calls()))))
def test_no_call_depends_on_those_before_it(order):
    expected, calls = [_alone(which) for which in order], _calls()
    step_cache._recent.clear()
    assert [_outcome(calls[which]) for which in order] == expected
