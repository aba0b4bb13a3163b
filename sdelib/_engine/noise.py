"""Sources of Brownian increments.

A source's closure takes (address, block, first row, number of rows) and writes the increments of that
block of paths there. Row ``step * m + i`` belongs to Brownian motion i. Rows are made in pairs: the first
row must be even, and there must be room for one row more than is asked for. With one lane, a block is a path.
"""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._compiler.vectors import elementary, trigonometric
from .._compiler.vectors.native import Closure, doubles, invoke, kernel, new_rows, routine, words
from .._compiler.vectors.simd import LANES, ROW, Code, Value
from .._equation.attempts import current
from .march import copy

_LOW = 2**32 - 1
_M0, _M1 = 0xD2511F53, 0xCD9E8D57
_PAIRS = LANES // 2
_TAIL = 2.0**-12
_DRAWN = 2**127


def seed_of(rng: Any) -> int:
    """An integer that, passed as `rng`, repeats the run (Scientific Python's SPEC 7)."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    return _drawn_seeds(rng, 1)[0]


def seeds_of(rng: Any, repeats: int) -> list[int]:
    """One for each repeat: those given, or those of that many calls in a row with one generator."""
    if repeats == 1:
        return [seed_of(rng)]
    if not isinstance(rng, tuple | list):
        return _drawn_seeds(rng, repeats)
    seeds = [_checks.count("Each entry of rng", seed, least=0, most=2**1000) for seed in rng]
    if not len(set(seeds)) == len(seeds) == repeats:
        raise ValueError(f"With repeats={repeats}, rng must be one seed or {repeats} different ones, but is {rng!r}.")
    return seeds


def _drawn_seeds(rng: Any, count: int) -> list[int]:
    attempt = current()
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be None, a non-negative integer or a NumPy Generator, but is {rng!r}.") from None
    attempt.seeds = attempt.seeds or [_draw(generator) for _ in range(count)]
    return attempt.seeds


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


def philox(counter: list[Value], keys: list[Value]) -> list[Value]:
    """Philox4x32 (Salmon, Moraes, Dror and Shaw, 2011), with a round for each pair of `keys`.

    Only the low half of each lane is meaningful. Words that are the same in all lanes may be scalars.
    """
    a, b, c, d = counter
    for k0, k1 in zip(keys[::2], keys[1::2]):
        first, second = (a & _LOW) * _M0, (c & _LOW) * _M1
        a, b, c, d = (second >> 32) ^ (b ^ k0), second, (first >> 32) ^ (d ^ k1), first
    return [a, b, c, d]


def keys_at(address: Value) -> list[Value]:
    """Those of `round_keys`. Loaded as if they could change, they stay in registers."""
    return [(address + 8 * i).load("i64", 0) for i in range(20)]


def rotate(radius: Value, angle_bits: Value) -> tuple[Value, Value]:
    """The second half of Box and Muller's method: a point at this radius, and at an angle from 32 bits."""
    # Thirty bits place the angle in a quarter of the circle, and the other two choose which.
    centred = ((angle_bits & (_LOW - 3)) | (1075 << 52)).bits() - (2.0**52 + 2**31 - 2)
    cos, sin = trigonometric.cos_sin(centred * (math.pi / 2**33))
    radius = (radius.bits() ^ (angle_bits << 63)).bits()
    swap = (angle_bits & 2).compare("ne", 0)
    return radius * swap.select(sin, cos), radius * swap.select(cos, sin)


def _cell(bits: Value) -> Value:
    """The low 32 bits as the midpoint of one of 2**32 equal cells of (0, 1)."""
    return ((bits & _LOW) | (1043 << 52)).bits() - (2.0**20 - 2.0**-33)


def _in_tail(cell: Value) -> Value:
    return cell.compare("olt", _TAIL)


def _refined(cell: Value, row: Value, pair: tuple[Value, Value], keys: list[Value]) -> Value:
    """Thirty-two bits would cut the tails at 6.8, so a radius above 4.1 takes 32 more. The tails then reach 9.5."""

    def add_bits() -> Value:
        within = _cell(philox([row, (row | 2**62) >> 32, *pair], keys)[0]) * 2.0**-32
        return _in_tail(cell).select(cell - 2.0**-33 + within, cell)

    return cell.code.when(_in_tail(cell).any(), add_bits, cell)


def _squared_radius(cell: Value, variance: Value) -> Value:
    return elementary.rough_log(cell) * (variance * -2.0)


