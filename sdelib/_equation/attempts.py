"""Runs a public call, and runs it again if what it assumed of the user's functions proves false."""

import functools
import uuid
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .. import _checks
from .._compiler.python.callback import NotSteady
from .._compiler.python.capture import Captured
from .._warnings import PerformanceWarning, warn
from .bounds import Box
from .coefficient import Coefficient
from .ito import ItoForm

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class Miscompiled(Exception):
    """Carries a function's name, and how its compiled form differs from Python."""


@dataclass
class Attempt:
    """What one call has been told, and has learnt so far."""

    compile: bool = True
    refusals: dict[str, str] = field(default_factory=dict)
    may_presume: bool = True
    """Whether an entry of a g in Python may be taken to be free of the state, if it looks so."""
    seeds: list[int] = field(default_factory=list)
    """The seeds that were drawn for the call, which it keeps if it starts again."""
    announced: set[str] = field(default_factory=set)
    turn: str = field(default_factory=lambda: uuid.uuid4().hex)

    def capture(
        self, f: Coefficient, equation: ItoForm, box: Box | None, quiet: bool = False, x0: np.ndarray | None = None
    ) -> Captured:
        """`f` as it behaves now. Unless `quiet`, the user is told once if it must run in Python.

        It is first tried at `x0`, which is the equation's start by default.
        """
        x0 = equation.x0 if x0 is None else x0
        inside = box.inside if box else lambda x: x
        samples = (0.0, x0), (equation.T / 3, inside(near(x0)))
        captured = Captured(f, samples, inside, self.refusals.get(f.name) if self.compile else "", self.turn)
        if captured.refusal and not quiet and f.name not in self.announced:
            self.announced.add(f.name)
            warn(
                f"{f.name} cannot be compiled, because {captured.refusal}. It runs in Python, path by path: the "
                "answer is the same, but far slower. Arithmetic, indexing and common NumPy functions do compile.",
                PerformanceWarning,
            )
        return captured


def near(x: np.ndarray) -> np.ndarray:
    return x + (abs(x) + (x == 0)) * np.linspace(0.01, 0.02, x.size)


_current: ContextVar[Attempt] = ContextVar("attempt")


def current() -> Attempt:
    return _current.get(None) or Attempt()


def rechecked(call: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Decorate a function that runs paths, so that it starts again after a false assumption.

    Its argument `compile` takes effect through here.
    """

    @functools.wraps(call)
    def run(*args: Any, **kwargs: Any) -> Result:
        compile = _checks.flag("compile", kwargs.get("compile", True))
        kwargs = {name: list(value) if isinstance(value, Iterator) else value for name, value in kwargs.items()}
        token = _current.set(attempt := Attempt(compile))
        try:
            while True:
                try:
                    return call(*args, **kwargs)
                except Miscompiled as fault:
                    attempt.refusals.update([fault.args])
                except NotSteady:
                    attempt.may_presume = False
        finally:
            _current.reset(token)

    return run
