"""Programs from traces; and parts of one that a block runs only if, or only while, one of its paths needs them."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .tracing.probe import Traced
from .tracing.trace import Trace
from .vectors.kernels import copy, doubles, fields, invoke, kernel, words
from .vectors.native import Closure, Control
from .writing.program import Program, emit


def program_of(value: Traced) -> Program:
    """The program that computes a probe's entries from the leaves of its trace."""
    return emit(value.trace, value.trace.node(value.refs))


def where_needed(needed: Traced, formula: Callable[..., Traced], inputs: list[Traced], otherwise: Traced) -> Traced:
    """``np.where(needed, formula(*inputs), otherwise)``. A block in which no path needs the formula skips it."""
    subprogram, shape = _kept(formula, *(x.shape for x in inputs))
    return np.where(needed, needed.trace.call(subprogram, shape, *inputs, when=needed.any()), otherwise)


def subprogram_of(formula: Callable[..., Traced], *shapes: tuple[int, ...]) -> tuple["Subprogram", tuple[int, ...]]:
    """Record a subprogram for arguments of these shapes, and return it with the shape of its value.

    The `formula` may read no other probe.
    """
    trace = Trace(fused=True)
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    given = trace.leaf("input", (int(ends[-1]),))
    value = trace.lift(formula(*(given[end - math.prod(s) : end].reshape(s) for s, end in zip(shapes, ends))))
    return Subprogram(program_of(value), given.size, value.size), value.shape


def loop_of(formula: Callable[..., Sequence[Traced]], *shapes: tuple[int, ...]) -> "Subprogram":
    """Repeat a `formula` that returns its next arguments. The first is the result, and the second says to go on."""

    def flattened(*parts: Traced) -> Traced:
        return np.concatenate([parts[0].trace.lift(part).ravel() for part in formula(*parts)])

    size = math.prod(shapes[0])
    return replace(subprogram_of(flattened, *shapes)[0], outputs=size, while_row=size)


_kept = functools.lru_cache(maxsize=64)(subprogram_of)


@dataclass(frozen=True, eq=False)
class Subprogram:
    """A program as an `External`, which takes so many rows of `inputs` and returns the first rows of its output.

    It runs once. But if `while_row` names a row, it is fed its own output for as long as that row is set on any path.
    """

    program: Program
    inputs: int
    outputs: int
    while_row: int = -1
    counted: bool = False
    """Whether its rounds add to `Control.repeats`."""

    @property
    def nbytes(self) -> int:
        return self.program.nbytes

    def bind(self, control: Control, lanes: int) -> Closure:
        if self.while_row >= 0 and not self.counted:
            control.claim()
        shape = self.inputs * lanes, self.outputs * lanes, self.while_row * 8 * lanes
        repeats = (control if self.counted else Control()).repeats
        return Closure(_run(), *self.program.bind(control, lanes), *shape, control.stop, control.lanes, repeats)


@kernel
def _run(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    """The sizes are in numbers, and `while_row` is in bytes."""
    _, program, work, inputs, outputs, while_row, stop, lanes_at, repeats = fields(closure, 9)
    flags = doubles(work + while_row)
    lanes = words(lanes_at)
    copy(source, work, inputs)
    if while_row < 0:
        invoke(program, 0, 0, 0, 0)
    while while_row >= 0 and not words(stop)[0]:
        busy = 0
        for p in range(lanes[0], lanes[1]):
            busy += flags[p] != 0
        if not busy:
            break
        words(repeats)[0] += lanes[1] - lanes[0]  # The others wait, and that costs as much.
        if words(repeats)[0] > words(repeats)[1]:
            words(stop)[0] = 1
        invoke(program, 0, 0, 0, 0)
    copy(work, target, outputs)
