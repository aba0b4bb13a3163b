"""A user's function of one state, with the shape that its values must have."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._compiler.bytecode import comes_from_c


@dataclass(frozen=True, eq=False)
class Coefficient:
    """F, g or phi. `needs` ends the sentence that refuses a value of the wrong shape."""

    name: str
    function: Callable[..., Any]
    d: int
    shape: tuple[int, ...]
    needs: str
    time_dependent: bool = False
    accepts_column: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"{self.name} must be a function, but is {self.function!r}. "
                f"For a constant, pass {self.name}=lambda x: value."
            )

    @np.errstate(all="ignore")
    def raw(self, t: float, x: np.ndarray) -> np.ndarray:
        """The function's value as an array of numbers, of any shape."""
        value = self.function(t, x) if self.time_dependent else self.function(x)
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"{self.name} returned a ragged sequence, {value!r}, but {self.needs}") from None
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{self.name} must return numbers, but returned {value!r}.")
        return array

    def conform(self, value: np.ndarray) -> np.ndarray:
        """`value` in the required shape, if there is no doubt about what was meant."""
        if value.shape == self.shape:
            return value
        if not value.ndim and (len(self.shape) < 2 or self.shape == (1, 1)):
            return np.broadcast_to(value, self.shape)
        if np.squeeze(value).shape == tuple(n for n in self.shape if n != 1) and (
            self.d == 1 or not self.shape or self.accepts_column and value.shape == (self.d, 1)
        ):
            return value.reshape(self.shape)
        raise ValueError(f"{self.name}(x) has shape {value.shape}, but {self.needs}")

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
            if not self.time_dependent or isinstance(t, np.float64):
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
        culprits, profiler = [], sys.getprofile()

        def watch(frame: Any, event: str, function: Any) -> None:
            if event == "c_exception":
                culprits.append(function.__module__)

        sys.setprofile(watch)
        try:
            self.raw(t, x)
        except ValueError:
            return "math" in culprits[-3:]
        finally:
            sys.setprofile(profiler)
        return True  # The function is random, and its error was one of a value.


def observable(phi: Callable[..., Any], d: int) -> Coefficient:
    needs = "it must return one number. Reduce over the components, as in x @ x, or pick one, as in x[0]."
    return Coefficient("phi", phi, d, (), needs)
