"""Exponentials, logarithms, powers and hyperbolic functions on vectors, each within a few ulp.

Arguments that a formula does not serve, such as those near overflow, go to the C library through `unless`.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .native import converts_long_integers
from .simd import Value, from_c_library, unless

# ln 2 in two parts; the first has so few bits that its product with an exponent is exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_LOG2_E = Fraction("1.4426950408889634073599246810018921374266")
_LOG10_E = Fraction("0.4342944819032518276511289189166050822944")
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
    """The same with half the wait: the even and the odd powers are summed side by side."""
    return polynomial(square, coefficients[1::2]).muladd(x, polynomial(square, coefficients[::2]))


def _reduced(x: Value) -> tuple[Value, Value, Value]:
    """For |x| <= 708: 2**k, k and x - k _LN2_HIGH, for the k that is nearest to x / ln 2."""
    shifted = x.muladd(1 / math.log(2), ROUNDER + 1023)
    k = shifted - (ROUNDER + 1023)
    return (shifted.bits() << 52).bits(), k, k.muladd(-_LN2_HIGH, x)


def _expm1_of_small(high: Value, low: Value) -> Value:
    r = high + low
    square = r * r
    return high + in_two_chains(r, square, _exp_tail(10)).muladd(square, low)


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
    return x.code.either(abs(x).compare("ogt", 0.34).any(), anywhere, lambda: polynomial(x, series))


def exp2(x: Value) -> Value:
    shifted = x + (ROUNDER + 1023)
    rest = x - (shifted - (ROUNDER + 1023))
    usual = (_expm1_of_small(rest * _LN2_HIGH, rest * _LN2_LOW) + 1.0) * (shifted.bits() << 52).bits()
    return unless(abs(x).compare("ogt", 1020.0), usual, "exp2", x)


def _expm1(x: Value) -> Value:
    scale, k, high = _reduced(x)
    r = k.muladd(-_LN2_LOW, high)
    square = r * r
    return in_two_chains(r, square, _exp_tail(11)).muladd(square, r).muladd(scale, scale - 1.0)


def expm1(x: Value) -> Value:
    return unless(x.compare("ogt", 708.0), _expm1(x.at_least(-40.0)).intrinsic("copysign", x), "expm1", x)


def sinh(x: Value) -> Value:
    e = _expm1(abs(x))
    return unless(abs(x).compare("ogt", 708.0), ((e + e / (e + 1.0)) * 0.5).intrinsic("copysign", x), "sinh", x)


def cosh(x: Value) -> Value:
    e = _expm1(abs(x)) + 1.0
    return unless(abs(x).compare("ogt", 708.0), e.muladd(0.5, 0.5 / e), "cosh", x)


def tanh(x: Value) -> Value:
    e = _expm1(abs(x + x).at_most(40.0))
    return (e / (e + 2.0)).intrinsic("copysign", x)


def _split(x: Value, exponent_shift: Value | None) -> tuple[Value, Value]:
    """2**52 k and m, with x / 2**exponent_shift = 2**k m and m between the square roots of a half and of two."""
    exponent = (x.bits() - _SQRT_HALF) & -(2**52)
    if converts_long_integers():
        k = exponent.cast("sitofp", "double")
    else:
        k = (((exponent + _ONE) >> 52) | (1127 << 52)).bits() - (2.0**52 + 1023) * 2.0**52
    return k if exponent_shift is None else k - exponent_shift * 2.0**52, (x.bits() - exponent).bits()


def rough_log(x: Value) -> Value:
    """For finite positive x that is not subnormal, within three ulp. Its bits are part of what a seed means."""
    k, m = _split(x, None)
    s = (m - 1.0) / (m + 1.0)  # log m = 2 artanh s
    return k.muladd(math.log(2) / 2**52, s * polynomial(s * s, [2.0, *_artanh_tail(1)]))


def _log_near_one(m: Value) -> Value:
    """The same series, arranged so that the division's error touches only a correction."""
    f = m - 1.0
    s = f / (m + 1.0)
    square = s * s
    return s.muladd(square.muladd(in_two_chains(square, square * square, _artanh_tail(1)), -f), f)


def _log_of_normal(x: Value, exponent_shift: Value | None = None) -> Value:
    k, m = _split(x, exponent_shift)
    return k.muladd(_LN2_HIGH / 2**52, k.muladd(_LN2_LOW / 2**52, _log_near_one(m)))


def _at_the_ends(x: Value, logarithm: Value) -> Value:
    logarithm = x.compare("olt", math.inf).select(logarithm, x)
    return x.compare("oeq", 0.0).select(-math.inf, x.compare("olt", 0.0).select(math.nan, logarithm))


def _made_normal(x: Value) -> tuple[Value, Value]:
    tiny = x.compare("olt", _SMALLEST_NORMAL)
    return tiny.select(x * 2.0**54, x), tiny.select(54.0, 0.0)


def log(x: Value) -> Value:
    return _at_the_ends(x, _log_of_normal(*_made_normal(x)))


def _long_log(x: Value, exponent_shift: Value | None = None) -> tuple[Value, Value, Value]:
    """The logarithm to about 58 bits, in a large and a small part; and the term of it that has only 53."""
    k, m = _split(x, exponent_shift)
    f = m - 1.0
    s = f / (m + 1.0)
    twice, square = s + s, s * s
    tail = s * square * in_two_chains(square, square * square, [2 / 3, *_artanh_tail(2)])
    lost = (-s).fma(f, f - twice)  # The division's remainder.
    whole = k * (_LN2_HIGH / 2**52)
    high = whole + twice
    return high, tail + (k.muladd(_LN2_LOW / 2**52, (-s).muladd(lost, lost)) + ((whole - high) + twice)), tail


