"""Where Brownian increments come from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._compiler.vectors.kernels import doubles, fields, kernel
from ..._compiler.vectors.native import Closure
from .philox import normals


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """A kind of noise. Its `key` also decides the numbers that a step needs besides the increments."""

    key: tuple[int, int]
    replicates = 1
    """Independent copies of a set of paths, whose scatter gives the standard error."""
    MOST_PATHS = 2**32
    """The most paths in one of several replicates. Path i of replicate r has the number ``r * MOST_PATHS + i``."""

    @abstractmethod
    def bind(self, steps: int, m: int, T: float, paths: range, lanes: int) -> Closure:
        """The increments of m Brownian motions on [0, T], as a closure of (address, block, first row, number of rows).

        It writes those rows for a block of so many `lanes`. Row ``step * m + i`` belongs to motion i. Rows are made in
        pairs: the first must be even, and there must be room for one more than is asked for.
        """


class PseudoRandom(Source):
    def bind(self, steps: int, m: int, T: float, paths: range, lanes: int) -> Closure:
        return normals(self.key, T / steps, lanes)


@dataclass(frozen=True, eq=False)
class Replay(Source):
    """The given increments of a task's paths, of shape (paths, steps, m)."""

    dW: np.ndarray

    def bind(self, steps: int, m: int, T: float, paths: range, lanes: int) -> Closure:
        return Closure(_replay(), np.ascontiguousarray(self.dW, float), paths.start, len(paths), steps * m, lanes)


@kernel
def _replay(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, given, start, paths, length, lanes = fields(closure, 6)
    dW = doubles(given)
    out = doubles(target)
    for p in range(lanes):
        path = block * lanes + p - start
        for i in range(count):
            out[i * lanes + p] = dW[path * length + first + i] if 0 <= path < paths else 0.0
