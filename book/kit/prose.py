"""Numbers and counts, in the words that a person would choose for them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np


def verbatim(text: object) -> str:
    """Markdown that shows `text` as it is, whatever it holds."""
    text = " ".join(str(text).split())
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def num(x: float | None, digits: int = 3) -> str:
    """A number, to so many significant digits."""
    if x is None or not math.isfinite(x):
        return "–"
    x = float(f"{x:.{digits}g}") + 0.0  # Zero has no sign.
    if x == 0 or 1e-3 <= abs(x) < 1e5:
        return f"{x:,.{max(0, digits - 1 - math.floor(math.log10(abs(x)))) if x else 0}f}".replace("-", "−")
    mantissa, exponent = f"{x:.{digits - 1}e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{mantissa.replace('-', '−')}×10{raised}".removeprefix("1×")


def plus_minus(value: float | None, stderr: float | None) -> str:
    """With as many decimals as the standard error warrants, and at most four."""
    if value is None or stderr is None or not math.isfinite(value + stderr):
        return "–"
    places = min(4, max(0, -math.floor(math.log10(max(stderr, 1e-9) / 2))))
    return f"{value:.{places}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{stderr:.{places}f}".replace("-", "−")


def interval(value: float, low: float, high: float) -> str:
    """A value with its interval, to two digits; or to three, if two would not tell the ends apart."""
    digits = 2 + (num(low, 2) == num(high, 2))
    return f"{num(value, digits)} ({num(low, digits)} to {num(high, digits)})"


def _known(values: Iterable[float | None] | float) -> np.ndarray:
    array = np.array(list(values) if isinstance(values, Iterable) else [values], float)
    return array[np.isfinite(array)] if np.isfinite(array).any() else np.array([np.nan])


def span(values: Iterable[float | None], digits: int = 2) -> str:
    """From the least to the greatest. Ends of a similar size get the same decimals."""
    known = _known(values)
    low, high = num(known.min(), digits), num(known.max(), digits)
    if known.min() > known.max() / 10 > 0 and re.fullmatch(r"\d+\.\d+", high):
        low = f"{known.min():.{len(high.partition('.')[2])}f}"
    return low if low == high else f"{low} to {high}"


def against(ratios: Iterable[float | None] | float, digits: int = 2) -> str:
    """What fills the gap in "this is ... that": "3% above", "within 1% of" or "6.7 times"."""
    known = _known(ratios)
    if np.isnan(known[0]):
        return "not comparable with"
    low, high = (round(100 * (ratio - 1)) for ratio in (known.min(), known.max()))
    if high >= 50 and abs(low) <= 5:
        return f"up to {num(known.max(), digits)} times"
    if high >= 50 or high <= -50:
        return f"{span(known, digits)} times"
    if low * high > 0:
        return " to ".join(f"{p}%" for p in sorted({abs(low), abs(high)})) + (" above" if low > 0 else " below")
    if low and high and high - low > 10:
        return f"between {-low}% below and {high}% above"
    return f"within {max(1, math.ceil(100 * abs(known - 1).max()))}% of"


def judged(value: float, stderr: float, limit: float, below: str, above: str) -> str:
    """The words for the side of `limit` on which a value lies, by two standard errors; or else "undecided"."""
    return below if value + 2 * stderr < limit else above if value - 2 * stderr > limit else "undecided"


def share(flags: Iterable[object], things: str) -> str:
    """How many are true: "none of the 9 grids", "3 of the 9 grids" or "all 9 grids"."""
    truths = [bool(flag) for flag in flags]
    some, total = sum(truths), len(truths)
    if some == total > 1:
        return f"both {things}" if total == 2 else f"all {total} {things}"
    return f"{('none', 'one')[some] if some < 2 else some} of the {f'{total} ' * (total > 1)}{things}"


def listed(items: Iterable[object]) -> str:
    """As in "a, b and c"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def fraction(dt: float) -> str:
    """A step of an equation with T = 1."""
    return f"1/{round(1 / dt):,}"
