"""The longer formulas of `operations`. Their arguments are probes, so what they compute is recorded."""

import math
from typing import Any, TypeAlias

import numpy as np

Traced: TypeAlias = Any
"""A probe. Its class lies above this module, so it cannot be named here."""


def truth(a: Traced) -> Traced:
    return a if a.dtype == bool else np.not_equal(a, 0)


def power(a: Traced, b: Traced) -> Traced:
    exponent = b.known()
    if exponent is None or b.ndim or not 0 < abs(exponent) <= 64 or exponent % 0.5:
        return a.trace.apply("power", a, b)
    whole, half = divmod(abs(float(exponent)), 1)
    if half and not (exponent == 0.5 and a.ndim):  # Only on arrays does NumPy take that one for a square root.
        a = np.where(a == -math.inf, math.inf, a + 0.0)
    factors = [a.trace.apply("whole_power", a, data=int(whole))] if whole > 3 else [a] * int(whole)
    first, *others = factors + [np.sqrt(a)] * bool(half)
    product = math.prod(others, start=first.copy())
    return product if exponent > 0 else 1 / product


def divide(a: Traced, b: Traced) -> Traced:
    if (c := b.known()) is not None and (abs(np.frexp(c)[0]) == 0.5).all() and (abs(c) > 1e-300).all():
        return a * (1 / c)  # Exact for a power of two, and much faster.
    return a.trace.apply("divide", a, b)


def quotient_and_remainder(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    """Python's: the remainder has the sign of b."""
    rest = np.fmod(a, b)
    wrong_sign = (rest != 0) & ((b < 0) != (rest < 0))
    quotient = (a - rest) / b - wrong_sign
    whole = np.floor(quotient)
    whole = np.where(quotient == 0, np.copysign(0.0, a / b), whole + (quotient - whole > 0.5))
    return np.where(b == 0, a / b, whole), np.copysign(np.where(wrong_sign, rest + b, rest), b)


def logaddexp(a: Traced, b: Traced) -> Traced:
    return np.where(a == b, a + math.log(2), np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))))
