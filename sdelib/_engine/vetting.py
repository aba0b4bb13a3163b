"""A user's step has no way to run in Python, so what compiled code would get wrong is refused."""

from collections.abc import Callable

from .._compiler import effects
from .._compiler.graph import fingerprint
from .._compiler.trace import Trace
from .._schemes import Scheme


def vet(scheme: Scheme, record: Callable[[Trace], object]) -> None:
    """`record` traces the step. Whatever that draws would hold for every step of every path."""
    traces = Trace(), Trace()
    with effects.alone():
        surroundings = effects.Surroundings(scheme.step)
        if not surroundings.modules:  # One of the library's own.
            return
        before = surroundings.randomness()
        with surroundings.kept():
            for trace in traces[: 1 + surroundings.random]:
                record(trace)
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
