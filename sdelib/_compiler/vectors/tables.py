"""Constant data of a routine, and vector code that searches and reads it."""

import numpy as np

from .simd import LANES, Value


class Pool:
    """Numbers that a routine finds through its closure. They are not part of its code, which so serves other values."""

    def __init__(self, address: Value) -> None:
        self._address, self._parts, self._size = address, [np.zeros(0, np.int64)], 0
        self._known: dict[int, tuple[np.ndarray, int]] = {}

    def __call__(self, values: np.ndarray) -> Value:
        """The address of these floats or integers."""
        if id(values) not in self._known:
            words = values.astype(float if values.dtype.kind == "f" else np.int64).ravel().view(np.int64)
            gap = -self._size % 8 if words.size >= 8 else 0  # Start on a cache line.
            self._known[id(values)] = values, self._size + gap
            self._parts += [np.zeros(gap, np.int64), words]
            self._size += gap + words.size
        return self._address + 8 * self._known[id(values)][1]

    def numbers(self, *values: float) -> list[Value]:
        address = self(np.array(values, float))
        return [address.word(i, "double") for i in range(len(values))]

    def contents(self) -> np.ndarray:
        """With room for a vector that starts at the last number."""
        raw = np.zeros(self._size + LANES + 8, np.int64)
        words = raw[-raw.ctypes.data % 64 // 8 :]
        np.concatenate(self._parts, out=words[: self._size])
        return words


def search(pool: Pool, knots: np.ndarray, x: Value) -> Value:
    """``np.searchsorted(knots, x, side="right")``, as floats."""
    code, n = x.code, len(knots)

    def bisect() -> Value:
        rounds = n.bit_length()
        padded, steps = pool(np.append(knots, np.full(2**rounds - n, np.inf))), pool(8 << np.arange(rounds)[::-1])

        def halve(i: Value, below: Value) -> list[Value]:
            further = below + steps.word(i)
            return [x.compare("olt", (padded - 8).gather(further)).select(below, further)]

        (found,) = code.loop(0, rounds, halve, [code.constant(0, "i64", x.width)])
        return (((found >> 3) | (1075 << 52)).bits() - 2.0**52).at_most(pool.numbers(n)[0])

    with np.errstate(all="ignore"):
        density = (n - 1) / (knots[-1] - knots[0])
        offset = 1 - knots[0] * density
        doubt = abs(knots * density + offset - np.arange(1, n + 1)).max() + 1e-15 * (n + abs(offset))
    if not doubt < 1e-4:
        return bisect()
    # On an even grid, arithmetic finds the cell of any x that is not right beside a knot.
    scale, shift, last, sure = pool.numbers(density, offset, n + 0.5, 0.5 - doubt)
    place = x.muladd(scale, shift).at_least(0.5)
    place = place.compare("olt", last).select(place, last)
    cell = place.intrinsic("floor")
    return code.when(abs(place - cell - 0.5).compare("ogt", sure).any(), bisect, cell)


def lookup(pool: Pool, table: np.ndarray, row: Value) -> Value:
    """``table[row]``, for whole numbers as floats."""
    return pool(table).gather(row.index(pool.numbers(len(table) - 1)[0]) * 8)
