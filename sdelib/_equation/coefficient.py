"""A user's function of one state, with the shape that its values must have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler.python.function import Function


@dataclass(frozen=True, eq=False)
class Coefficient(Function):
    """F, g or phi."""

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
        if np.squeeze(value).shape == tuple(n for n in self.shape if n != 1) and (
            self.size == 1 or not self.shape or self.accepts_column and value.shape == (self.size, 1)
        ):
            return value.reshape(self.shape)
        return super().conform(value)


def observable(phi: Callable[..., Any], d: int) -> Coefficient:
    if phi is None:
        raise TypeError("phi must be a function of one state, but is None.")
    needs = "it must return one number. Reduce over the components, as in x @ x, or pick one, as in x[0]."
    return Coefficient("phi", phi, d, (), needs=needs)
