"""Sources of Brownian increments.

A source's closure takes (address, block, first row, number of rows) and writes the increments of that
block of paths there. Row ``step * m + i`` belongs to Brownian motion i. Rows are made in pairs: the first
row must be even, and there must be room for one row more than is asked for.
"""

from __future__ import annotations

import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler import elementary
from .._compiler.native import Closure, doubles, invoke, kernel, new_rows, routine, rows, words
from .._compiler.simd import LANES, ROW, Code, Value

_LOW = 2**32 - 1
_PAIRS = LANES // 2
_TAIL_CELLS = 2.0**20
_DRAWN = 2**127


def seed_of(rng: Any) -> int:
    """An integer that, passed as `rng`, repeats the run (Scientific Python's SPEC 7)."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    try:
        return _draw(np.random.default_rng(rng))
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be None, a non-negative integer or a NumPy Generator, but is {rng!r}.") from None


def _draw(generator: np.random.Generator) -> int:
    return int.from_bytes(generator.bytes(16), "little") | _DRAWN


def stream_key(seed: int, *stream: int) -> tuple[int, int]:
    """Philox's key for one of a seed's independent streams."""
    # Drawn seeds stand for themselves and others go through a generator: rng=1 and rng=default_rng(1) agree.
    entropy = seed if seed >= _DRAWN else _draw(np.random.default_rng(seed))
    low, high = np.random.SeedSequence(entropy, spawn_key=stream).generate_state(2)
    return int(low), int(high)


def round_keys(key: tuple[int, int]) -> np.ndarray:
    return (np.array(key) + np.arange(10)[:, None] * np.array([0x9E3779B9, 0xBB67AE85])) & _LOW


def philox(counter: list[Value], keys: Value) -> list[Value]:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). Only the low half of each lane is meaningful."""
    a, b, c, d = counter
    for r in range(10):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        k0, k1 = (keys.word(2 * r + i).splat(a.width) for i in range(2))
        a, b, c, d = (second >> 32) ^ b ^ k0, second, (first >> 32) ^ d ^ k1, first
    return [a, b, c, d]


def rotate(radius: Value, angle_bits: Value) -> tuple[Value, Value]:
    """The second half of Box and Muller's method: a point at this radius, and at an angle from 32 bits."""
    # Thirty bits place the angle in a quarter of the circle, and the other two choose which.
    cos, sin = elementary.cos_sin(elementary.low_word(angle_bits, 2 - 2**31, _LOW - 3) * (math.pi / 2**33))
    radius = (radius.bits() ^ (angle_bits << 63)).bits()
    swap = (angle_bits & 2).compare("ne", 0)
    return radius * swap.select(sin, cos), radius * swap.select(cos, sin)


@functools.cache
def _normals_source() -> str:
    """Philox's counter is (pair of rows, pair of paths); paths p and p + 16 of a block form a pair.

    Its four words give four normals. Thirty-two bits would cut the tails at 6.8, so a radius above 4.1
    takes 32 more bits from a second counter. The tails then reach 9.5.
    """
    code = Code()
    out, block, first, count = code.arguments
    keys, variance = code.closure.word(1), code.closure.word(2).word(0, "double").splat(_PAIRS)
    pair = (block * _PAIRS).splat(_PAIRS) + code.closure.word(3).load("i64", _PAIRS)

    def draw(index: Value) -> list[Value]:
        return philox([index.splat(_PAIRS), (index >> 32).splat(_PAIRS), pair, pair >> 32], keys)

    def halves(i: Value) -> tuple[Value, Value]:
        return out + i * ROW, out + (i * ROW + ROW // 2)

    def in_tail(cell: Value) -> Value:
        return cell.compare("olt", _TAIL_CELLS)

    def fill(i: Value, tails: Value) -> list[Value]:
        a, b, c, d = draw((first >> 1) + i)
        for row, radius_bits, angle_bits in ((i * 2, a, b), (i * 2 + 1, c, d)):
            cell = elementary.low_word(radius_bits, 0.5)
            tails = tails | in_tail(cell).any()
            for half, value in zip(halves(row), (cell, angle_bits)):
                half.store(value)
        return [tails]

    def refine(i: Value) -> None:
        cell = halves(i)[0].load(width=_PAIRS)

        def add_bits() -> None:
            within = elementary.low_word(draw((first + i) | 2**62)[0], 0.5) * 2.0**-32
            halves(i)[0].store(in_tail(cell).select(cell - 0.5 + within, cell))

        code.when(in_tail(cell).any(), add_bits)

    def square_radius(i: Value) -> None:
        left = halves(i)[0]
        left.store(elementary.log_of_normal(left.load(width=_PAIRS), 32.0) * (variance * -2.0))

    def finish(i: Value) -> None:
        left, right = halves(i)
        x, y = rotate(left.load(width=_PAIRS).intrinsic("sqrt"), right.load("i64", _PAIRS))
        left.store(x)
        right.store(y)

    # Separate short loops keep their constants in registers. The second is seldom entered.
    (tails,) = code.loop(0, (count + 1) >> 1, fill, [code.constant(0, "i1", 0)])
    code.when(tails, lambda: code.loop(0, count, refine))
    code.loop(0, count, square_radius)
    code.loop(0, count, finish)
    return str(code)


def normals(key: tuple[int, int], variance: float) -> Closure:
    return Closure(routine(_normals_source()), round_keys(key), np.array([variance]), np.arange(_PAIRS))


@dataclass(frozen=True)
class PseudoRandom:
    """Increments that depend on the key and on the path's number alone."""

    key: tuple[int, int]
    replicates = 1

    def bind(self, steps: int, m: int, T: float, paths: range) -> Closure:
        return normals(self.key, T / steps)


@dataclass(frozen=True, eq=False)
class Replay:
    """The given increments of the task's paths, of shape (paths, steps, m)."""

    dW: np.ndarray
    key: tuple[int, int]
    """For a scheme that needs more than the increments."""
    replicates = 1

    def bind(self, steps: int, m: int, T: float, paths: range) -> Closure:
        return Closure(_replay(), np.ascontiguousarray(self.dW, float), paths.start, len(paths), steps * m)


@kernel()
def _replay(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, given, start, paths, length = words(closure, 5)
    dW, out = doubles(given, paths * length), rows(target, count)
    for p in range(LANES):
        path = block * LANES + p - start
        for i in range(count):
            out[i, p] = dW[path * length + first + i] if 0 <= path < paths else 0.0


def joined(first: Closure, m: int, second: Closure, more: int, batch: int) -> Closure:
    """A source with m + `more` rows a step, for up to `batch` steps at a time, which must be even.

    The rows of `first` stay what they are alone, so a scheme that needs more numbers sees the same increments.
    """
    return Closure(_joined(), first, m, second, more, new_rows(batch * max(m, more) + 1))


@kernel()
def _joined(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, one, m, other, more, scratch = words(closure, 6)
    width = m + more
    for source, size, offset in ((one, m, 0), (other, more, m)):
        invoke(source, scratch, block, first // width * size, count // width * size)
        for k in range(count // width):
            made = doubles(scratch + k * size * ROW, size * LANES)
            out = doubles(target + (k * width + offset) * ROW, size * LANES)
            for j in range(size * LANES):
                out[j] = made[j]
