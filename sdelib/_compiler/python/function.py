"""What the compiler is given: a Python function, and what calling it on one input means."""

import contextlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .bytecode import comes_from_c

_OUTSIDE_DOMAIN = re.compile("math domain error|expected (an? [a-z ]*(input|number)|argument value)")
"""The words of ``math``, before Python 3.14 and since. Its error has no class of its own."""

Samples = tuple[tuple[float, np.ndarray], ...]
"""Pairs (t, x) at which a function may be called. It must not raise at the first."""


@dataclass(frozen=True, eq=False)
class Function:
    """``function(x)`` of a vector with `size` entries; if it `takes_t`, ``function(t, x)`` with a float t.

    Its values have this `shape`. `needs` ends the sentence that refuses any other. The last `extras` entries of the
    vector are passed one by one, as further arguments.
    """

    name: str
    function: Callable[..., Any]
    size: int
    shape: tuple[int, ...]
    takes_t: bool = False
    needs: str = "another shape was declared."
    extras: int = 0

    def arguments(self, t: Any, x: Any) -> tuple[Any, ...]:
        given = (x[: -self.extras], *x[-self.extras :]) if self.extras else (x,)
        return (t, *given) if self.takes_t else given

    @np.errstate(all="ignore")
    def raw(self, t: float, x: np.ndarray) -> np.ndarray:
        """The function's value as an array of numbers, of any shape."""
        value = self.function(*self.arguments(t, x))
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"{self.name} returned a ragged sequence, {value!r}, but {self.needs}") from None
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{self.name} must return numbers, but returned {value!r}.")
        return array

    def conform(self, value: np.ndarray) -> np.ndarray:
        """`value` in the required shape."""
        if value.shape != self.shape:
            raise ValueError(f"{self.name}(x) has shape {value.shape}, but {self.needs}")
        return value

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        value = self.conform(self.raw(t, x))
        if value.dtype.kind == "c":
            raise TypeError(f"{self.name}(x) is complex. Write the real and imaginary parts as components.")
        return value

    def on_path(self, t: float, x: np.ndarray) -> np.ndarray:
        """The value, or NaN where `math` or a Python float objects to what NumPy would call NaN or inf."""
        try:
            value = self.raw(t, x.copy())
        except ZeroDivisionError:
            if not self.takes_t or isinstance(t, np.float64):
                raise
            return self.on_path(np.float64(t), x)
        except (ValueError, OverflowError) as error:
            if not comes_from_c(error) or not (isinstance(error, OverflowError) or _OUTSIDE_DOMAIN.match(str(error))):
                raise
            return np.full(self.shape, np.nan)
        value = self.conform(value)
        return np.where(value.imag == 0, value.real, np.nan) if value.dtype.kind == "c" else value

    def on_rows(self, points: np.ndarray) -> np.ndarray:
        """The flattened value at each row of x and t. It is NaN where the function raises, since that ends a path."""
        values = np.full((len(points), math.prod(self.shape)), np.nan)
        for value, point in zip(values, points):
            with contextlib.suppress(Exception):
                value[:] = self.on_path(float(point[-1]), point[:-1]).ravel()
        return values
