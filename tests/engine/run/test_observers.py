from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from truth import increments, problem_of

import sdelib
from sdelib._compiler.vectors.native import Control
from sdelib._engine.noise import PseudoRandom, stream_key
from sdelib._engine.run import Slot, make_job, observer_of, states, tally
from sdelib._engine.step import Mesh

EULER, PATHS = sdelib.SCHEMES["euler"], range(30, 70)
PROBLEM = problem_of(sdelib.SDE([0.0, 0.0], g=lambda x: 1.0, noise="diagonal"), lambda x: x[0] ** 3)


def job(*steps):
    return make_job(PROBLEM, *((EULER, n) for n in steps), source=PseudoRandom(stream_key(3)))


def brownian_motion(steps):
    return np.cumsum(np.pad(increments(steps, 2, PATHS.stop, rng=3)[PATHS.start :], [(0, 0), (1, 0), (0, 0)]), axis=1)


@given(st.sets(st.integers(0, 60), min_size=1))
def test_both_grids_can_be_seen_after_any_steps(steps):
    at, W = np.array(sorted(steps)), brownian_motion(60)
    np.testing.assert_allclose(states(job(60, 20), PATHS, at), np.dstack([W[:, at], W[:, at // 3 * 3]]), atol=1e-13)


def test_samples_can_be_taken_along_the_way():
    steps, W = np.array([0, 2, 4, 6, 8, 12]), brownian_motion(12)
    observing = replace(job(12, 6), observer=observer_of(PROBLEM, PROBLEM.phi, 2), mesh=Mesh.through(steps / 12, 1.0))
    means = tally(observing, PATHS, range(1), Control()).moments.mean[0]
    phi, size = (W[:, steps, 0] ** 3).mean(axis=0), (W[:, steps] ** 2).sum(axis=2).mean(axis=0)
    slots = [Slot.SAMPLE, Slot.FINE, Slot.COARSE, Slot.FINE_SIZE]
    np.testing.assert_allclose(means[slots], [0 * phi, phi, phi, size], atol=1e-12)
