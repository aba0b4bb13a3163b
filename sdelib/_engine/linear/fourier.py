"""The fast Fourier transform as vector code, for the sums y_k = Re(after_k sum_j w_j x_j e^{-2 pi i j (k + s/2) / N}).

With the right real weights w and whole shift s, these are all the sine, cosine and Hartley transforms. A *row* is a
vector of complex numbers: the same entry of several columns, or if there is only one, neighbouring entries. SciPy's
transforms use narrower vectors, and on the benchmark's grids took 1.8 to 5 times as long, with AVX2.
"""

import functools
import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from ..._compiler.vectors.native import Closure, new_rows, routine
from ..._compiler.vectors.simd import Code, Value
from ..._compiler.vectors.tables import Pool
from .butterflies import HALF, ROW, WIDTH, Complex, butterfly, transposed

_REGISTERS = {8: (10, 1), 4: (5, 9)}
"""For each width of a CPU's vectors: the largest radix that fits its registers, and the cost of a larger one."""
_LARGEST_RADIX, _PRIMES = 16, 2 * 3 * 5 * 7 * 11 * 13
"""A length can be cut into such radices only if it divides a power of that product."""
_PASS = 2.5
"""The cost of loading, turning and storing a number once more, in units of one halving of the length."""
_MARGIN = 2
"""Vectors to either side of a folded line's sums."""

Way = Literal["plain", "paired", "folded", "chirped"]
"""Two real columns can be *paired* as one complex one, or one be *folded* into its even and its odd entries. The sum at
the mirrored frequency then tells them apart. A *chirped* transform is Bluestein's convolution, which has any length."""


