"""What the compiler is given: a Python function, and what calling it on one input means."""

import contextvars
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .bytecode import comes_from_c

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
            if not comes_from_c(error) or not (isinstance(error, OverflowError) or self._fails_in_math(t, x.copy())):
                raise
            return np.full(self.shape, np.nan)
        value = self.conform(value)
        return np.where(value.imag == 0, value.real, np.nan) if value.dtype.kind == "c" else value

    def _fails_in_math(self, t: float, x: np.ndarray) -> bool:
        """Such an error has no class of its own, and its words change with Python. So run again, and watch."""
        if sys.getprofile():  # A thread has one profiler, and cProfile's could not be put back.
            with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(None,)) as thread:
                return thread.submit(contextvars.copy_context().run, self._fails_in_math, t, x).result()
        culprits = []

        def watch(frame: Any, event: str, function: Any) -> None:
            if event == "c_exception":
                culprits.append(function.__module__)

        sys.setprofile(watch)
        try:
            self.raw(t, x)
        except ValueError:
            return "math" in culprits[-3:]
        finally:
            sys.setprofile(None)
        return True  # The function is random, and its error was one of a value.
