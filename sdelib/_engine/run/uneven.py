"""Lets programs take turns, one for each cell of an uneven mesh."""

import numpy as np

from ..._compiler.vectors.kernels import copy, fields, invoke, kernel
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.writing.program import Program


def by_cell(programs: tuple[Program, ...], steps: int, control: Control, lanes: int) -> tuple[Closure, np.ndarray]:
    """Bind programs that take turns, as `Program.bind` does a single one."""
    if len(programs) == 1:
        return programs[0].bind(control, lanes)
    bound = {program: program.bind(control, lanes) for program in set(programs)}
    table = np.array([(bound[program][0].address, bound[program][1].ctypes.data) for program in programs])
    state = new_rows(programs[0].outputs, lanes)
    alive = (closure for closure, _ in bound.values())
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
        feed = feed + count * stride
        index = index + count
        rounds = rounds - count