@functools.lru_cache(maxsize=2**14)
def _passes(n: int, width: int = WIDTH) -> tuple[float, tuple[int, ...]]:
    """The cheapest radices with the product n, and their cost for each entry. It is infinite for a large prime."""
    options: list[tuple[float, tuple[int, ...]]] = [(0.0 if n == 1 else math.inf, ())]
    largest, spill = _REGISTERS[width]
    for radix in (r for r in range(2, _LARGEST_RADIX + 1) if n % r == 0):
        twos = radix & -radix
        rest, later = _passes(n // radix, width)
        own = _PASS + math.log2(twos) + radix // twos // 2 + spill * (radix > largest)
        options.append((rest + own, (radix, *later)))
    return min(options)


@functools.lru_cache(maxsize=256)
def plan(n: int, period: int, columns: int, width: int = WIDTH) -> tuple[float, int, Way]:
    """Plan n sums. Return the cost of each, the length to transform, and the way."""

    def cost(length: int, more: float = 0) -> float:
        return (_passes(length, width)[0] + more) * length / n

    unit = width**2 if columns == 1 else 1
    multiples = range(-(-(2 * n - 1) // unit) * unit, 3 * n + unit, unit)
    lengths = (length for length in multiples if not pow(_PRIMES, length.bit_length(), length))
    options: list[tuple[float, int, Way]] = [(2 * cost(length), length, "chirped") for length in lengths]
    if period % unit == 0:
        options.append(
            (cost(period) / 2, period, "paired") if columns >= 2 * width else (cost(period), period, "plain")
        )
    if columns == 1 and period % (2 * unit) == 0 and n <= period // 2 + 1:
        options.append((cost(period // 2, 2 * _PASS), period // 2, "folded"))
    return min(options)


def turns(numerator: np.ndarray | int, denominator: int) -> np.ndarray:
    """e^{-2 pi i numerator / denominator}, for integers. Whole turns are taken out exactly."""
    return np.exp(-2j * np.pi * ((numerator + denominator // 2) % denominator - denominator // 2) / denominator)


def _table(numbers: np.ndarray, width: int) -> np.ndarray:
    """Lay out complex numbers as `Complex.at` reads them."""
    padded = np.pad(numbers.ravel(), (0, -numbers.size % width)).reshape(-1, width)
    table = new_rows(2 * len(padded), width)
    table[::2] = padded.real
    table[1::2] = padded.imag
    return table


def _order(rows: int) -> np.ndarray:
    """Where the passes leave each row, in bytes."""
    return ROW * np.arange(rows, dtype=np.int64).reshape(_passes(rows)[1]).T.ravel()


class Sums:
    """Maps an array of shape (n, columns) to one of shape (columns, n). There is one column, or at least eight."""

    def __init__(self, period: int, shift: int, weights: np.ndarray, after: np.ndarray, columns: int) -> None:
        n = len(weights)
        kernel = np.zeros(1, complex)
        further = np.zeros(1)
        before = weights * turns(shift * np.arange(n), 2 * period)
        _, length, way = plan(n, period, columns)
        if way == "chirped":  # jk = (j^2 + k^2 - (k - j)^2) / 2. The inverse is the conjugate of a forward transform.
            chirp = turns(np.arange(n) ** 2, 2 * period)
            kernel = np.fft.fft(np.concatenate([chirp, np.zeros(length + 1 - 2 * n), chirp[:0:-1]]).conj()) / length
            before = before * chirp
            after = (after * chirp).conj()
        elif way == "paired":
            after = after / 2
            further = _order(length)[(-np.arange(n) - shift) % length]
        elif way == "folded":  # The kernel weighs the sum at the mirrored frequency.
            odd = -1j * turns(2 * np.arange(n) + shift, 2 * period)
            before = turns(shift * np.arange(-(-n // 2)), period)
            further = np.pad(weights, (0, 2 * WIDTH))
            after, kernel = after * (1 + odd) / 2, (after * (1 - odd) / 2).conj()
        width = WIDTH if columns == 1 else 1
        self._fields: list[np.ndarray | int] = [
            *(_table(factors, width) for factors in (before, after, kernel)),
            further,
            int(shift),
        ]
        self._shape = (n, columns, length, way)
        self._rows = 2 * length // width + 2 * _MARGIN

    def bind(self) -> Closure:
        """Make a closure that takes the addresses of the two arrays. Each needs room for a vector beyond its end."""
        source, data = _written(*self._shape)
        return Closure(routine(source), data, new_rows(self._rows, 2 * WIDTH), *self._fields)


@functools.lru_cache(maxsize=32)
def _written(n: int, columns: int, length: int, way: Way) -> tuple[str, np.ndarray]:
    writer = _Writer(n, columns, length, way)
    if columns > 1:
        writer.code.loop(0, -(-columns // writer.together), writer.some_columns)
    else:
        writer.folded_line() if way == "folded" else writer.line()
    return str(writer.code), writer.pool.contents()


class _Writer:
    def __init__(self, n: int, columns: int, length: int, way: Way) -> None:
        self.n = n
        self.columns = columns
        self.chirped = way == "chirped"
        self.code = Code()
        self.width = WIDTH if columns == 1 else 0
        self.rows: int = length // (self.width or 1)
        self.used: int = -(-n // (self.width or 1))
        """The rows that are transformed, and those among them that hold entries of x or y."""
        self.together = WIDTH * (1 + (way == "paired"))
        data, self.work, self.before, self.after, self.kernel = map(self.code.closure.word, range(1, 6))
        self.further, self.shift = map(self.code.closure.word, (6, 7))
        """If paired, `further` has the places of the mirrored rows; and if folded, the weights."""
        self.pool = Pool(data)
        self.second = self.work + self.rows * ROW
        self.radices = _passes(self.rows)[1]
        self.order = self.pool(_order(self.rows))

    def weight(self, table: Value, row: Value) -> Complex:
        return Complex.at(table + row * (16 * max(self.width, 1)), self.width)

    def passes(self, work: Value, load: Callable[[Value], Complex], used: int, stage: int = 0) -> None:
        """Transform the rows that `load` gives, of which only the first are `used`. They end up out of `order`.

        All later passes are in place, and finish one part before the next, which so stays in the cache.
        """
        radix = self.radices[stage]
        length = math.prod(self.radices[stage:])
        part = length // radix
        twiddles = self.pool(turns(np.outer(range(part), range(radix)), length).view(float))

        def one(j: Value) -> None:
            for q, z in enumerate(butterfly([load(j + first) for first in range(0, used, part)], radix)):
                z = z.times(Complex.at(twiddles + (j * radix + q) * 16, 0)) if q and part > 1 else z
                z.store(work + (j + q * part) * ROW)

        def rest(q: Value) -> None:
            own = work + q * (part * ROW)
            self.passes(own, lambda j: Complex.at(own + j * ROW), part, stage + 1)

        self.code.loop(0, part, one)
        if part > 1:
            self.code.loop(0, radix, rest)

    def result(self, work: Value, k: Value) -> Complex:
        return Complex.at(work + self.order.word(k))

    def weighted_x(self, start: Value, stride: int, row: Value) -> Complex:
        """Zeros beyond the end. The memory there may hold anything, so it is not merely multiplied by zero."""
        places = self.code.integers(range(WIDTH) if self.width else [0] * WIDTH) + row * max(self.width, 1)
        row = row.intrinsic("smin", self.used - 1)
        inside = places.compare("slt", self.n)
        weight = self.weight(self.before, row)
        at = start + row * stride
        x, *other = (inside.select((at + 8 * k).load(width=WIDTH), 0.0) for k in range(0, self.together, WIDTH))
        return Complex(x, *other).times(weight) if other else Complex(x * weight.re, x * weight.im)

    def convolved(self, k: Value, z: Complex) -> Complex:
        re, im = z.times(self.weight(self.kernel, k))
        return Complex(re, -im)

    def some_columns(self, tile: Value) -> None:
        """The last may overlap those before, and so may the last few entries."""
        source, target, *_ = self.code.arguments
        first = (tile * self.together).intrinsic("smin", self.columns - self.together)
        self.passes(self.work, functools.partial(self.weighted_x, source + first * 8, 8 * self.columns), self.used)
        if self.chirped:
            self.passes(self.second, lambda k: self.convolved(k, self.result(self.work, k)), self.rows)

        def entry(k: Value) -> tuple[Value, ...]:
            z = self.result(self.second if self.chirped else self.work, k)
            after = self.weight(self.after, k)
            if self.together == WIDTH:
                return (z.real_of_product(after),)
            own = z.times(after)
            mirrored = Complex.at(self.work + self.further.word(k))
            return own.plus_minus(mirrored.times((after.re, -after.im)))[0]

        def some_entries(i: Value) -> None:
            k = (i * WIDTH).intrinsic("smin", self.n - WIDTH)
            parts = zip(*(entry(k + t) for t in range(WIDTH)))
            for column, entries in enumerate(vector for part in parts for vector in transposed(part)):
                (target + ((first + column) * self.n + k) * 8).store(entries)

        self.code.loop(0, -(-self.n // WIDTH), some_entries)

    def line(self) -> None:
        source, target, *_ = self.code.arguments

        def finish(k: Value, z: Complex) -> None:
            (target + k * HALF).store(z.real_of_product(self.weight(self.after, k)))

        self.passes(self.work, functools.partial(self.weighted_x, source, HALF), self.used)
        if self.chirped:
            self.across(self.work, self.rows, lambda k, z: self.convolved(k, z).store(self.second + k * ROW))
            self.passes(self.second, lambda k: Complex.at(self.second + k * ROW), self.rows)
        self.across(self.second if self.chirped else self.work, self.used, finish)

    def folded_line(self) -> None:
        source, target, *_ = self.code.arguments
        length = self.rows * WIDTH
        lanes = self.code.integers(range(2 * WIDTH))
        planes = [self.second + (_MARGIN + k * (self.rows + 2 * _MARGIN)) * HALF for k in (0, 1)]
        last = (self.n - 1) // (2 * WIDTH)

        def load(row: Value) -> Complex:
            inside = (lanes + row * (2 * WIDTH)).compare("slt", self.n)
            row = row.intrinsic("smin", last)
            x, weights = ((start + row * ROW).load(width=2 * WIDTH) for start in (source, self.further))
            x = inside.select(x * weights, 0.0)
            return Complex(*(x.shuffle(x, range(k, 2 * WIDTH, 2)) for k in (0, 1))).times(self.weight(self.before, row))

        def store(k: Value, z: Complex) -> None:
            for plane, part in zip(planes, z):
                (plane + k * HALF).store(part)

        def finish(k: Value) -> None:
            mirror = (length - WIDTH + 1 - self.shift - k * WIDTH) * 8
            z, backwards = ([(plane + at).load(width=WIDTH) for plane in planes] for at in (k * HALF, mirror))
            mirrored = Complex(*(part.shuffle(part, range(WIDTH)[::-1]) for part in backwards))
            own = Complex(*z).real_of_product(self.weight(self.after, k))
            (target + k * HALF).store(own + mirrored.real_of_product(self.weight(self.kernel, k)))

        self.passes(self.work, load, last + 1)
        self.across(self.work, self.rows, store)
        for plane in planes:  # The sums are periodic.
            (plane + 8 * length).store(plane.load(width=WIDTH))
            (plane - HALF).store((plane + 8 * (length - WIDTH)).load(width=WIDTH))
        self.code.loop(0, self.used, finish)

    def across(self, work: Value, used: int, store: Callable[[Value, Complex], None]) -> None:
        """The last pass over one column joins the places of a row. It gives the first rows that are `used`."""
        part = self.rows // WIDTH
        length = self.rows * WIDTH
        places = np.arange(WIDTH)
        coarse = self.pool(turns(np.outer(WIDTH * np.arange(part), places), length).view(float))
        fine = self.pool(_table(turns(np.outer(places, places), length), WIDTH))

        def one(j: Value) -> None:
            parts = zip(*(self.result(work, j * WIDTH + t) for t in range(WIDTH)))
            z = [Complex(*pair) for pair in zip(*map(transposed, parts))]
            for q in range(1, WIDTH):
                z[q] = z[q].times(Complex.at(fine + q * ROW)).times(Complex.at(coarse + (j * WIDTH + q) * 16, 0))
            for first, result in zip(range(0, used, part), butterfly(z, WIDTH)):
                keep = functools.partial(store, j + first, result)
                keep() if first + part <= used else self.code.when(j.compare("slt", used - first), keep)

        self.code.loop(0, part, one)
