from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import increments, problem_of, python, square

import sdelib
from sdelib._compiler.vectors.native import Control
from sdelib._engine import noise
from sdelib._engine.run import make_job, observer_of, tally


@given(st.integers(1, 40), st.integers(1, 9), st.integers(2, 7), st.integers(0, 70))
@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_the_coarse_path_takes_the_summed_fine_increments(m, coarse, ratio, start):
    sde = sdelib.SDE(np.ones(m), B=0.5, F=lambda x: -np.roll(x, 1), noise="diagonal")
    problem, euler, fine = problem_of(sde, square), sdelib.SCHEMES["euler"], coarse * ratio
    source = noise.PseudoRandom(noise.stream_key(3))
    job = replace(
        make_job(problem, (euler, fine), (euler, coarse), source=source), observer=observer_of(problem, problem.phi, 2)
    )
    dW = increments(fine, m, start + 5, rng=3)[start:]
    paths = dW, dW.reshape(5, coarse, ratio, m).sum(axis=2)
    expected = [(sdelib.solve(sde, "euler", dW=w).final ** 2).sum(axis=1).mean() for w in paths]
    np.testing.assert_allclose(
        tally(job, range(start, start + 5), range(1), Control()).moments.mean[0, [1, 3], 0], expected, rtol=1e-10
    )


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_gives_the_same_answer(tmp_path):
    program = (
        "import sdelib; print(*sdelib.solve(sdelib.cubic_sde(5, beta2=1), steps=32, paths=3, rng=1).final.ravel())"
    )
    generic = python(program, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path))
    here = sdelib.solve(sdelib.cubic_sde(5, beta2=1), steps=32, paths=3, rng=1).final.ravel()
    np.testing.assert_allclose(np.array(generic.stdout.split(), float), here, rtol=1e-12)
