"""Puts together all the normal numbers that a path reads, from a source of increments and from further streams."""

from dataclasses import dataclass, replace

from ..._compiler.vectors.kernels import copy, fields, invoke, kernel
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.writing.program import Program
from .philox import normals
from .sobol import DIMENSIONS, QuasiRandom
from .sources import PseudoRandom, Replay, Source

_BATCH = 1024
"""A block's noise is made about this many numbers at a time, which stay in the first-level cache."""
_SOBOL_FOR_START = DIMENSIONS // 2
_CONVOLUTION, _BRIDGE, _START = 0x5BD1E995, 0x27D4EB2F, 0x165667B1
"""Each turns a path's key into that of a further stream. So a scheme that needs one sees the same increments."""


@dataclass(frozen=True, eq=False)
class Noise:
    """The normal numbers of a path. A step reads m increments, then those `for_bridge` and `for_convolution`."""

    source: Source
    m: int
    for_bridge: int = 0
    for_convolution: int = 0
    for_start: int = 0
    """The numbers that a random start takes, once for each path."""
    adjustment: Program | None = None
    """The program from a step's numbers, as its feed, to the first of those that the step reads.

    Its index numbers the step.
    """
    scale: float = 1.0
    """A factor on all the numbers."""

    @property
    def width(self) -> int:
        return self.m + self.for_bridge + self.for_convolution

    def of_start(self) -> "Noise":
        """The noise whose one step, of length one, draws a random start. It gets Sobol's best dimensions."""
        source: Source = PseudoRandom(self._key(_START))
        if isinstance(self.source, QuasiRandom):
            source = QuasiRandom(source.key, range(min(self.for_start, _SOBOL_FOR_START)))
        return Noise(source, self.for_start, scale=self.scale)

    def _key(self, purpose: int) -> tuple[int, int]:
        return self.source.key[0] ^ purpose, self.source.key[1]

    def batch(self, lanes: int, least: bool) -> int:
        """How many steps to make at a time; with `least`, as few as can be. Each stream needs an even count of rows."""
        steps = 1 if least else max(1, _BATCH // (self.width * lanes))
        return steps + any(steps * rows % 2 for rows in (self.m, self.for_bridge, self.for_convolution))

    def bind(
        self, skipped: int, steps: int, dt: float, cells: int, paths: range, batch: int, lanes: int, control: Control
    ) -> Closure:
        """A closure, as a `Source` makes, for `steps` of length dt after those `skipped`, in so many `cells`."""
        source = self.source
        dt = self.scale**2 * dt
        if isinstance(source, QuasiRandom):
            rest = source.dimensions[min(self.for_start, _SOBOL_FOR_START) :]
            closure = replace(source, dimensions=rest, cells=cells).bind(steps, self.width, steps * dt, paths, lanes)
        else:
            closure = source.bind(steps, self.m, steps * dt, paths, lanes)
            rows = self.m
            for purpose, more in ((_BRIDGE, self.for_bridge), (_CONVOLUTION, self.for_convolution)):
                if more:
                    further = normals(self._key(purpose), dt, lanes)
                    scratch = new_rows(batch * self.width + 1, lanes)
                    closure = Closure(_join(), closure, rows, further, more, scratch, lanes)
                    rows += more
        if not self.adjustment or isinstance(source, Replay):
            return closure
        return Closure(
            _adjust(),
            closure,
            *self.adjustment.bind(control, lanes),
            self.adjustment.outputs,
            self.width,
            lanes,
            skipped,
        )


@kernel
def _join(closure: int, target: int, block: int, first: int, count: int) -> None:
    """Write, for each step, the m rows of one source and then `more` of another."""
    _, one, m, other, more, scratch, lanes = fields(closure, 7)
    width = m + more
    for source, size, offset in ((one, m, 0), (other, more, m)):
        in_place = count == width
        made = target + 8 * offset * lanes if in_place else scratch
        invoke(source, made, block, first // width * size, count // width * size)
        for k in range(0 if in_place else count // width):
            copy(scratch + 8 * k * size * lanes, target + 8 * (k * width + offset) * lanes, size * lanes)


@kernel
def _adjust(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, source, adjustment, result, rows, width, lanes, skipped = fields(closure, 8)
    invoke(source, target, block, first, count)
    for k in range(count // width):
        invoke(adjustment, target + 8 * k * width * lanes, skipped + first // width + k, 0, 0)
        copy(result, target + 8 * k * width * lanes, rows * lanes)
