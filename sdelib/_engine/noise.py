"""Sources of Brownian increments.

A source's closure takes (address, block, first row, number of rows) and writes the increments of that
block of paths there. Row ``step * m + i`` belongs to Brownian motion i.
"""

from __future__ import annotations

import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler import elementary
from .._compiler.native import Closure, doubles, kernel, routine, rows, words
from .._compiler.simd import LANES, ROW, Code, Value

_LOW = 2**32 - 1
_PAIRS = LANES // 2
_DRAWN = 2**127


def seed_of(rng: Any) -> int:
    """An integer that, passed as `rng`, repeats the run (Scientific Python's SPEC 7)."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    try:
        return _draw(np.random.default_rng(rng))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a NumPy Generator, but is {rng!r}."
        ) from None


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


def box_muller(radius_bits: Value, angle_bits: Value) -> tuple[Value, Value]:
    """Two independent standard normals. The radius has 52 bits, so the tails reach 8.5."""
    radius = (elementary.log_of_normal(elementary.unit_interval(radius_bits)) * -2.0).intrinsic("sqrt")
    cos, sin = elementary.cos_sin((elementary.unit_interval(angle_bits) - 0.5) * (math.pi / 2))
    # The angle covers a quarter of the circle, and two spare bits choose which.
    radius = (radius.bits() ^ (angle_bits << 63)).bits()
    swap = (angle_bits & 2).compare("ne", 0)
    return radius * swap.select(sin, cos), radius * swap.select(cos, sin)


@functools.cache
def _normals_source() -> str:
    """Philox's counter is (row, pair of paths). Paths p and p + 16 of a block form a pair."""
    code = Code()
    out, block, first, count = code.arguments
    keys, scale = code.closure.word(1), code.closure.word(2).word(0, "double").splat(_PAIRS)
    pair = (block * _PAIRS).splat(_PAIRS) + code.closure.word(3).load("i64", _PAIRS)

    def halves(i: Value) -> tuple[Value, Value]:
        return out + i * ROW, out + (i * ROW + ROW // 2)

    def draw_bits(i: Value) -> None:
        row = (first + i).splat(_PAIRS)
        a, b, c, d = philox([row, row >> 32, pair, pair >> 32], keys)
        for address, bits in zip(halves(i), ((a << 32) | (b & _LOW), (c << 32) | (d & _LOW))):
            address.store(bits)

    def transform(i: Value) -> None:
        addresses = halves(i)
        for address, normal in zip(addresses, box_muller(*(a.load("i64", _PAIRS) for a in addresses))):
            address.store(normal * scale)

    # Two short loops keep more independent work in flight than one long one.
    code.loop(0, count, draw_bits)
    code.loop(0, count, transform)
    return str(code)


def normals(key: tuple[int, int], scale: float) -> Closure:
    return Closure(routine(_normals_source()), round_keys(key), np.array([scale]), np.arange(_PAIRS))


@dataclass(frozen=True)
class PseudoRandom:
    """Increments that depend on the key and on the path's number alone."""

    key: tuple[int, int]
    replicates = 1

    def bind(self, steps: int, m: int, T: float, paths: range) -> Closure:
        return normals(self.key, math.sqrt(T / steps))


@dataclass(frozen=True, eq=False)
class Replay:
    """The given increments of the task's paths, of shape (paths, steps, m)."""

    dW: np.ndarray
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
