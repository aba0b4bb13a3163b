"""What is recorded of a path: programs from the states of one grid, or of two, to the slots of a tally."""

from typing import NamedTuple

import numpy as np

from ..._compiler.python.capture import Captured
from ..._compiler.subprograms import program_of
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.trace import Trace
from ..._compiler.writing.program import Program
from ..noise import variance_of
from ..step import Problem, cached


class Slot:
    """What a tally records of each path: the level's sample, and on each grid both phi and the size |y|^2.

    If there is only one grid, it is both the fine and the coarse one.
    """

    SAMPLE, FINE, FINE_SIZE, COARSE, COARSE_SIZE = range(5)


class Observer(NamedTuple):
    """The `program` reads the grids' states one after another. Its index numbers the time that is observed."""

    program: Program
    rows: np.ndarray
    """For each `Slot` and each entry of phi, the row of the output that holds it."""


@cached
def observer_of(problem: Problem, phi: Captured | None, grids: int, antithetic: bool = False) -> Observer:
    """The sample is phi on the fine grid, less that on any coarse one; or their mean, if they are `antithetic`.

    Without a phi, the squared distance between the two grids stands for the sample and for phi.
    """
    trace = Trace()
    d = problem.d
    states = trace.leaf("input", (grids, d + len(problem.tracked)))
    # A path has diverged if a tracked quantity is not finite, too.
    sizes: list[Traced] = [y[:d] @ y[:d] + (0 * y[d:].sum() if problem.tracked else 0) for y in states]
    if phi:
        # Even a bounded phi must not hide a state that overflowed.
        values: list[Traced] = [
            np.where(size < np.inf, _phi_at(problem, phi, y), np.nan) for y, size in zip(states, sizes)
        ]
        sample: Traced = values[0] if grids == 1 else sum(values) / 2 if antithetic else values[0] - values[1]
    else:
        fine, coarse = np.clip(states, *problem.box.walls) if problem.box else states
        values = [sample := ((fine - coarse) ** 2).sum() + 0 * sum(sizes)]
    slots = np.broadcast_arrays(*(x.refs.ravel() for x in (sample, values[0], sizes[0], values[-1], sizes[-1])))
    distinct, rows = np.unique(slots, return_inverse=True)
    return Observer(program_of(trace.wrap(distinct)), rows.reshape(len(slots), -1))


def _phi_at(problem: Problem, phi: Captured, state: Traced) -> Traced:
    """Record phi of a state. Before the first step, the tracked quantities have no values in it."""
    y = state[: problem.d]
    T = problem.T
    if problem.tracked and not problem.mesh.observed[0]:
        opening = np.append(y, [quantity.at_start(y, T) for quantity in problem.tracked])
        state = np.where(state.trace.leaf("index") == 0, opening, state)
    return phi(T, state)


def drift_and_variance(problem: Problem) -> Program:
    """The program from x and t to each component's drift, and then its variance in unit time."""
    given = Trace().leaf("input", (problem.d + 1,))
    x = given[:-1]
    t = given[-1]
    drift = x.trace.linear(problem.equation.A, x) + (problem.F(t, x) if problem.F else 0.0)
    return program_of(np.concatenate([drift, variance_of(problem.diffusion.matrix(t, x), problem.root, 1.0)]))