def _log_times(factor: Fraction, x: Value) -> Value:
    """Nearly always the nearest float, and so exact at the powers of the base."""
    high, low, _ = _long_log(*_made_normal(x))
    small = low.muladd(float(factor), high * float(factor - Fraction(float(factor))))
    return _at_the_ends(x, high.fma(float(factor), small))


log2, log10 = functools.partial(_log_times, _LOG2_E), functools.partial(_log_times, _LOG10_E)


def log1p(x: Value) -> Value:
    u = x + 1.0
    return _at_the_ends(u, (_log_of_normal(u) + (x - (u - 1.0)) / u).intrinsic("copysign", x))


def arcsinh(x: Value) -> Value:
    a, square = abs(x), x * x
    usual = log1p(a + square / ((square + 1.0).intrinsic("sqrt") + 1.0)).intrinsic("copysign", x)
    return unless(a.compare("ogt", 1e150), usual, "asinh", x)


def arccosh(x: Value) -> Value:
    t = x.compare("olt", 1.0).select(math.nan, x - 1.0)
    return unless(x.compare("ogt", 1e150), log1p(t + t.muladd(t, t + t).intrinsic("sqrt")), "acosh", x)


def arctanh(x: Value) -> Value:
    a = abs(x)
    return (log1p((a + a) / (1.0 - a)) * 0.5).intrinsic("copysign", x)


def _power_of_any(x: Value, y: Value, usual: Value, served: Value) -> Value:
    """`usual` is right where it is `served`, if x is positive, finite and not subnormal."""
    served = served & (x.bits() - (1 << 52)).compare("ult", 2046 << 52)

    def with_special_cases() -> Value:
        # Many models keep meeting these two, so they are spared the C library.
        fractional = y.compare("one", y.intrinsic("floor"))
        zero = x.compare("oeq", 0.0) & y.compare("ogt", 0.0) & fractional
        nan = x.compare("ult", 0.0) & x.compare("une", -math.inf) & fractional
        return unless((served | zero | nan) ^ 1, zero.select(0.0, nan.select(math.nan, usual)), "pow", x, y)

    return x.code.when((served ^ 1).any(), with_special_cases, usual)


def power(x: Value, y: Value) -> Value:
    high, low, tail = _long_log(x)
    product = y * high
    rest = y.muladd(low, y.fma(high, -product))
    scale, k, r = _reduced(total := product + rest)
    small = _expm1_of_small(r, k.muladd(-_LN2_LOW, rest - (total - product)))
    served = abs(total).compare("olt", 700.0) & abs(y * tail).compare("olt", 0.25)
    return _power_of_any(x, y, small.muladd(scale, scale), served)


def small_power(x: Value, y: Value) -> Value:
    """For |y| <= 3, which magnifies the error of an ordinary logarithm too little to matter."""

    def formula() -> tuple[Value, Value]:
        k, m = _split(x, None)
        log_m, k = _log_near_one(m), k * 2.0**-52
        shifted = log_m.muladd(1 / math.log(2), k).muladd(y, ROUNDER + 1023)
        whole, scale = shifted - (ROUNDER + 1023), (shifted.bits() << 52).bits()
        r = log_m.muladd(y, k.fma(y, -whole) * math.log(2))
        square = r * r
        return in_two_chains(r, square, _exp_tail(10)).muladd(square, r).muladd(scale, scale), whole

    def anywhere() -> Value:
        usual, whole = formula()
        return _power_of_any(x, y, usual, abs(whole).compare("olt", 1000.0))

    # Deciding first frees the registers that a later test would hold. Both ways give the same bits.
    extreme = x.compare("ult", 2.0**-330) | x.compare("ugt", 2.0**330)
    return x.code.either(extreme.any(), anywhere, lambda: formula()[0])


def whole_power(x: Value, n: int) -> Value:
    """For n > 1, by squaring with twice the digits."""
    high, low = x, x.like(0.0)
    for bit in bin(n)[3:]:
        square = high * high
        high, low = square, (high + high).muladd(low, high.fma(high, -square))
        if bit == "1":
            product = high * x
            high, low = product, low.muladd(x, high.fma(x, -product))
    return abs(high).compare("olt", math.inf).select(high + low, high).intrinsic("copysign", high)


def cbrt(x: Value) -> Value:
    a = abs(x)
    y = exp(_log_of_normal(a) * (1 / 3))
    square = y * y
    excess = y.fma(y, -square).muladd(y, square.fma(y, -a))
    usual = (y - excess / (square * 3.0)).intrinsic("copysign", x)
    return unless(a.compare("olt", 1e-290) | a.compare("ogt", 1e290), usual, "cbrt", x)


def hypot(x: Value, y: Value) -> Value:
    usual = x.muladd(x, y * y).intrinsic("sqrt")
    rare = usual.compare("ugt", 1e150) | usual.compare("olt", 1e-140) & (abs(x) + abs(y)).compare("one", 0.0)
    return unless(rare, usual, "hypot", x, y)


def fmod(x: Value, y: Value) -> Value:
    """Exact. The rounded quotient is right or one too large, and either way the remainder is a float."""
    a, b = abs(x), abs(y)
    rest = (-(quotient := (a / b).intrinsic("floor"))).fma(b, a)
    usual = rest.compare("olt", 0.0).select(rest + b, rest).intrinsic("copysign", x)
    return unless(quotient.compare("oge", 2.0**52) | b.compare("oeq", math.inf), usual, "fmod", x, y)


erf, erfc = functools.partial(from_c_library, "erf"), functools.partial(from_c_library, "erfc")
