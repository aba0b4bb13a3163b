"""Brownian increments from randomised Sobol points.

A Brownian bridge turns the points into the increments over a few long intervals, where most of the
variance lies. Pseudo-random numbers fill each interval step by step, given its sum. So memory is
bounded, however many steps and components there are.

The bridge gives Sobol's best coordinate to W(T). That suits a phi of the last state. One of the whole path, such as an
average, is served better by the path's principal components (Acworth, Broadie and Glasserman, 1998).
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import program_of
from ..._compiler.tracing.trace import Trace
from ..._compiler.vectors.kernels import copy, doubles, fields, invoke, kernel, words
from ..._compiler.vectors.native import Closure, Control, new_rows, routine
from ..._compiler.vectors.quantile import normal_quantile
from ..._compiler.vectors.simd import LANES, ROW, Code, Value
from ..._compiler.vectors.store import stored
from ..._compiler.writing.program import Program
from .philox import normals
from .sources import Source

DIMENSIONS = 256
REPLICATES = 16
_MOST_PATHS = Source.MOST_PATHS
_ROUNDS = 3
_WIDTH = 16
"""Numbers that are scrambled together. More would not fit in the registers."""
_MOST_COMPONENTS = 64
"""Principal ones. They cost as many products for each interval, and finer details are as well left to the bridge."""


@functools.cache
def _directions(bits: int) -> np.ndarray:
    """SciPy's Sobol generators for the first 2**bits points: (bits, DIMENSIONS), with their digits reversed."""
    table = stored(f"Sobol {DIMENSIONS} {bits} {scipy.__version__}", lambda: _from_scipy(bits).tobytes())
    return np.frombuffer(table, np.int64).reshape(bits, DIMENSIONS).copy()


def _from_scipy(bits: int) -> np.ndarray:
    from scipy.stats import qmc  # This takes a second, which the store spares later processes.

    engine = qmc.Sobol(DIMENSIONS, scramble=False, bits=32)

    table = np.empty((bits, DIMENSIONS), np.int64)
    for k in range(bits):  # In Gray-code order, point 2**(k + 1) - 1 is generator k alone.
        table[k] = engine.fast_forward(2 ** (k + 1) - 1 - engine.num_generated).random(1)[0] * 2**32
    return np.asarray(sum(((table >> j) & 1) << (31 - j) for j in range(32)))


