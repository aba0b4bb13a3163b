"""The sine and the cosine on vectors, each within a few ulp."""

import math

from .elementary import ROUNDER, economised, polynomial
from .simd import Value, unless

_ALTERNATING = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(24))
_HALF_PI = tuple(map(float.fromhex, ("0x1.921fb54442d18p+0", "0x1.1a62633145c07p-54", "-0x1.f1976b7ed8fbcp-110")))
"""Half of pi in three parts, which add up to it within 1e-49."""
_FAR = 2.0**30


def cos_sin(x: Value) -> tuple[Value, Value]:
    """The cosine and the sine of an x with |x| <= pi/4."""
    square = x * x
    cosine = polynomial(square, [1.0, *economised(_ALTERNATING[2::2], 0, 0.617, 7)])
    return cosine, x * polynomial(square, [1.0, *economised(_ALTERNATING[3::2], 0, 0.617, 6)])


def _turned_sine(x: Value, quarter_turns: int, name: str) -> Value:
    """sin(x + `quarter_turns` pi/2). The C library's function of this `name` serves far from zero."""
    shifted = x.muladd(2 / math.pi, ROUNDER)
    k = shifted - ROUNDER
    rest = x
    for part in _HALF_PI:
        rest = k.fma(-part, rest)
    turns = shifted.bits() + quarter_turns
    size = (turns & 1).compare("ne", 0).select(*cos_sin(rest))
    return unless(abs(x).compare("ogt", _FAR), (size.bits() ^ ((turns << 62) & -(2**63))).bits(), name, x)


def sin(x: Value) -> Value:
    return x.compare("oeq", 0.0).select(x, _turned_sine(x, 0, "sin"))


def cos(x: Value) -> Value:
    return _turned_sine(x, 1, "cos")
