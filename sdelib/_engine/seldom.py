"""A part of a step that a block skips unless one of its paths needs it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler.tracing.trace import Trace
from .._compiler.vectors.native import Closure, Control, invoke, kernel, words
from .._compiler.vectors.simd import LANES
from .._compiler.writing.program import Program, emit
from .march import copy


def where(needed: Any, formula: Callable[..., Any], inputs: list[Any], otherwise: Any) -> Any:
    """``np.where(needed, formula(*inputs), otherwise)``, so a path's result is free of its neighbours'."""
    own, ends = Trace(fused=True), np.cumsum([x.size for x in inputs])
    given = own.leaf("input", (int(ends[-1]),))
    value = own.lift(formula(*(given[end - x.size : end].reshape(x.shape) for x, end in zip(inputs, ends))))
    routine = _Routine(emit(own, own.node(value.refs)), given.size)
    return np.where(needed, needed.trace.call(routine, value.shape, *inputs, when=needed.any()), otherwise)


@dataclass(frozen=True, eq=False)
class _Routine:
    """A program as an `External`."""

    program: Program
    inputs: int

    def bind(self, control: Control) -> Closure:
        return Closure(_run(), *self.program.bind(control), self.inputs * LANES, self.program.outputs * LANES)


@kernel()
def _run(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, program, work, inputs, outputs = words(closure, 5)
    copy(source, work, inputs)
    invoke(program, 0, 0, 0, 0)
    copy(work, target, outputs)
