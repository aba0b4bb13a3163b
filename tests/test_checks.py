import os
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import eye_array
from truth import square

import sdelib
from sdelib import SDE, cubic_sde, expectation, solve, weak_error

CUBIC = cubic_sde()
A = [[-1, 1], [0, -2]]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: SDE([]), "non-empty"),
        (lambda: SDE(1j), "complex"),
        (lambda: SDE([1, np.nan]), "x0 must be finite"),
        (lambda: SDE(np.ones((2, 2))), r"shape \(2, 2\)"),
        (lambda: SDE("1"), "real numbers"),
        (lambda: SDE(1, T=0), "T must be positive"),
        (lambda: SDE(1, T=np.inf), "T must be finite"),
        (lambda: SDE([1, 2], A=[1, 2]), "np.diag"),
        (lambda: SDE([1, 2], A=[[1, 2], [3]]), "different lengths"),
        (lambda: SDE([1, 2], B=0.1), "noise must be given"),
        (lambda: SDE([1, 2], g=np.sin), "noise must be given"),
        (lambda: SDE([1, 2], B=0.1, noise="diag"), "Did you mean 'diagonal'"),
        (lambda: SDE([1, 2], B=A, noise="diagonal"), r"needs a number or \(2,\)"),
        (lambda: SDE([1, 2], B=[1, 2], noise="scalar"), r"B has shape \(2,\)"),
        (lambda: SDE([1, 2], B=A, noise="general"), r"needs \(m, 2, 2\)"),
        (lambda: SDE([1, 2], g=np.sin, noise="general"), r'shape \(2,\).*needs \(2, m\).*"diagonal"'),
        (lambda: SDE([1, 2], g=np.diag, noise="diagonal"), r"shape \(2, 2\)"),
        (lambda: SDE([1, 2], B=[A], g=np.diag, noise="general"), r"needs \(2, 1\)"),
        (lambda: SDE([1, 2], F=lambda x: x[:1]), r"F\(x\) has shape \(1,\)"),
        (lambda: SDE(1, F=lambda x: None), "must return numbers"),
        (lambda: SDE(1, F=lambda x: 1j * x), "complex"),
        (lambda: SDE(1, g=0.5), "g=lambda x"),
        (lambda: SDE(1, F=lambda t, x: x), "time_dependent=True"),
        (lambda: SDE(1, F=lambda x: x, time_dependent=True), r"must take \(t, x\)"),
        (lambda: cubic_sde(3, x0=[1, 2]), "x0 has 2 entries"),
        (lambda: solve(CUBIC, dt=0.3), r"steps=3.*dt=0.25 \(steps=4\)"),
        (lambda: solve(CUBIC, dt=5), r"dt=1.0 \(steps=1\)"),
        (lambda: solve(CUBIC, dt=1e-300), "at most"),
        (lambda: solve(CUBIC), "either steps or dt"),
        (lambda: solve(CUBIC, steps=2.5), "whole number"),
        (lambda: solve(CUBIC, steps=2, paths=0), "paths must be"),
        (lambda: solve(CUBIC, steps=2, workers=0), "workers must be"),
        (lambda: solve(CUBIC, steps=2, executor=4), "executor must be"),
        (lambda: solve(CUBIC, steps=2, rng=-1), "rng must be"),
        (lambda: solve(CUBIC, "gbm_tame", steps=2), "Did you mean 'gbm_tamed'"),
        (lambda: solve(CUBIC, sdelib.Scheme(lambda s, y: y[0]), steps=2), "returns shape"),
        (lambda: solve(CUBIC, sdelib.Scheme(lambda s, y: np.median(y)), steps=2), "np.median"),
        (lambda: solve(CUBIC, dW=np.zeros((3, 4))), r"\(paths, steps, m\)"),
        (lambda: solve(CUBIC, steps=5, dW=np.zeros((3, 4, 1))), r"\(3, 5, 1\)"),
        (lambda: solve(CUBIC, steps=10**6, paths=10**8, save_every=1), r"800,000\.9 GB"),
        (lambda: SDE(np.ones(10**6), B=1, noise="diagonal", correlation=eye_array(10**6)), "root of a 1,000,000 x"),
        (lambda: sdelib.get_scheme("euler", taming_exponent=2), "no taming exponent"),
        (lambda: weak_error(CUBIC, square, steps=[4, 6]), "does not nest"),
        (lambda: weak_error(CUBIC, square, steps=[8, 4]), "does not nest"),
        (lambda: weak_error(CUBIC, square, steps=8), "list of step counts"),
        (lambda: weak_error(CUBIC, square, steps=[4], reference_steps=4), "larger multiple"),
        (lambda: weak_error(CUBIC, square, steps=[4], reference="euler"), "with itself"),
        (lambda: weak_error(CUBIC, square, steps=[4], estimator="MLMCRS"), "Did you mean 'mlmcsr'"),
        (lambda: weak_error(CUBIC, square, steps=[4], repeats=0), "repeats must be"),
        (lambda: weak_error(CUBIC, square, steps=[4], repeats=2, rng=(1, 1)), "2 different ones"),
        (lambda: sdelib.plot_weak_errors([], bars="deviations"), "Did you mean 'deviation'"),
        (lambda: weak_error(cubic_sde(2), lambda x: x**2, steps=[4]), "must return one number"),
        (lambda: expectation(CUBIC, square, times=[0.5, 1.1]), r"times must lie in \[0, T\].* 1.1"),
        (lambda: expectation(CUBIC, square, times=[-0.1]), "times must lie in"),
        (lambda: expectation(CUBIC, square, times=[]), "non-empty list of times"),
        (lambda: expectation(CUBIC, square, times=[np.nan]), "times must be finite"),
        (lambda: sdelib.strong_error(CUBIC, steps=[8, 4]), "steps must rise"),
        (lambda: sdelib.strong_error(CUBIC, steps=[4, 6], reference_steps=64), "multiple of each of steps"),
        (lambda: SDE(1.0, calculus="strat"), "Did you mean 'stratonovich'"),
        (lambda: solve(CUBIC, steps=10**6, paths=10**6, keep_noise=True), "and their noise"),
        (lambda: expectation(CUBIC, square, rtol=-1), "must be positive"),
        (lambda: expectation(CUBIC, square, method="qmc"), "Did you mean 'mlqmc'"),
        (lambda: sdelib.kolmogorov_expectation(cubic_sde(2), square), "need d=1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        call()


@given(st.sampled_from(sorted(set(sdelib.SCHEMES) - {"gbm"})), st.sampled_from(["_", "-", " ", "", "–"]), st.randoms())
def test_a_scheme_is_found_however_its_name_is_typed(name, separator, random):
    typed = "".join(random.choice([letter, letter.upper()]) for letter in name).replace("_", separator)
    assert sdelib.get_scheme(f" {typed}\n") is sdelib.SCHEMES[name]


@pytest.mark.parametrize(
    "call, typed, meant",
    [
        (lambda name: weak_error(CUBIC, square, steps=[8], estimator=name, rtol=0.5, rng=1), "MLMCL0", "mlmcl0"),
        (lambda name: weak_error(CUBIC, square, steps=[8], estimator=name, rtol=0.5, rng=1), "Trad", "trad"),
        (lambda name: expectation(CUBIC, square, method=name, rng=1), "MLQMC", "mlqmc"),
        (lambda name: solve(cubic_sde(2, noise=name), steps=32, paths=2, rng=1), "Diagonal", "diagonal"),
        (lambda name: solve(SDE([1, 2], B=0.1, noise=name), steps=4, paths=2, rng=1), "Diagonal ", "diagonal"),
    ],
)
def test_a_name_as_typed_gives_the_same_result(call, typed, meant):
    assert repr(vars(call(typed))) == repr(vars(call(meant)))


def test_the_papers_name_for_the_tamed_scheme_is_refused_with_both_meanings():
    with pytest.raises(ValueError, match='"gbm_tamed".*"gbm"'):
        solve(CUBIC, " GBM", steps=4)


def test_a_schemes_name_is_text():
    with pytest.raises(TypeError, match="name must be a string"):
        sdelib.Scheme(lambda s, y: y, name=7)


def test_memory_is_guarded_without_the_calls_that_windows_lacks(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=10**9))
    with pytest.raises(MemoryError, match=r"the limit is 0\.8 GB"):
        solve(CUBIC, steps=1000, paths=200_000, save_every=1)