@functools.cache
def _source_for_a_block() -> str:
    """Philox's counter is (pair of rows, pair of paths), and its four words give their four normals.

    Paths p and p + 16 of a block form a pair.
    """
    code = Code()
    out, block, first, count = code.arguments
    keys, variance = keys_at(code.closure.word(1)), code.closure.word(2).word(0, "double")
    pair = code.integers(range(_PAIRS)) + block * _PAIRS, (block * _PAIRS) >> 32
    start, stop = first >> 1, (first + count + 1) >> 1

    def halves(i: Value) -> tuple[Value, Value]:
        return out + i * ROW, out + (i * ROW + ROW // 2)

    def fill_while_the_high_word_is(high: Value, least: Value) -> list[Value]:
        # In the first two rounds, each product depends on the paths alone or on the rows alone.
        of_paths = (pair[0] & _LOW) * _M1
        next_of_paths = (((of_paths >> 32) ^ (high ^ keys[0])) & _LOW) * _M0
        for_a, for_c = of_paths ^ keys[2], (next_of_paths >> 32) ^ keys[3]
        later = [key.splat(_PAIRS) for key in keys[4:]]

        def fill(index: Value, least: Value) -> list[Value]:
            of_rows = (index & _LOW) * _M0
            next_of_rows = (((of_rows >> 32) ^ pair[1] ^ keys[1]) & _LOW) * _M1
            a, b, c, d = philox([for_a ^ (next_of_rows >> 32), next_of_rows, for_c ^ of_rows, next_of_paths], later)
            for row, radius_bits, angle_bits in ((index * 2 - first, a, b), (index * 2 + 1 - first, c, d)):
                least = least.at_most(cell := _cell(radius_bits))
                for half, value in zip(halves(row), (cell, angle_bits)):
                    half.store(value)
            return [least]

        return code.loop(start.intrinsic("smax", high << 32), stop.intrinsic("smin", (high + 1) << 32), fill, [least])

    def each_radius(change: Callable[[Value, Value], Value]) -> None:
        code.loop(0, count, lambda i: halves(i)[0].store(change(halves(i)[0].load(width=_PAIRS), first + i)))

    def finish(i: Value) -> None:
        left, right = halves(i)
        x, y = rotate(left.load(width=_PAIRS).intrinsic("sqrt"), right.load("i64", _PAIRS))
        left.store(x)
        right.store(y)

    # Separate short loops keep their constants in registers. The second is seldom entered.
    none = code.constant(_TAIL, width=_PAIRS)
    (least,) = code.loop(start >> 32, (stop >> 32) + 1, fill_while_the_high_word_is, [none])
    code.when(_in_tail(least).any(), lambda: each_radius(lambda cell, row: _refined(cell, row, pair, keys)))
    each_radius(lambda cell, row: _squared_radius(cell, variance))
    code.loop(0, count, finish)
    return str(code)


@functools.cache
def _source_for_one_path() -> str:
    """The same numbers, with neighbouring rows in a vector."""
    code = Code()
    out, path, first, count = code.arguments
    keys, variance = keys_at(code.closure.word(1)), code.closure.word(2).word(0, "double")
    number = (path >> 5) * _PAIRS + (path & (_PAIRS - 1))
    pair, interleaved = (number, number >> 32), [k + 8 * odd for k in range(8) for odd in (0, 1)]

    def sixteen(i: Value) -> None:
        index, rows = code.integers(range(8)) + ((first >> 1) + i * 8), code.integers(range(16)) + (first + i * 16)
        a, b, c, d = philox([index, index >> 32, *pair], keys)
        radius = _squared_radius(_refined(_cell(a.shuffle(c, interleaved)), rows, pair, keys), variance)
        x, y = rotate(radius.intrinsic("sqrt"), b.shuffle(d, interleaved))
        (out + i * 128).store((path & _PAIRS).compare("eq", 0).select(x, y))

    code.loop(0, (count + 15) >> 4, sixteen)
    return str(code)


def normals(key: tuple[int, int], variance: float, lanes: int = LANES) -> Closure:
    source = _source_for_a_block() if lanes > 1 else _source_for_one_path()
    return Closure(routine(source), round_keys(key), np.array([variance]))


@dataclass(frozen=True)
class PseudoRandom:
    """Increments that depend on the key and on the path's number alone."""

    key: tuple[int, int]
    replicates = 1

    def bind(self, steps: int, m: int, T: float, paths: range, lanes: int = LANES) -> Closure:
        return normals(self.key, T / steps, lanes)


@dataclass(frozen=True, eq=False)
class Replay:
    """The given increments of the task's paths, of shape (paths, steps, m)."""

    dW: np.ndarray
    key: tuple[int, int]
    """For a scheme that needs more than the increments."""
    replicates = 1

    def bind(self, steps: int, m: int, T: float, paths: range, lanes: int = LANES) -> Closure:
        return Closure(_replay(), np.ascontiguousarray(self.dW, float), paths.start, len(paths), steps * m, lanes)


@kernel()
def _replay(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, given, start, paths, length, lanes = words(closure, 6)
    dW, out = doubles(given, paths * length), doubles(target, count * lanes)
    for p in range(lanes):
        path = block * lanes + p - start
        for i in range(count):
            out[i * lanes + p] = dW[path * length + first + i] if 0 <= path < paths else 0.0


def joined(first: Closure, m: int, second: Closure, more: int, batch: int, lanes: int) -> Closure:
    """A source with m + `more` rows a step, for up to `batch` steps at a time, which must be even.

    The rows of `first` stay what they are alone, so a scheme that needs more numbers sees the same increments.
    """
    return Closure(_joined(), first, m, second, more, new_rows(batch * max(m, more) + 1, lanes), lanes)


@kernel()
def _joined(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, one, m, other, more, scratch, lanes = words(closure, 7)
    width = m + more
    for source, size, offset in ((one, m, 0), (other, more, m)):
        invoke(source, scratch, block, first // width * size, count // width * size)
        for k in range(count // width):
            made = doubles(scratch + k * size * lanes * 8, size * lanes)
            out = doubles(target + (k * width + offset) * lanes * 8, size * lanes)
            for j in range(size * lanes):
                out[j] = made[j]


def mixed(source: Closure, mixer: tuple[Closure, np.ndarray], m: int, width: int, lanes: int) -> Closure:
    """A source whose first m rows in each step of `width` have gone through a bound program, as its feed."""
    return Closure(_mixed(), source, *mixer, m * lanes, width, lanes)


@kernel()
def _mixed(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, source, mixer, result, size, width, lanes = words(closure, 7)
    invoke(source, target, block, first, count)
    for k in range(count // width):
        invoke(mixer, target + 8 * k * width * lanes, 0, 0, 0)
        copy(result, target + 8 * k * width * lanes, size)
