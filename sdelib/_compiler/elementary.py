"""Elementary functions on vectors, without branches or calls. Each is within a few ulp of NumPy or SciPy."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .simd import Value

# ln 2 in two parts; the first has so few bits that its product with an exponent is exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_ONE = 1023 << 52
_SQRT_HALF = 0x3FE6A09E667F3BCD


def _economised(taylor: list[float], low: float, high: float, terms: int) -> list[float]:
    """A shorter polynomial that is as good on [low, high], by dropping Chebyshev terms."""
    excess = Polynomial([0.0] * terms + taylor[terms:]).convert(domain=[low, high], kind=Chebyshev)
    return (excess.truncate(terms).convert(kind=Polynomial).coef + np.array(taylor[:terms])).tolist()


_ALTERNATING = [(-1) ** (n // 2) / math.factorial(n) for n in range(24)]
_COS = [1.0, *_economised(_ALTERNATING[2::2], 0, 0.617, 7)]
_SIN = [1.0, *_economised(_ALTERNATING[3::2], 0, 0.617, 6)]
_EXP = [1.0, 1.0, *_economised([1 / math.factorial(n) for n in range(2, 18)], -0.347, 0.347, 10)]
_ARTANH = [2.0, *_economised([2 / (2 * n + 3) for n in range(14)], 0, 0.0295, 7)]


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule, with the constant term first."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.muladd(x, coefficient)
    return total


def unit_interval(bits: Value) -> Value:
    """The top 52 bits as a midpoint of one of 2**52 equal cells of (0, 1)."""
    return ((bits >> 12) | _ONE).bits() - (1 - 2.0**-53)


def low_word(bits: Value, offset: float, mask: int = 2**32 - 1) -> Value:
    """The low 32 bits, or those of `mask`, as a number plus `offset`: one half, or a whole number."""
    return ((bits & mask) | (1075 << 52)).bits() - (2.0**52 - offset)


def exp(x: Value) -> Value:
    x = x.compare("ogt", 710.0).select(710.0, x)
    x = x.compare("olt", -746.0).select(-746.0, x)
    # Adding 1.5 * 2**52 rounds to an integer and leaves it in the low bits, here with two exponent biases.
    shift = 1.5 * 2**52 + 2 * 1023
    shifted = x.muladd(1 / math.log(2), shift)
    k = shifted - shift
    r = k.muladd(-_LN2_LOW, k.muladd(-_LN2_HIGH, x))
    series = polynomial(r, _EXP)
    # 2**k in two factors, so that overflow and gradual underflow come out right.
    half = shifted.bits() >> 1
    return series * (half << 52).bits() * ((shifted.bits() - half) << 52).bits()


def log_of_normal(x: Value, exponent_shift: Value | float = 0.0) -> Value:
    """log(x / 2**exponent_shift), for finite positive x that is not subnormal."""
    bits = x.bits() + (_ONE - _SQRT_HALF)
    k = ((bits >> 52) | (1075 << 52)).bits() - (exponent_shift + (2.0**52 + 1023))
    m = ((bits & (2**52 - 1)) + _SQRT_HALF).bits()
    s = (m - 1.0) / (m + 1.0)  # log m = 2 artanh s
    return k.muladd(math.log(2), s * polynomial(s * s, _ARTANH))


def log(x: Value) -> Value:
    tiny = x.compare("olt", 2.0**-1022)
    result = log_of_normal(tiny.select(x * 2.0**54, x), tiny.select(54.0, 0.0))
    result = x.compare("olt", math.inf).select(result, x)
    return x.compare("oeq", 0.0).select(-math.inf, x.compare("olt", 0.0).select(math.nan, result))


def cos_sin(x: Value) -> tuple[Value, Value]:
    """For |x| <= pi/4."""
    x2 = x * x
    return polynomial(x2, _COS), x * polynomial(x2, _SIN)


# Numerators and denominators from M. J. Wichura, Algorithm AS 241, Applied Statistics 37 (1988).
# fmt: off
_CENTRE = (
    (3.387132872796366608, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125,
     45921.953931549871457, 67265.770927008700853, 33430.575583588128105, 2509.0809287301226727),
    (1.0, 42.313330701600911252, 687.1870074920579083, 5394.1960214247511077,
     21213.794301586595867, 39307.89580009271061, 28729.085735721942674, 5226.495278852854561),
)
_TAIL = (
    (1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055, 3.64784832476320460504,
     1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833, 7.7454501427834140764e-4),
    (1.0, 2.05319162663775882187, 1.6763848301838038494, 0.68976733498510000455,
     0.14810397642748007459, 0.0151986665636164571966, 5.475938084995344946e-4, 1.05075007164441684324e-9),
)
_FAR_TAIL = (
    (6.6579046435011037772, 5.4637849111641143699, 1.7848265399172913358, 0.29656057182850489123,
     0.026532189526576123093, 0.0012426609473880784386, 2.71155556874348757815e-5, 2.01033439929228813265e-7),
    (1.0, 0.59983220655588793769, 0.13692988092273580531, 0.0148753612908506148525,
     7.868691311456132591e-4, 1.8463183175100546818e-5, 1.4215117583164458887e-7, 2.04426310338993978564e-15),
)
# fmt: on


def normal_quantile(u: Value) -> Value:
    """For u from `unit_interval`."""
    q = u - 0.5
    size = q.intrinsic("fabs")
    r = (-log_of_normal(u.like(0.5) - size)).intrinsic("sqrt")
    central, far = size.compare("ole", 0.425), r.compare("ogt", 5.0)
    x = (-q).muladd(q, 0.180625)
    top, bottom = (
        central.select(polynomial(x, a), far.select(polynomial(r - 5.0, c), polynomial(r - 1.6, b)))
        for a, b, c in zip(_CENTRE, _TAIL, _FAR_TAIL)
    )
    return (central.select(size, 1.0) * top / bottom).intrinsic("copysign", q)
