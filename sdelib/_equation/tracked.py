"""What can be followed along a path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .attempts import near
from .coefficient import Coefficient, takes
from .ito import ItoForm

_ROUNDING = 1e-9
"""This share of what a function changes by, when the start moves by a percent, is rounding. A start that is no further
out is on the wall."""


@dataclass(frozen=True)
class Tracked:
    """A quantity of the whole path, for ``track=``. `integral`, `minimum`, `maximum` and `exit_time` make one."""

    kind: str
    f: Callable[..., ArrayLike]
    stop: bool = False

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"{self.kind} needs a function of the state, such as lambda x: x[0], but got {self.f!r}.")


def integral(f: Callable[..., ArrayLike]) -> Tracked:
    r""":math:`\int_0^T f(X_t)\,dt`, for ``track=``.

    Here and in `minimum`, `maximum` and `exit_time`, `f` takes one state; with ``time_dependent=True``, ``(t, x)``.

    Examples
    --------
    >>> import numpy as np
    >>> import sdelib
    >>> stock, area = sdelib.SDE(x0=2.0, A=0.05, B=0.5), sdelib.integral(lambda x: x[0])
    >>> asian = lambda x, area: np.exp(-0.05) * max(area - 2, 0)
    >>> round(sdelib.expectation(stock, asian, track=[area], atol=5e-4, rng=1).value, 2)
    0.25
    """
    return Tracked("integral", f)


def minimum(f: Callable[..., ArrayLike]) -> Tracked:
    """The least value of :math:`f(X_t)` on [0, T], between the steps too, for ``track=``."""
    return Tracked("minimum", f)


def maximum(f: Callable[..., ArrayLike]) -> Tracked:
    """The greatest value of :math:`f(X_t)` on [0, T], between the steps too, for ``track=``."""
    return Tracked("maximum", f)


def exit_time(f: Callable[..., ArrayLike], *, stop: bool = False) -> Tracked:
    """The first time at which an entry of :math:`f(X_t)` falls to zero, or exactly T if none does, for ``track=``.

    `f` returns a number or a list of them, which are positive inside the region and pass through zero at its
    boundary. Give each wall an entry of its own.

    The path runs on to T after its exit, unless it is to `stop`. Then the state stays where it met the wall, every
    tracked quantity keeps its value, and `F` and `g` no longer matter. A generous T then costs little.

    Examples
    --------
    >>> import sdelib
    >>> tau = sdelib.exit_time(lambda x: [x[0] + 1, 1 - x[0]])
    >>> brownian = sdelib.SDE(x0=0.0, T=20, g=lambda x: 1.0)
    >>> round(sdelib.expectation(brownian, lambda x, tau: tau, track=[tau], rng=1).value, 1)
    1.0
    >>> ruin = sdelib.exit_time(lambda x: [x[0] + 1, 2 - x[0]], stop=True)
    >>> round(sdelib.expectation(brownian, lambda x, tau: x[0] == -1, track=[ruin], rng=1).value, 1)
    0.7
    """
    return Tracked("exit_time", f, _checks.flag("stop", stop))


def functions_of(track: Tracked | Sequence[Tracked] | None, equation: ItoForm) -> list[tuple[Tracked, Coefficient]]:
    """Each quantity in a user's ``track``, with its function."""
    listed: list[Any] = [] if track is None else list(track) if isinstance(track, list | tuple) else [track]
    for stray in (quantity for quantity in listed if not isinstance(quantity, Tracked)):
        raise TypeError(
            f"track must list what sdelib.integral, minimum, maximum or exit_time return, but holds {stray!r}."
        )
    return [(x, _function(x, f"track[{k}].f", equation)) for k, x in enumerate(listed)]


def _function(quantity: Tracked, name: str, equation: ItoForm) -> Coefficient:
    timed = equation.time_dependent
    kind = quantity.kind
    if not takes(quantity.f, 1 + timed):
        wanted = "(t, x), as F and g do" if timed else "one argument, x. For f(t, x), pass time_dependent=True to SDE"
        raise TypeError(f"The function of {kind} must take {wanted}.")
    if kind != "exit_time":
        needs = f"that of {kind} must return one number. Track each component by itself."
        return Coefficient(name, quantity.f, equation.d, (), timed, needs)
    needs = "that of exit_time must return the same number of entries at every state, and at least one."
    value = Coefficient(name, quantity.f, equation.d, (), timed, needs).raw(0.0, equation.x0.copy())
    if value.dtype == bool:
        raise TypeError(
            "The function of exit_time returns truth values, but must return distances that fall to zero at the "
            "boundary: x[0] - 85, say, in place of x[0] > 85."
        )
    f = Coefficient(name, quantity.f, equation.d, value.shape if value.size else (), timed, needs)
    if quantity.stop and equation.starts is None and (value < 0).any():
        nearby = equation.box.inside(near(equation.x0)) if equation.box else near(equation.x0)
        if not (value >= -_ROUNDING * abs(f.on_path(0.0, nearby) - value)).all():
            raise ValueError(
                f"x0 lies outside the walls at which paths are to stop: there {name} is {value.min():g}, but it must "
                "be positive inside. Move the start, or change the function's sign."
            )
    return f
