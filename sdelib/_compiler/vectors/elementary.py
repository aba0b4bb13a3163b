"""The exponential, the logarithm, powers, tanh and the remainder on vectors, each within a few ulp.

Rarer functions are left to the C library. Arguments that a formula does not serve, such as those near overflow, go
there too, through `unless`.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .simd import Value, unless

# ln 2 in two parts; the first has so few bits that its product with an exponent is exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_ONE = 1023 << 52
_SQRT_HALF = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022
ROUNDER = 1.5 * 2**52
"""Adding this rounds to an integer, and leaves that in the low bits."""


@functools.cache
def economised(taylor: tuple[float, ...], low: float, high: float, terms: int) -> list[float]:
    """A shorter polynomial that is as good on [low, high], by dropping Chebyshev terms."""
    excess = Polynomial((0.0,) * terms + taylor[terms:]).convert(domain=[low, high], kind=Chebyshev)
    return (excess.truncate(terms).convert(kind=Polynomial).coef + np.array(taylor[:terms])).tolist()


def _exp_tail(terms: int) -> list[float]:
    """(e^r - 1 - r) / r^2 for |r| <= ln(2) / 2."""
    return economised(tuple(1 / math.factorial(n) for n in range(2, 18)), -0.347, 0.347, terms)


def _artanh_tail(first: int) -> list[float]:
    """2 artanh(s) from the power 2 * first + 1 on, over that power, as a polynomial in s^2."""
    return economised(tuple(2 / (2 * n + 1) for n in range(first, first + 14)), 0, 0.0295, 7)


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule, with the constant term first."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.muladd(x, coefficient)
    return total


def in_two_chains(x: Value, square: Value, coefficients: Sequence[float]) -> Value:
    """Evaluate a polynomial with half the wait, by summing its even and its odd powers side by side."""
    return polynomial(square, coefficients[1::2]).muladd(x, polynomial(square, coefficients[::2]))


def _reduced(x: Value) -> tuple[Value, Value, Value]:
    """Return 2**k, k and x - k _LN2_HIGH, for the k that is nearest to x / ln 2. It needs |x| <= 708."""
    shifted = x.muladd(1 / math.log(2), ROUNDER + 1023)
    k = shifted - (ROUNDER + 1023)
    return (shifted.bits() << 52).bits(), k, k.muladd(-_LN2_HIGH, x)


def exp(x: Value) -> Value:
    series = [1.0, 1.0, *_exp_tail(10)]

    def anywhere() -> Value:
        inside = x.at_most(710.0).at_least(-746.0)
        shifted = inside.muladd(1 / math.log(2), ROUNDER + 2 * 1023)
        k = shifted - (ROUNDER + 2 * 1023)
        r = k.muladd(-_LN2_LOW, k.muladd(-_LN2_HIGH, inside))
        # 2**k in two factors, so that overflow and gradual underflow come out right.
        half = shifted.bits() >> 1
        return polynomial(r, series) * (half << 52).bits() * ((shifted.bits() - half) << 52).bits()

    # Many an argument is so small that k is zero. Both ways then give the same bits.
    return x.code.when(abs(x).compare("ogt", 0.34).any(), anywhere, lambda: polynomial(x, series))


def _expm1(x: Value) -> Value:
    scale, k, high = _reduced(x)
    r = k.muladd(-_LN2_LOW, high)
    square = r * r
    return in_two_chains(r, square, _exp_tail(11)).muladd(square, r).muladd(scale, scale - 1.0)


def expm1(x: Value) -> Value:
    return unless(x.compare("ogt", 708.0), _expm1(x.at_least(-40.0)).intrinsic("copysign", x), "expm1", x)


def tanh(x: Value) -> Value:
    e = _expm1(abs(x + x).at_most(40.0))
    return (e / (e + 2.0)).intrinsic("copysign", x)


def _split(x: Value) -> tuple[Value, Value]:
    """2**52 k and m, with x = 2**k m and m between the square roots of a half and of two."""
    exponent = (x.bits() - _SQRT_HALF) & -(2**52)
    # By its bits, since only AVX-512 and NEON can convert a vector of long integers, and AVX-512 gains nothing by it.
    k = (((exponent + _ONE) >> 52) | (1127 << 52)).bits() - (2.0**52 + 1023) * 2.0**52
    return k, (x.bits() - exponent).bits()


def rough_log(x: Value) -> Value:
    """The logarithm within three ulp, of a finite positive x that is not subnormal."""
    k, m = _split(x)
    s = (m - 1.0) / (m + 1.0)  # log m = 2 artanh s
    return k.muladd(math.log(2) / 2**52, s * polynomial(s * s, [2.0, *_artanh_tail(1)]))


def log(x: Value) -> Value:
    subnormal = x.compare("olt", _SMALLEST_NORMAL)
    k, m = _split(subnormal.select(x * 2.0**54, x))
    k = k - subnormal.select(54 * 2.0**52, 0.0)
    f = m - 1.0
    s = f / (m + 1.0)  # log m = 2 artanh s, arranged so that the division's error touches only a correction.
    log_m = s.muladd((s * s).muladd(polynomial(s * s, _artanh_tail(1)), -f), f)
    usual = k.muladd(_LN2_HIGH / 2**52, k.muladd(_LN2_LOW / 2**52, log_m))
    usual = x.compare("olt", math.inf).select(usual, x)
    return x.compare("oeq", 0.0).select(-math.inf, x.compare("olt", 0.0).select(math.nan, usual))


def power(x: Value, y: Value) -> Value:
    """The logarithm is found to about 58 bits, as `high` + `low`, since y magnifies its error."""
    k, m = _split(x)
    f = m - 1.0
    s = f / (m + 1.0)
    twice = s + s
    square = s * s
    tail = s * square * in_two_chains(square, square * square, [2 / 3, *_artanh_tail(2)])
    lost = (-s).fma(f, f - twice)  # The division's remainder.
    whole = k * (_LN2_HIGH / 2**52)
    high = whole + twice
    low = tail + (k.muladd(_LN2_LOW / 2**52, (-s).muladd(lost, lost)) + ((whole - high) + twice))

    product = y * high
    rest = y.muladd(low, y.fma(high, -product))
    total = product + rest
    scale, k, r = _reduced(total)
    small = k.muladd(-_LN2_LOW, rest - (total - product))
    square = (r + small) * (r + small)
    usual = (r + in_two_chains(r + small, square, _exp_tail(10)).muladd(square, small)).muladd(scale, scale)
    normal = (x.bits() - (1 << 52)).compare("ult", 2046 << 52)
    served = normal & abs(total).compare("olt", 700.0) & abs(y * tail).compare("olt", 0.25)
    zero = x.bits().compare("eq", 0) & y.compare("ogt", 0.0)  # Many models keep meeting this one.
    return unless((served | zero) ^ 1, zero.select(0.0, usual), "pow", x, y)


def whole_power(x: Value, n: int) -> Value:
    """The power x**n for n > 1, by squaring with twice the digits."""
    high = x
    low = x.like(0.0)
    for bit in bin(n)[3:]:
        square = high * high
        high, low = square, (high + high).muladd(low, high.fma(high, -square))
        if bit == "1":
            product = high * x
            high, low = product, low.muladd(x, high.fma(x, -product))
    return abs(high).compare("olt", math.inf).select(high + low, high).intrinsic("copysign", high)


def fmod(x: Value, y: Value) -> Value:
    """Exact. The rounded quotient is right or one too large, and either way the remainder is a float."""
    a = abs(x)
    b = abs(y)
    rest = (-(quotient := (a / b).intrinsic("floor"))).fma(b, a)
    usual = rest.compare("olt", 0.0).select(rest + b, rest).intrinsic("copysign", x)
    return unless(quotient.compare("oge", 2.0**52) | b.compare("oeq", math.inf), usual, "fmod", x, y)
