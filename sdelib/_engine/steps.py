"""Compiles a scheme's step. That has no way to run in Python, so what compiled code would get wrong is refused."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler.graph import fingerprint
from .._compiler.python import effects
from .._compiler.tracing.probe import Untraceable
from .._compiler.tracing.trace import Trace
from .._compiler.writing.program import Program, emit
from .._schemes.lookup import is_built_in
from .._schemes.scheme import Scheme
from .._schemes.step import Step
from .cache import remembered
from .convolution import Convolution
from .mesh import Tick
from .newton import Newton
from .primitives import Traced
from .substeps import Repeat
from .terms import Drift, Terms
from .tracking import Quantity, advanced


@dataclass(frozen=True, eq=False)
class StepProgram(Program):
    """One step of a scheme, and of the quantities that are tracked.

    If it reads a `convolution`, its noise has that one's layout. If it has `pieces`, it has that of a `Bridge`, from
    which it makes any convolution itself with so many further `draws`.
    """

    convolution: Convolution | None = None
    tames: bool = False
    pieces: int = 0
    draws: int = 0

    @property
    def implicit(self) -> bool:
        return any(isinstance(external, Newton) for external in self.externals)

    @property
    def takes_substeps(self) -> bool:
        return any(isinstance(external, Repeat) for external in self.externals)


def compile_step(
    terms: Terms,
    drift: Callable[[], Drift],
    scheme: Scheme,
    tick: Tick,
    loss: bool = False,
    tracked: tuple[Quantity, ...] = (),
    pieces: int = 0,
) -> StepProgram:
    """It gives the next state; or, for the `loss`, the largest share of a vector that the step tames away."""
    do, d = Traced(terms, drift, trace := Trace(fused=is_built_in(scheme)), tick, pieces), terms.sde.d
    state = trace.leaf("input", (d + len(tracked),))
    after = _record(scheme, do, state[:d], loss)
    if tracked:
        after = np.concatenate([after, advanced(tracked, do, state[:d], after, state[d:])])
    program = vars(emit(trace, trace.node(after.refs)))
    if pieces:
        return StepProgram(
            **program, tames=bool(do.taming_factors), pieces=pieces, draws=do.drawn.draws if do.drawn else 0
        )
    return StepProgram(**program, convolution=do.drawn, tames=bool(do.taming_factors))


def linear_in_noise(m: int, matrix: Any = None) -> StepProgram:
    """It forgets its state, and gives the step's m increments, or a matrix times them."""

    def build() -> StepProgram:
        dW = (trace := Trace()).leaf("feed", (m,))
        return StepProgram(**vars(emit(trace, trace.node((dW if matrix is None else trace.linear(matrix, dW)).refs))))

    return remembered(("noise", m, fingerprint(matrix)), build)


def _record(scheme: Scheme, do: Traced, y: Any, loss: bool = False) -> Any:
    trace, box, shape, s = do.trace, do.terms.box, (do.sde.d,), Step(do.sde, do, scheme.taming_exponent)

    def run() -> Any:
        do.taming_factors.clear()
        after = trace.lift(scheme.step(s, y.copy()))
        if after.shape != shape:
            raise ValueError(f"The step of {scheme.name} returns shape {after.shape}, but the state has {shape}.")
        if loss:
            return 1 - trace.lift([1.0, *do.taming_factors]).min()
        return box.settled(after, do.A.diagonal() * do.dt) if box else after

    try:
        result = trace.explore(run)
    except Untraceable as error:
        raise TypeError(
            f"The step of {scheme.name} cannot be compiled, because {error}. Write it with arithmetic, "
            "NumPy's functions and the methods of Step, and return the next state."
        ) from None
    return trace.spoilt(result, [condition for condition, _ in trace.deferrals.values()])


def vet(terms: Terms, drift: Callable[[], Drift], scheme: Scheme, tick: Tick) -> None:
    """For a user's step. Whatever it draws would hold for every step of every path."""
    traces = Trace(), Trace()
    with effects.alone():
        surroundings = effects.Surroundings(scheme.step)
        if not surroundings.modules:  # One of the library's own.
            return
        before = surroundings.randomness()
        with surroundings.kept():
            for trace in traces[: 1 + surroundings.random]:
                _record(scheme, Traced(terms, drift, trace, tick), trace.leaf("input", (terms.sde.d,)))
            changes = bool(trace.decided) and surroundings.changed()
    first, second = ([fingerprint(node.data) for node in trace.nodes if node.op == "constant"] for trace in traces)
    if surroundings.randomness() != before or surroundings.random and first != second:
        raise TypeError(
            f"The step of {scheme.name} draws random numbers, which would be the same on every path and at every "
            "step. Take its noise from s.dW."
        )
    if changes:
        raise TypeError(
            f"The step of {scheme.name} branches on the state and changes variables outside itself, which compiled "
            "code cannot do. Return the next state, and change nothing else."
        )
