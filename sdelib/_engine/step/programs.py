"""Compiles a scheme's step. That has no way to run in Python, so what compiled code would get wrong is refused."""

from dataclasses import dataclass
from typing import Any

from ..._compiler.graph import fingerprint
from ..._compiler.python.proxies import Impure
from ..._compiler.python.rebind import RANDOM, Rebinder
from ..._compiler.subprograms import Subprogram, program_of
from ..._compiler.tracing.probe import Untraceable
from ..._compiler.tracing.trace import Trace
from ..._compiler.writing.program import Program
from ..._schemes.lookup import is_built_in
from ..._schemes.scheme import Scheme
from ..._schemes.step import Step
from ..linear import Convolution, StepSizes
from .cache import remembered
from .dynamics import Dynamics
from .newton import Newton
from .primitives import StepRecorder
from .stopping import Stopping
from .tracking import TrackedQuantity, advanced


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
    stops: tuple[int, ...] = ()
    """The rows of the exit times at which a path stops."""

    @property
    def implicit(self) -> bool:
        return any(isinstance(external, Newton) for external in self.externals)

    @property
    def takes_substeps(self) -> bool:
        return any(isinstance(external, Subprogram) and external.while_row >= 0 for external in self.externals)


def step_program(
    dynamics: Dynamics,
    scheme: Scheme,
    sizes: StepSizes,
    tracked: tuple[TrackedQuantity, ...] = (),
    pieces: int = 0,
    share: bool = True,
) -> StepProgram:
    """Compile a step to the next state.

    Other calls may `share` it, unless it holds code that could read other globals by then: a user's scheme, or Python.
    """
    d = dynamics.equation.d

    def build() -> StepProgram:
        step = StepRecorder(dynamics, Trace(fused=is_built_in(scheme)), sizes, pieces)
        state = step.trace.leaf("input", (d + len(tracked),))
        stops = tuple(d + k for k, quantity in enumerate(tracked) if quantity.stop)
        if stops:
            stopping = Stopping(tracked, step, state)
            after = stopping.after(_record(scheme, step, stopping.before), scheme.explicit_A)
        else:
            after = advanced(tracked, step, state[:d], _record(scheme, step, state[:d]), state[d:]).state
        program, tames = vars(program_of(after)), step.tames
        if pieces:
            draws = step.drawn.draws if step.drawn else 0
            return StepProgram(**program, tames=tames, pieces=pieces, draws=draws, stops=stops)
        return StepProgram(**program, tames=tames, convolution=step.drawn)

    if not is_built_in(scheme):
        dynamics.remember(("vetted", id(scheme.step)), lambda: _vetted(scheme, dynamics, sizes), share=False)
    elif share and all(quantity.f.compiled for quantity in tracked):
        key = scheme._key, sizes, tuple(x.key for x in tracked), pieces
        return dynamics.remember(key, build)
    return build()


def noise_program(m: int, matrix: Any = None) -> StepProgram:
    """A step that forgets its state, and gives its m increments, or a `matrix` times them."""

    def build() -> StepProgram:
        dW = Trace().leaf("feed", (m,))
        return StepProgram(**vars(program_of(dW if matrix is None else dW.trace.linear(matrix, dW))))

    return remembered(("noise", m, fingerprint(matrix)), build)


def _record(scheme: Scheme, step: StepRecorder, y: Any) -> Any:
    """The state after the step, by every branch that the scheme can take, but before any reflection."""
    trace, box = step.trace, step.dynamics.box
    s = Step(step.equation, step, scheme.taming_exponent)

    def run() -> Any:
        after = trace.lift(scheme.step(s, y.copy()))
        if after.shape != y.shape:
            raise ValueError(f"The step of {scheme.name} returns shape {after.shape}, but the state has {y.shape}.")
        return box.settled(after, None if box.reflect else step.growth()) if box else after

    try:
        result = trace.explore(run)
    except Untraceable as error:
        raise TypeError(
            f"The step of {scheme.name} cannot be compiled, because {error}. Write it with arithmetic, "
            "NumPy's functions and the methods of Step, and return the next state."
        ) from None
    return trace.spoilt(result, [condition for condition, _ in trace.deferrals.values()])


def _vetted(scheme: Scheme, dynamics: Dynamics, sizes: StepSizes) -> Scheme:
    """Refuse a user's scheme if it has effects. It runs only once, so whatever it drew would hold for every step."""
    trace = Trace()
    step = StepRecorder(dynamics, trace, sizes)
    s = Step(dynamics.equation, step, scheme.taming_exponent)
    y = trace.leaf("input", (dynamics.equation.d,))
    try:
        trace.explore(lambda: trace.lift(Rebinder(trace)(scheme.step)(s, y.copy())))
    except Impure as effect:
        if not (str(effect) == RANDOM or trace.decided):  # The change came first, and the step may yet branch.
            _record(scheme, step, y)
        if str(effect) == RANDOM or trace.decided:
            raise TypeError(
                f"The step of {scheme.name} cannot be compiled, because {effect}. It is recorded once for all paths "
                "and steps, so take its noise from s.dW, and let its branches do nothing but return the next state."
            ) from None
    except (Exception, Untraceable):
        pass  # If the step itself is at fault, and not its copy, to record it will say so.
    return scheme
