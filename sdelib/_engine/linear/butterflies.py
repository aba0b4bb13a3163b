"""Complex vectors in registers, and the short Fourier transforms of which a long one is made."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._compiler.vectors.native import has_wide_vectors
from ..._compiler.vectors.simd import Value

SHIFT = 3 if has_wide_vectors() else 2
WIDTH = 2**SHIFT
"""Numbers in one of the CPU's vectors."""
HALF, ROW = 8 * WIDTH, 16 * WIDTH
"""Bytes in a row's real parts, and in the whole row."""


class Complex(NamedTuple):
    re: Value
    im: Value

    @classmethod
    def at(cls, address: Value, width: int = WIDTH) -> "Complex":
        """A row; or with the width zero, one number in all its places."""
        parts = (address.load(width=width), (address + 8 * max(width, 1)).load(width=width))
        return cls(*(part if width else part.splat(WIDTH) for part in parts))

    def store(self, address: Value) -> None:
        address.store(self.re)
        (address + HALF).store(self.im)

    def real_of_product(self, other: Sequence[Value | float]) -> Value:
        return self.re.muladd(other[0], -(self.im * other[1]))

    def times(self, other: Sequence[Value | float]) -> "Complex":
        return Complex(self.real_of_product(other), self.re.muladd(other[1], self.im * other[0]))

    def turned(self, k: int, n: int) -> "Complex":
        """Multiply by e^{-2 pi i k / n}, for less than half a turn."""
        if 4 * k in (0, n):
            return Complex(self.im, -self.re) if k else self
        return self.times((math.cos(2 * math.pi * k / n), -math.sin(2 * math.pi * k / n)))

    def plus_minus(self, other: "Complex") -> tuple["Complex", "Complex"]:
        return Complex(self.re + other.re, self.im + other.im), Complex(self.re - other.re, self.im - other.im)


def butterfly(z: Sequence[Complex], n: int) -> list[Complex]:
    """The transform of length n, written out. Entries beyond `z` are zero."""
    if len(z) == 1:
        return [z[0]] * n
    if n % 2 == 0:
        even = butterfly(z[::2], n // 2)
        odd = butterfly(z[1::2], n // 2)
        low, high = zip(*(a.plus_minus(b.turned(k, n)) for k, (a, b) in enumerate(zip(even, odd))))
        return [*low, *high]
    pairs = [z[j].plus_minus(z[n - j]) if n - j < len(z) else (z[j], z[j]) for j in range(1, min(n // 2 + 1, len(z)))]
    result = [z[0]] * n
    zero = z[0].re.like(0.0)
    for k in range(n // 2 + 1):
        cosines = z[0]
        sines = Complex(zero, zero)
        for j, (total, gap) in enumerate(pairs, 1):
            c, s = (f(2 * math.pi * (j * k % n) / n) for f in (math.cos, math.sin))
            cosines = Complex(total.re.muladd(c, cosines.re), total.im.muladd(c, cosines.im))
            sines = Complex(gap.im.muladd(s, sines.re), gap.re.muladd(-s, sines.im))
        result[k], result[-k] = cosines.plus_minus(sines) if k else (cosines, cosines)
    return result


def transposed(vectors: Sequence[Value]) -> list[Value]:
    """`WIDTH` vectors, as a square matrix."""
    result = list(vectors)
    for bit in (1 << k for k in range(SHIFT)):
        lanes = [(lane & ~bit) + WIDTH * bool(lane & bit) for lane in range(WIDTH)]
        for i in (i for i in range(WIDTH) if not i & bit):
            a = result[i]
            b = result[i + bit]
            result[i], result[i + bit] = a.shuffle(b, lanes), a.shuffle(b, [lane + bit for lane in lanes])
    return result