@functools.cache
def _scramble_source() -> str:
    """Turns rows of reversed Sobol digits into normals, in place.

    In sums and products a bit depends only on lower ones, so on reversed digits they act as a nested
    scramble, after Owen (1995) and Laine and Karras (2011). The random sum makes each point uniform.
    """
    code = Code()
    out, count, randomness, _ = code.arguments

    def scramble(i: Value) -> None:
        numbers = [randomness.word(i * (3 * _ROUNDS) + k) for k in range(3 * _ROUNDS)]

        def part(j: Value) -> None:
            x = (at := out + i * ROW + j * (8 * _WIDTH)).load("i64", _WIDTH)
            for a, b, c in zip(numbers[::3], numbers[1::3], numbers[2::3]):
                x = x * (a | 1) + b
                x = x ^ (x * (c << 1))
            # The top 52 bits, as the midpoint of one of 2**52 equal cells of (0, 1).
            at.store(((x.intrinsic("bitreverse") >> 12) | (1023 << 52)).bits() - (1 - 2.0**-53))

        code.loop(0, LANES // _WIDTH, part)

    def invert(j: Value) -> None:
        (at := out + j * (8 * _WIDTH)).store(normal_quantile(at.load(width=_WIDTH)))

    code.loop(0, count, scramble)
    code.loop(0, count * (LANES // _WIDTH), invert)
    return str(code)


@functools.lru_cache(maxsize=64)
def _bisections(intervals: int) -> np.ndarray:
    """The order in which a Brownian bridge halves so many intervals: rows (start, middle, end), the longest first."""
    spans = [(0, intervals)]
    cuts = []
    for start, end in spans:
        if end - start > 1:
            cuts.append((start, middle := (start + end) // 2, end))
            spans += [(start, middle), (middle, end)]
    return np.array(cuts, np.int64)


@functools.lru_cache(maxsize=16)
def _rotation(n: int, m: int) -> Program:
    """The program that turns normal numbers for n principal components of m motions into those of their bridges.

    The components' increments are the columns of a cosine transform. The bridge's normal numbers are Haar's transform
    of the increments. Both are orthogonal, so the law stays the same.
    """
    odd = 2 * np.arange(n) + 1
    increments = np.cos(np.outer(odd, odd) * (math.pi / (4 * n + 2))) * (2 / math.sqrt(2 * n + 1))
    W = np.vstack([np.zeros(n), increments.cumsum(axis=0)])
    halves = ((2 * W[middle] - W[start] - W[end]) / math.sqrt(end - start) for start, middle, end in _bisections(n))
    matrix = scipy.sparse.kron(np.array([W[n] / math.sqrt(n), *halves]), scipy.sparse.eye_array(m), "csr")
    given = Trace().leaf("feed", (n * m,))
    return program_of(given.trace.linear(matrix, given))


@dataclass(frozen=True, eq=False)
class QuasiRandom(Source):
    """Randomisations of these `dimensions` of Sobol's sequence. Its bridge passes through the ends of equal `cells`."""

    dimensions: range = range(DIMENSIONS)
    cells: int = 1
    principal: bool = False
    """Whether the first coordinates go to principal components. That needs a single cell."""
    replicates = REPLICATES

    def bind(self, steps: int, m: int, T: float, paths: range, lanes: int) -> Closure:
        """Bind as any `Source` does, but the `lanes` must be those of a whole block."""
        available = len(self.dimensions)
        bisections = max(0, (available // (m * self.cells)).bit_length() - 1)
        intervals = self.cells * math.gcd(steps // self.cells, 2**bisections)
        size = intervals * m
        used = min(size, available)
        randomness = np.random.PCG64(self.key).random_raw(REPLICATES * used * 3 * _ROUNDS)
        # A view, so its rows are still DIMENSIONS apart.
        directions = _directions(max(12, paths.stop.bit_length()))[:, self.dimensions.start :]
        sources = normals(self.key, 1.0), Closure(routine(_scramble_source()))
        arrays = randomness, directions, np.array([T]), new_rows(2 * size + 1), _bisections(intervals)
        n = min(intervals, _MOST_COMPONENTS) if self.principal and self.cells == 1 and intervals > 1 else 0
        rotation = _rotation(n, m).bind(Control()) if n else (0, 0)
        return Closure(_increments(), *sources, *arrays, len(directions), steps, m, intervals, used, *rotation, n * m)


@kernel
def _increments(closure: int, target: int, block: int, first: int, count: int) -> None:
    """At a block's first row, find W at the ends of the intervals. Then fill in the steps that are asked for."""
    _, pseudo, scramble, randomness, table, T_at, scratch, cuts, bits, steps, m, intervals, used = fields(closure, 13)
    rotate, rotated, components = fields(closure + 8 * 13, 3)
    T = doubles(T_at)[0]
    size = intervals * m
    sums = scratch + size * ROW
    if first == 0:
        replicate, point = divmod(block * LANES, _MOST_PATHS)
        directions = words(table)
        digits = words(scratch)
        for i in range(used):
            x = 0
            for k in range(bits):
                x ^= directions[k * DIMENSIONS + i] * (point >> k & 1)
            digits[i * LANES], filled, k = x, 1, 0
            while filled < LANES:
                for p in range(filled):
                    digits[i * LANES + filled + p] = digits[i * LANES + p] ^ directions[k * DIMENSIONS + i]
                filled = 2 * filled
                k = k + 1
        invoke(scramble, scratch, used, randomness + replicate * used * 24 * _ROUNDS, 0)
        invoke(pseudo, scratch + used * ROW, block, 2 * steps * m, size - used)
        if components:
            invoke(rotate, scratch, 0, 0, 0)
            copy(rotated, scratch, components * LANES)
        for j in range(m * LANES):
            doubles(sums)[j] = math.sqrt(T) * doubles(scratch)[j]
        for k in range(intervals - 1):
            start, middle, end = fields(cuts + 24 * k, 3)
            share = (end - middle) / (end - start)
            spread = math.sqrt(T * (middle - start) * share / intervals)
            left = doubles(sums + start * m * ROW)
            right = doubles(sums + middle * m * ROW)
            normal = doubles(scratch + (k + 1) * m * ROW)
            for j in range(m * LANES):
                right[j] = left[j] * share - spread * normal[j]
                left[j] -= right[j]

    length = steps // intervals
    if length > 1:
        invoke(pseudo, target, block, first, count)
    for k in range(count // m):
        interval, done = divmod(first // m + k, length)
        share = 1 / (length - done)
        spread = math.sqrt(T / steps * (1 - share))
        dW = doubles(target + k * m * ROW)
        rest = doubles(sums + interval * m * ROW)
        for j in range(m * LANES):
            dW[j] = share * rest[j] + spread * dW[j]
            rest[j] -= dW[j]
