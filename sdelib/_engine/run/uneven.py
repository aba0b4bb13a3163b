"""What an uneven mesh needs at run time: noise for steps of several sizes, and programs that take turns."""

import numpy as np

from ..._compiler.vectors.kernels import copy, doubles, fields, invoke, kernel
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.writing.program import Program
from .job import Job


def stretched(source: Closure, job: Job) -> Closure:
    """Rescale the noise of a `source` for equal steps to the job's own steps."""
    mesh = job.mesh
    if mesh.even:
        return source
    factors = np.sqrt(np.diff(mesh.edges) * (mesh.cells / mesh.end))
    return Closure(_stretched(), source, factors, job.fine.steps // mesh.cells, job.skipped, job.noise.width, job.lanes)


@kernel
def _stretched(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, source, factors, each, skipped, width, lanes = fields(closure, 7)
    invoke(source, target, block, first, count)
    for k in range(count // width):
        factor = doubles(factors)[(skipped + first // width + k) // each]
        noise = doubles(target + 8 * k * width * lanes)
        for j in range(width * lanes):
            noise[j] *= factor


def by_cell(programs: tuple[Program, ...], steps: int, control: Control, lanes: int) -> tuple[Closure, np.ndarray]:
    """As `Program.bind`, for programs that take turns."""
    if len(programs) == 1:
        return programs[0].bind(control, lanes)
    bound = {program: program.bind(control, lanes) for program in set(programs)}
    table = np.array([(bound[program][0].address, bound[program][1].ctypes.data) for program in programs])
    state, alive = new_rows(programs[0].outputs, lanes), (closure for closure, _ in bound.values())
    return Closure(_by_cell(), table, steps // len(programs), state, state.size, *alive), state


@kernel
def _by_cell(closure: int, feed: int, index: int, rounds: int, stride: int) -> None:
    _, table, each, state, size = fields(closure, 5)
    rounds = max(rounds, 1)
    while rounds:
        program, work = fields(table + 16 * (index // each), 2)
        count = min(rounds, each - index % each)
        copy(state, work, size)
        invoke(program, feed, index, count, stride)
        copy(work, state, size)
        feed, index, rounds = feed + count * stride, index + count, rounds - count
