"""A user's function of one state, with the shape that its values must have."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compiler.python.function import Function

_UNEVALUATED: dict[str, Any] = {}
if sys.version_info >= (3, 14):  # A signature would evaluate the annotations, whose names need not exist.
    from annotationlib import Format

    _UNEVALUATED["annotation_format"] = Format.FORWARDREF


@dataclass(frozen=True, eq=False)
class Coefficient(Function):
    """F, g, phi, or the function of a tracked quantity."""

    accepts_column: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"{self.name} must be a function, but is {self.function!r}. "
                f"For a constant, pass {self.name}=lambda x: value."
            )

    def conform(self, value: np.ndarray) -> np.ndarray:
        """`value` in the required shape, if there is no doubt about what was meant."""
        if value.shape == self.shape:
            return value
        if not value.ndim and (len(self.shape) < 2 or self.shape == (1, 1)):
            return np.broadcast_to(value, self.shape)
        same_but_for_ones = np.squeeze(value).shape == tuple(n for n in self.shape if n != 1)
        is_column = self.accepts_column and value.shape == (self.size, 1)
        if same_but_for_ones and (self.size == 1 or not self.shape or is_column):
            return value.reshape(self.shape)
        return super().conform(value)


def takes(function: Callable[..., object], count: int) -> bool:
    """Whether it can be called with so many arguments, as far as one can tell."""
    if isinstance(function, np.ufunc):
        return function.nin == count
    try:
        inspect.signature(function, follow_wrapped=False, **_UNEVALUATED).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:
        pass  # Some built-in functions have no signature.
    return True


def observable(phi: Callable[..., ArrayLike], example: np.ndarray, tracked: int, several: bool) -> Coefficient:
    """`example` is a state followed by the values of the `tracked` quantities. phi may return `several` numbers."""
    if phi is None:
        raise TypeError("phi must be a function of one state, but is None.")
    needs = "it must return one number. Reduce over the components, as in x @ x, or pick one, as in x[0]."
    single = Coefficient("phi", phi, example.size, (), needs=needs, extras=tracked)
    if not takes(phi, 1 + tracked):
        count = f"{1 + tracked} arguments here" if tracked else "one argument here"
        raise TypeError(
            f"phi must take {count}: the state, and then one for each quantity in track=, but not the time."
        )
    if not several or (value := single.raw(0.0, example.copy())).size <= 1:
        return single
    return replace(single, shape=value.shape, needs=f"at the start it has shape {value.shape}.")
