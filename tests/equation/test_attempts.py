"""Tracing leaves the user's world as it was, and a function that runs in Python behaves as it does anywhere."""

import logging
import math
import random
import threading

import numpy as np
import numpy.random as npr
import pytest
import scipy.sparse
import scipy.special
import scipy.stats

import sdelib
from sdelib import SDE, Scheme, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def test_a_branch_that_paths_take_does_change_things():
    rates = np.ones(1)

    def F(x):
        if x[0] < 0.6:
            rates[0] = 0.0
        return -rates * x

    with pytest.warns(sdelib.PerformanceWarning, match="changes variables"):
        assert solve(SDE(1.0, F=F), "euler", steps=4).final == 0.75**2
    assert rates == 0


def test_messages_come_only_from_states_that_are_met(capsys, caplog):
    log = logging.getLogger("model")

    def F(x):
        if x[0] > 1.4:
            print("large")
            log.error("large")
        return x

    solve(SDE(0.1, F=F), "euler", steps=4)
    assert not capsys.readouterr().out and not caplog.records
    with pytest.warns(sdelib.PerformanceWarning, match="prints or warns"):
        assert solve(SDE(1.0, F=F), "euler", steps=4).final == 1.25**4
    assert "large" in capsys.readouterr().out and caplog.records


@pytest.mark.parametrize(
    "draw", [npr.normal, lambda: npr.default_rng().normal(), lambda: random.gauss(0, 1), lambda: scipy.stats.norm.rvs()]
)
def test_random_numbers_are_never_frozen(draw):
    sde = SDE(0.0, F=lambda x: draw() if x[0] > 0.4 else 1.0)
    with pytest.warns(sdelib.PerformanceWarning, match="random numbers"):
        assert len(np.unique(solve(sde, "euler", steps=2, paths=50).final)) == 50
    with pytest.raises(TypeError, match="draws random numbers"):
        solve(SDE(0.0), Scheme(lambda s, y: y + (draw() if y[0] > 0.4 else 1.0)), steps=2)


def test_the_time_is_a_python_float():
    doses = SDE(0.0, F=lambda t, x: (t >= 0.5) + (t >= 0.75), time_dependent=True)
    pole = SDE(0.0, F=lambda t, x: min(1 / (1 - t), 4), time_dependent=True)
    for compile in (True, False):
        assert solve(doses, "euler", steps=4, compile=compile).final == 0.75
        assert solve(pole, "implicit_euler", steps=2, compile=compile).final == pytest.approx(3)


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(
    "F", [lambda x: max(0, math.sqrt(x[0])), lambda x: min(9, math.log1p(x[0])), lambda x: 1 / math.exp(-999 * x[0])]
)
def test_an_error_of_math_ends_its_path_even_if_the_nan_would_be_lost(F, compile):
    dW = np.array([[[-9.0], [0]], [[0], [0]]])
    with pytest.warns(sdelib.DivergenceWarning):
        result = solve(SDE(0.1, T=1e-60, F=F, g=lambda x: 1), "euler", dW=dW, compile=compile)
    assert result.diverged.tolist() == [True, False]


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(
    "statement, error",
    [
        ("raise ValueError('math domain error')", ValueError),
        ("raise OverflowError('math range error')", OverflowError),
        ("math.sqrt(4) + np.ones(2) + np.ones(3)", ValueError),
        ("assert x[0] < 0, f'{x[0]:.1f}'", AssertionError),
        ("np.ones(2)[int(x[0] * 9)]", IndexError),
    ],
)
@pytest.mark.filterwarnings("ignore::sdelib.PerformanceWarning")
def test_other_errors_reach_the_user_whatever_their_words(statement, error, compile):
    scope = {"math": math, "np": np, "__name__": "model"}
    exec(f"def F(x):\n    if x[0] > 1.5:\n        {statement}\n    return x", scope)
    with pytest.raises(error):
        solve(SDE(1.0, F=scope["F"]), "euler", steps=8, compile=compile)


@pytest.mark.parametrize("scheme", [None, *sdelib.SCHEMES])
@pytest.mark.parametrize("g", [lambda t, x: np.sin(x) / 3, lambda t, x: [0.3, x[0] / 4], lambda t, x: 0.3 + t])
def test_plain_python_gives_the_same_paths(scheme, g):
    sde = SDE([1, 0.5], A=[[-1, 1], [0, -2]], F=lambda t, x: t - x**3, g=g, noise="diagonal", time_dependent=True)
    compiled, plain = (solve(sde, scheme, steps=6, paths=3, rng=1, compile=c) for c in (True, False))
    assert compiled.scheme == plain.scheme
    np.testing.assert_allclose(compiled.final, plain.final, rtol=1e-9)


def test_noise_that_only_looks_additive_is_found_out():
    sde = SDE(0.0, A=-1, g=lambda x: 1.0 if x[0] < 0.5 else 0.2)
    compiled, plain = (
        solve(sde, "gbm_etd", steps=8, paths=50, rng=np.random.default_rng(1), compile=c) for c in (True, False)
    )
    np.testing.assert_allclose(compiled.final, plain.final, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::sdelib.PerformanceWarning")
def test_a_function_may_call_sdelib():
    def inner(x):
        return -scipy.special.j0(0 * x) * x

    def outer(x):
        return solve(SDE(x[0], F=inner), "euler", steps=2).final[0]

    result = []
    thread = threading.Thread(
        target=lambda: result.append(solve(SDE(1.0, F=outer), "euler", steps=2).final), daemon=True
    )
    thread.start()
    thread.join(100)
    assert result == [1.125**2]
