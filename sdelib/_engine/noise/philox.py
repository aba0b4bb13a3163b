"""Pseudo-random normal numbers, from Philox's counters by Box and Muller's method, in vector code."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._compiler.vectors import elementary, trigonometric
from ..._compiler.vectors.native import Closure, routine
from ..._compiler.vectors.simd import LANES, ROW, Code, Value

_LOW = 2**32 - 1
_M0, _M1 = 0xD2511F53, 0xCD9E8D57
_PAIRS = LANES // 2
_TAIL = 2.0**-12
_KEY_SCHEDULE = np.outer(np.arange(10), [0x9E3779B9, 0xBB67AE85])


def round_keys(key: tuple[int, int]) -> np.ndarray:
    return (_KEY_SCHEDULE + key) & _LOW


def philox(counter: list[Value], keys: list[Value]) -> list[Value]:
    """Philox4x32 (Salmon, Moraes, Dror and Shaw, 2011), with a round for each pair of `keys`.

    Only the low half of each lane is meaningful. Words that are the same in all lanes may be scalars.
    """
    a, b, c, d = counter
    for k0, k1 in zip(keys[::2], keys[1::2]):
        first = (a & _LOW) * _M0
        second = (c & _LOW) * _M1
        a = (second >> 32) ^ (b ^ k0)
        b = second
        c = (first >> 32) ^ (d ^ k1)
        d = first
    return [a, b, c, d]


def keys_at(address: Value) -> list[Value]:
    """Load the `round_keys` from this address. Loaded as if they could change, they stay in registers."""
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
    """Add 32 bits to a cell whose radius is above 4.1. Without them the tails would end at 6.8, and not at 9.5."""

    def add_bits() -> Value:
        within = _cell(philox([row, (row | 2**62) >> 32, *pair], keys)[0]) * 2.0**-32
        return _in_tail(cell).select(cell - 2.0**-33 + within, cell)

    return cell.code.when(_in_tail(cell).any(), add_bits, lambda: cell)


def _squared_radius(cell: Value, variance: Value) -> Value:
    return elementary.rough_log(cell) * (variance * -2.0)


@functools.cache
def _source_for_a_block() -> str:
    """Code for the normals of a block. Philox's counter is (pair of rows, pair of paths), and gives their four.

    Paths p and p + 16 of a block form a pair.
    """
    code = Code()
    out, block, first, count = code.arguments
    keys = keys_at(code.closure.word(1))
    variance = code.closure.word(2).word(0, "double")
    pair = code.integers(range(_PAIRS)) + block * _PAIRS, (block * _PAIRS) >> 32
    start = first >> 1
    stop = (first + count + 1) >> 1

    def halves(i: Value) -> tuple[Value, Value]:
        return out + i * ROW, out + (i * ROW + ROW // 2)

    def fill_while_the_high_word_is(high: Value, least: Value) -> list[Value]:
        # In the first two rounds, each product depends on the paths alone or on the rows alone.
        of_paths = (pair[0] & _LOW) * _M1
        next_of_paths = (((of_paths >> 32) ^ (high ^ keys[0])) & _LOW) * _M0
        for_a = of_paths ^ keys[2]
        for_c = (next_of_paths >> 32) ^ keys[3]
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
    """Code for the normals that a path has in its block, but with neighbouring rows in a vector."""
    code = Code()
    out, path, first, count = code.arguments
    keys = keys_at(code.closure.word(1))
    variance = code.closure.word(2).word(0, "double")
    number = (path >> 5) * _PAIRS + (path & (_PAIRS - 1))
    pair = (number, number >> 32)
    interleaved = [k + 16 * odd for k in range(16) for odd in (0, 1)]

    def draw(i: Value) -> None:
        index = code.integers(range(16)) + ((first >> 1) + i * 16)
        a, b, c, d = philox([index, index >> 32, *pair], keys)
        (out + i * 256).store(((a & _LOW) | (b << 32)).shuffle((c & _LOW) | (d << 32), interleaved))

    def finish(i: Value) -> None:
        bits = (out + i * 256).load("i64", 32)
        rows = code.integers(range(32)) + (first + i * 32)
        radius = _squared_radius(_refined(_cell(bits), rows, pair, keys), variance)
        x, y = rotate(radius.intrinsic("sqrt"), bits >> 32)
        (out + i * 256).store((path & _PAIRS).compare("eq", 0).select(x, y))

    for stage in (draw, finish):
        code.loop(0, (count + 31) >> 5, stage)
    return str(code)


def normals(key: tuple[int, int], variance: float, lanes: int = LANES) -> Closure:
    """A closure, as a `Source` makes, that writes independent normal numbers."""
    source = _source_for_a_block() if lanes > 1 else _source_for_one_path()
    return Closure(routine(source), round_keys(key), np.array([variance]))
