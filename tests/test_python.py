"""Tracing leaves the user's world as it was, and a function that runs in Python behaves as it does anywhere."""

import array
import collections
import dataclasses
import itertools
import logging
import math
import random
import threading
import time
import types
import warnings

import numpy as np
import numpy.random as npr
import pytest
import scipy.sparse
import scipy.special
import scipy.stats
from truth import square

import sdelib
from sdelib import SDE, Scheme, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


@dataclasses.dataclass(slots=True)
class Slotted:
    rate: float = 1.0


def world():
    class Settings:
        rate = 1.0

        def __setitem__(self, key, value):
            self.hidden = value

    return types.SimpleNamespace(
        small=np.ones(3),
        large=np.ones(2**20),
        sparse=scipy.sparse.eye_array(2, format="csr"),
        packed=array.array("d", [1]),
        deep=[{"a": [(0, [1.0] * 100 + [[1.0]])]}],
        seen=set(),
        queue=collections.deque([1]),
        slotted=Slotted(),
        Settings=Settings,
        instance=Settings(),
        module=types.ModuleType("settings"),
        rng=np.random.default_rng(0),
        counter=itertools.count(),
    )


def contents(w):
    own = vars(w.instance), w.Settings.rate, getattr(w.module, "rate", None), w.rng.random(), next(w.counter)
    return repr(
        (w.small, w.large.sum(), w.sparse.data, w.packed, w.deep, w.seen, w.queue, w.slotted, own, list(vars(w)))
    )


@pytest.mark.parametrize(
    "change",
    [
        *("w.small[0] = 0", "w.small *= 2", "w.small.view()[1:].fill(0)", "w.large[5] = 0", "w.sparse.data[0] = 0"),
        *("w.packed[0] = 0", "w.deep[0]['a'][0][1][100].append(x[0])", "w.deep[0]['b'] = 0", "w.seen.add(1)"),
        *("w.queue.pop()", "w.slotted.rate = x[0]", "w.Settings.rate = 0", "w.instance[0] = 0", "w.module.rate = 0"),
        *(
            "setattr(w, 'new', 0)",
            "w.rng.random()",
            "next(w.counter)",
            "global RATE; RATE = 0",
            "print(); w.small[0] = 0",
        ),
    ],
)
def test_a_branch_that_no_path_takes_changes_nothing(change):
    scope = {"w": world(), "RATE": 1.0, "__name__": "model"}
    exec(f"def F(x):\n    if x[0] > 100:\n        {change}\n    return -RATE * w.small[0] * x", scope)
    with pytest.warns(sdelib.PerformanceWarning):
        assert solve(SDE(1.0, F=scope["F"]), "euler", steps=2).final == 0.25
    assert contents(scope["w"]) == contents(world()) and scope["RATE"] == 1 and scope["w"].large.flags.writeable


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


def test_a_scheme_may_use_a_seeded_constant_but_not_change_things_in_a_branch():
    constant, seen = npr.default_rng(0).normal(), []
    assert solve(SDE(0.0), Scheme(lambda s, y: y + npr.default_rng(0).normal()), steps=1).final == constant
    with pytest.raises(TypeError, match="changes variables"):
        solve(SDE(0.0), Scheme(lambda s, y: seen.append(1) or y if y[0] > 9 else y), steps=1)
    assert not seen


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


@pytest.mark.parametrize(
    "call",
    [
        lambda sde, phi, **kw: sdelib.expectation(sde, phi, rtol=0.05, rng=1, **kw).value,
        lambda sde, phi, **kw: sdelib.weak_error(sde, phi, steps=[2, 4], atol=0.1, pilot=64, rng=1, **kw).error,
        lambda sde, phi, **kw: [
            level.mean for level in sdelib.diagnose(sde, phi, steps=[2, 4], paths=99, rng=1, **kw).levels
        ],
        lambda sde, phi, **kw: sdelib.scheme_expectation(sde, phi, steps=1, rtol=1e-3, **kw),
        lambda sde, phi, **kw: sdelib.kolmogorov_expectation(sde, phi, rtol=1e-3, **kw),
    ],
)
def test_every_call_can_run_in_python_and_audits_what_it_compiles(call):
    def g(x):
        kinds.append(type(x))
        return x / 5

    kinds = []
    plain = call(SDE(1.0, A=-1, g=g), square, compile=False)
    assert set(kinds) == {np.ndarray}
    np.testing.assert_allclose(call(SDE(1.0, A=-1, g=lambda x: x / 5), square), plain, rtol=1e-3)
    hidden = lambda x: 0 if x[0] < 0.3 and type(iter(x)).__name__ == "generator" else x @ x
    with pytest.warns(sdelib.PerformanceWarning, match="phi cannot be compiled, because at x="):
        np.testing.assert_allclose(call(SDE(1.0, A=-1, g=lambda x: x / 5), hidden), plain, rtol=1e-3)
    with pytest.raises(TypeError, match="compile must be True or False"):
        call(SDE(1.0), square, compile="no")


@pytest.mark.parametrize(
    "F",
    [
        lambda x: 1e8 * (np.exp(x * 1e-8) - 1),
        lambda x: 1e6 * (x.sum() - x.size * x.mean()) - np.cos(x * 1e-6) + 1,
        lambda x: np.sin(x) ** 2 + np.cos(x) ** 2 - 1,
    ],
)
def test_cancellation_is_no_reason_to_fall_back(F):
    sde = SDE(np.linspace(0.1, 1, 40), F=F, B=0.1, noise="diagonal")
    compiled, plain = (solve(sde, "euler", steps=8, paths=3, rng=1, compile=c).final for c in (True, False))
    np.testing.assert_allclose(compiled, plain, rtol=1e-7)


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


def test_threads_leave_the_warning_filters_alone():
    def F(x):
        time.sleep(1e-3)
        return -x

    solve(SDE(1.0, F=F), "euler", steps=2)
    before = list(warnings.filters)
    threads = [threading.Thread(target=lambda: solve(SDE(1.0, F=F), "euler", steps=2)) for _ in range(8)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    assert warnings.filters == before


@pytest.mark.parametrize(
    "method", ["A", "B", "F", "g", "gdW", "noise", "Bg", "propagate", "flow", "noise_flow", "F_flow", "drift_flow"]
)
@pytest.mark.parametrize("part", [slice(1, None), slice(2, None)])
def test_a_step_refuses_a_state_of_the_wrong_shape(method, part):
    sde = SDE(np.ones(3), A=np.tri(3), B=np.tri(3), F=lambda x: -x * x.sum(), g=np.sin, noise="scalar")
    with pytest.raises(ValueError, match=r"needs a state of shape \(3,\)"):
        solve(sde, Scheme(lambda s, y: y + getattr(s, method)(y[part]).sum()), steps=2)


def test_a_number_stands_for_a_state():
    sde = SDE([1.0, 2.0], A=-1.0, F=lambda t, x: t - x, time_dependent=True)
    final = solve(sde, Scheme(lambda s, y: s.solve_implicit(y, guess=0.0)), steps=1).final
    np.testing.assert_allclose(final, [[2 / 3, 1]])
    with pytest.raises(ValueError, match="solve_implicit needs a state"):
        solve(sde, Scheme(lambda s, y: s.solve_implicit(y[:1], guess=y)), steps=1)


def test_a_wild_index_in_a_step_is_a_diverged_path():
    with pytest.warns(sdelib.DivergenceWarning):
        assert solve(SDE([1e12, 1.0]), Scheme(lambda s, y: y[y.astype(int)]), steps=1).diverged.all()
