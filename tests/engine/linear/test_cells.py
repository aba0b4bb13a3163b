from dataclasses import replace

import numpy as np
import pytest
from equations import timed
from hypothesis import given
from hypothesis import strategies as st
from truth import problem_of

import sdelib
from sdelib import SDE
from sdelib._compiler.subprograms import program_of
from sdelib._compiler.tracing.trace import Trace
from sdelib._engine.linear import StepSizes
from sdelib._engine.run import make_ending, make_job, making, states
from sdelib._engine.step import step_program

TIMES = np.array([1e-4, 0.11, 0.3, 1 / np.pi, 0.75, 1])
SPRING, C = [[-0.3, 1], [-40, -3]], [[1, 0.5], [0.5, 1]]
LOWEST = sdelib.minimum(lambda *given: given[-1].sum())
EQUATIONS = {
    "scalar": SDE(0.5, A=-4.0, B=0.3, F=lambda x: x - x**3),
    "substeps": SDE([5, -4], A=[[-0.1, 0], [0, -90]], F=lambda x: [-(x[0] ** 3), 0], B=0.1, noise="scalar"),
    "stiff substeps": SDE([5, -4], A=SPRING, F=lambda x: -(x**3), g=lambda x: [0, 0.5], noise="scalar"),
    "the paper's": sdelib.cubic_sde(4, beta2=0.1),
    "a larger matrix": SDE(np.ones(11), A=sdelib.cubic_sde(11).A, F=np.cos, g=lambda x: 0.1, noise="diagonal"),
    "shared noise": SDE([1, 0], A=[[-900, 1], [-4, -900]], B=0.1, g=lambda x: [3, 5], noise="diagonal", correlation=C),
    "rotating noise": SDE([1, 0], A=-1, B=[[0.1, 0.5], [-0.2, 0]], noise="scalar"),
    "time": timed(0.0, A=-2, F=lambda t, x: np.cos(9 * t) - x**3, g=lambda t, x: 1 + t),
    "a wall": SDE(0.04, A=0.5, F=lambda x: 0.01, g=lambda x: np.sqrt(x) / 9, bounds=(0, None)),
}


def paths(sde, scheme, track):
    problem = problem_of(sde, track=track, times=TIMES)
    job = make_job(problem, *((sdelib.get_scheme(scheme), n * problem.mesh.cells) for n in (6, 3)))
    return states(job, range(8), job.mesh.checkpoints(job.steps)), len(job.fine.programs)


@pytest.mark.parametrize(
    "scheme, track",
    [
        ("gbm_etd", []),
        ("gbm_etd", [LOWEST]),
        ("gbm_tamed", []),
        ("gbm_strang", []),
    ],
)
@pytest.mark.parametrize("name", EQUATIONS)
def test_one_program_gives_the_paths_of_one_for_each_cell(name, scheme, track, monkeypatch):
    together, programs = paths(EQUATIONS[name], scheme, track)

    monkeypatch.setattr(making, "step_program", lambda *given: given[2].only and step_program(*given))
    apart, more = paths(EQUATIONS[name], scheme, track)
    assert programs == 1 < more and np.isfinite(together).all()
    # A short cell has deeper tables in a stack than alone, so there more of its substeps treat A exactly.
    np.testing.assert_allclose(together, apart, rtol=1e-7, atol=2e-3 if name == "stiff substeps" else 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sde, scheme",
    [
        (EQUATIONS["scalar"], "implicit_euler"),
        (sdelib.cubic_sde(4), "gbm_tamed"),
        (SDE(np.ones(4), A=-1, g=lambda x: 1, noise="scalar"), "gbm_etd"),
    ],
)
def test_what_cannot_be_stacked_gets_a_program_for_each_cell(sde, scheme, monkeypatch):
    monkeypatch.setattr("sdelib._engine.linear.cells._STACK_BYTES", 400)
    result, programs = paths(sde, scheme, [])
    assert programs > 1 and np.isfinite(result).all()


@given(st.integers(1, 2**38), st.integers(0, 2), st.booleans())
def test_the_first_and_last_step_of_a_cell_pick_its_layer(each, cell, last):
    trace = Trace()
    value = StepSizes((1.0,) * 3, (0.0,) * 3, each).pick(trace, np.arange(3.0)) + trace.leaf("input", (1,))
    assert program_of(value)(np.zeros((1, 1)), index=cell * each + last * (each - 1)) == cell


@pytest.mark.parametrize("name", ["time", "a larger matrix"])
def test_the_last_cell_alone_ends_paths_as_the_whole_mesh_does(name):
    problem = problem_of(EQUATIONS[name], times=TIMES)
    grids = [(sdelib.get_scheme("gbm_etd"), n * problem.mesh.cells) for n in (12, 4)]
    last = make_ending(problem, *grids, problem.equation.x0[None], 4)
    whole = replace(make_job(problem, *grids), skipped=last.skipped)
    assert last.steps == 12 and "pick" not in {node.op for node in last.first_step.nodes}
    np.testing.assert_allclose(states(last, range(8), 3), states(whole, range(8), 3), rtol=1e-7, atol=1e-9)
