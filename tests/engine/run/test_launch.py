"""One path at a time gives the bits of a block, and memory follows the job."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from truth import brownian, problem_of, square

import sdelib
from sdelib import SDE, solve
from sdelib._compiler.vectors.native import Control
from sdelib._compiler.writing import program
from sdelib._engine.noise import PseudoRandom, Replay
from sdelib._engine.run import make_job, observer_of, states, tally
from sdelib._engine.step import cache

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def kuramoto(x):
    return np.sin(x - x[:, None]).mean(axis=1)


def mixed(x):
    pairs = abs(x[:, None] - x)
    moved = np.roll(x, 3) + np.pad(x, 1, "edge")[2:] * x[::-1] + x[np.argmax(x)] + np.repeat(x, 2)[: len(x)]
    return (
        pairs.mean(axis=0)
        - pairs.max(axis=1)
        + np.cumsum(x) / len(x)
        + np.tanh(moved)
        - 9 * x**3
        + np.tri(len(x)) @ x / 99
    )


def assert_same_singly(sde, scheme, source):
    built = problem_of(sde, square)
    job = make_job(built, *((sdelib.SCHEMES[scheme], n) for n in (6, 2)), source=source)
    job = replace(job, observer=observer_of(built, built.phi, 2))
    block, single = (states(w, range(14, 19), 3) for w in (job, replace(job, lanes=1)))
    assert np.isfinite(block).all()
    np.testing.assert_array_equal(block, single)
    np.testing.assert_array_equal(
        *(tally(w, range(14, 19), range(1), Control()).moments.table for w in (job, replace(job, lanes=1)))
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["gbm_tamed", "implicit_euler", "gbm_etd"])
@pytest.mark.parametrize("d", [2, 37])
def test_every_part_of_a_scheme(scheme, d):
    sde = SDE(np.linspace(-1, 2, d), A=np.eye(d, k=1) - 2 * np.eye(d), F=mixed, g=lambda x: 0.3, noise="diagonal")
    assert_same_singly(sde, scheme, PseudoRandom((1, 2)))


@pytest.mark.slow
@given(st.integers(1, 70), st.booleans())
def test_any_size(d, replay):
    source = Replay((1, 2), brownian(5, 6, d, 1.0)) if replay else PseudoRandom((d, 2))
    assert_same_singly(SDE(np.linspace(-0.3, 0.4, d), B=0.2, F=mixed, noise="diagonal"), "tamed_euler", source)


def test_one_long_path_is_the_first_of_many():
    sde = SDE(np.linspace(0, 6, 100), F=kuramoto, g=lambda x: 0.3, noise="diagonal")
    one, many = (solve(sde, "euler", steps=64, paths=n, save_every=9, rng=1).x for n in (1, 33))
    np.testing.assert_array_equal(one[0], many[0])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["implicit_euler", "gbm_etd"])
def test_paths_that_are_too_bulky_for_a_block(scheme, monkeypatch):
    sde = SDE(np.linspace(-1, 3, 20), F=lambda x: kuramoto(x) - x**3, B=0.3, noise="diagonal")

    def run():
        cache._recent.clear()
        estimate = sdelib.expectation(sde, square, scheme, method="mlqmc", rtol=0.3, rng=1)
        return solve(sde, scheme, steps=4, paths=35, rng=1).final.tolist(), estimate.levels[0].steps, estimate.value

    usual = run()
    monkeypatch.setattr(program, "_BULKY_ROWS", 300)
    try:
        assert run() == usual
    finally:
        cache._recent.clear()


@pytest.mark.parametrize(
    "d, terms, megabytes",  # For a block of paths, each would take 250 MB or more for every array.
    [
        (5000, dict(F=lambda x: -np.cumsum(x) / x.size), 20),
        (1000, dict(g=lambda x: 0.2 * np.diag(x), noise="general"), 90),
        (1000, dict(F=kuramoto), 90),
    ],
)
def test_memory_follows_the_job(d, terms, megabytes):
    solve(SDE(1.0), "euler", steps=1)
    tracemalloc.start()
    solve(SDE(np.linspace(0, 1, d), **terms), "euler", steps=2, paths=40, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < megabytes * 1e6


def test_a_single_path_keeps_its_bits_with_tracking_correlation_a_random_start_and_uneven_times():
    start, C = [stats.uniform(0.5), 0.0], [[1, 0.5], [0.5, 1]]
    sde = SDE(start, A=-1, F=lambda x: -(x**3), g=lambda x: 0.7, noise="diagonal", correlation=C)
    track = [sdelib.minimum(np.sum), sdelib.exit_time(lambda x: x + 0.3), sdelib.integral(square)]
    for tracked in (track, track[2:]):
        built = problem_of(sde, track=tracked, times=np.array([0.4, 1 / np.sqrt(2), 1]))
        job = make_job(built, *((sdelib.SCHEMES["gbm_etd"], n * built.mesh.cells) for n in (6, 2)))
        np.testing.assert_array_equal(*(states(w, range(14, 40), 3) for w in (job, replace(job, lanes=1))))
