"""Compiles a scheme's step. That has no way to run in Python, so what compiled code would get wrong is refused."""

from dataclasses import dataclass, replace

from ..._compiler.python.proxies import Impure
from ..._compiler.python.rebind import RANDOM, Rebinder
from ..._compiler.subprograms import Subprogram, program_of
from ..._compiler.tracing.probe import Traced, Untraceable
from ..._compiler.tracing.trace import Trace
from ..._compiler.writing.program import Program
from ..._schemes.lookup import is_built_in
from ..._schemes.scheme import Scheme
from ..._schemes.step import Step
from ..linear import Convolution, StepSizes
from .primitives import StepRecorder
from .problem import Problem, cached
from .stopping import Stopping
from .tracking import advanced


@dataclass(frozen=True, eq=False)
class StepProgram(Program):
    """One step of a scheme, and of the quantities that are tracked.

    If it reads a `convolution`, its noise has that one's layout. If it has `pieces`, it has that of a `Bridge`, from
    which it makes any convolution itself with so many further `draws`.
    """

    convolution: Convolution | None = None
    tames: bool = False
    implicit: bool = False
    pieces: int = 0
    draws: int = 0
    stops: tuple[int, ...] = ()
    """The rows of the exit times at which a path stops."""

    @property
    def takes_substeps(self) -> bool:
        return any(isinstance(external, Subprogram) and external.counted for external in self.externals)


@cached
def step_program(problem: Problem, scheme: Scheme, sizes: StepSizes, pieces: int) -> StepProgram:
    """Compile a step from a state and its tracked quantities to the next."""
    if not is_built_in(scheme):
        _vet(problem, scheme, sizes=sizes)
    step = StepRecorder(problem, Trace(fused=is_built_in(scheme)), sizes, pieces)
    d = problem.d
    state = step.trace.leaf("input", (d + len(problem.tracked),))
    if problem.stops:
        stopping = Stopping(step, state)
        after = stopping.after(_record(scheme, step, stopping.before), scheme.explicit_A)
    else:
        after = advanced(step, state[:d], _record(scheme, step, state[:d]), state[d:]).state
    program = StepProgram(
        **vars(program_of(after)), tames=step.tames, implicit=step.solves, pieces=pieces, stops=tuple(problem.stops)
    )
    return (
        replace(program, draws=step.drawn.draws) if pieces and step.drawn else replace(program, convolution=step.drawn)
    )


def _record(scheme: Scheme, step: StepRecorder, y: Traced) -> Traced:
    """The state after the step, by every branch that the scheme can take, but before any reflection."""
    trace = step.trace
    box = step.problem.box
    s = Step(step.equation, step, scheme.taming_exponent)

    def run() -> Traced:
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


@cached
def _vet(problem: Problem, scheme: Scheme, *, sizes: StepSizes) -> None:
    """Refuse a user's scheme if it has effects. It runs only once, so whatever it drew would hold for every step."""
    trace = Trace()
    step = StepRecorder(problem.bare, trace, sizes)
    s = Step(problem.equation, step, scheme.taming_exponent)
    y = trace.leaf("input", (problem.d,))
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
