"""The trigonometric functions and their inverses on vectors, each within a few ulp."""

import math

from .elementary import ROUNDER, economised, in_two_chains, polynomial
from .simd import Value, unless

_ALTERNATING = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(24))
_HALF_PI = tuple(map(float.fromhex, ("0x1.921fb54442d18p+0", "0x1.1a62633145c07p-54", "-0x1.f1976b7ed8fbcp-110")))
"""In three parts, which add up to it within 1e-49."""
_FAR = 2.0**30


def _series() -> tuple[list[float], list[float]]:
    """Of cos x and of sin(x) / x, in x^2, for |x| <= pi/4."""
    return [1.0, *economised(_ALTERNATING[2::2], 0, 0.617, 7)], [1.0, *economised(_ALTERNATING[3::2], 0, 0.617, 6)]


def cos_sin(x: Value) -> tuple[Value, Value]:
    """For |x| <= pi/4."""
    square, (of_cos, of_sin) = x * x, _series()
    return polynomial(square, of_cos), x * polynomial(square, of_sin)


def _quarter_turns(x: Value) -> tuple[Value, Value, Value]:
    """The low bits of k, and the cosine and sine of x - k pi/2, for |x| <= _FAR."""
    shifted = x.muladd(2 / math.pi, ROUNDER)
    k, r = shifted - ROUNDER, x
    for part in _HALF_PI:
        r = k.fma(-part, r)
    square, (of_cos, of_sin) = r * r, _series()
    return shifted.bits(), polynomial(square, of_cos), (r * square).muladd(polynomial(square, of_sin[1:]), r)


def _sine(turns: Value, cos: Value, sin: Value) -> Value:
    return ((turns & 1).compare("ne", 0).select(cos, sin).bits() ^ ((turns << 62) & -(2**63))).bits()


def _for_any(x: Value, usual: Value, name: str) -> Value:
    return unless(abs(x).compare("ogt", _FAR), usual, name, x)


def sin(x: Value) -> Value:
    return _for_any(x, x.compare("oeq", 0.0).select(x, _sine(*_quarter_turns(x))), "sin")


def cos(x: Value) -> Value:
    turns, *values = _quarter_turns(x)
    return _for_any(x, _sine(turns + 1, *values), "cos")


def tan(x: Value) -> Value:
    turns, cos, sin = _quarter_turns(x)
    odd = (turns & 1).compare("ne", 0)
    return _for_any(x, x.compare("oeq", 0.0).select(x, odd.select(-cos, sin) / odd.select(sin, cos)), "tan")


def _angle(y: Value, x: Value) -> Value:
    """Of the point (x, y), if that is not the origin and |x| + |y| is finite or only one of them is infinite."""
    a, b = abs(y), abs(x)
    steep, flat = (a * 0.4142).compare("ogt", b), a.compare("ole", b * 0.4142)
    # Turn by the nearest multiple of pi/4. What is left has the tangent t.
    t = flat.select(a, steep.select(-b, a - b)) / flat.select(b, steep.select(a, a + b))
    eighths, left = flat.select(0.0, steep.select(2.0, 1.0)), x.compare("olt", 0.0)
    eighths, t = left.select(4.0 - eighths, eighths), left.select(-t, t)
    square = t * t
    series = economised(tuple((-1) ** n / (2 * n + 1) for n in range(1, 26)), 0, 0.1716, 11)
    small = (t * square).muladd(in_two_chains(square, square * square, series), eighths * (_HALF_PI[1] / 2))
    return eighths.muladd(_HALF_PI[0] / 2, t + small).intrinsic("copysign", y)


def arctan(x: Value) -> Value:
    return _angle(x, x.like(1.0))


def arctan2(y: Value, x: Value) -> Value:
    size = abs(x) + abs(y)
    return unless(size.compare("olt", 1e-300) | size.compare("oeq", math.inf), _angle(y, x), "atan2", y, x)


def _other_side(x: Value) -> Value:
    return ((1.0 - x) * (x + 1.0)).intrinsic("sqrt")


def arcsin(x: Value) -> Value:
    return _angle(x, _other_side(x))


def arccos(x: Value) -> Value:
    return _angle(_other_side(x), x)
