"""Checks of arguments. Each returns the value in the form that the library uses."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

MAX_STEPS = 2**40
"""The most steps on one grid, of which a path that stops may take few."""
MAX_TAKEN, MAX_WORK = 10**10, 10**14
"""Steps that one path takes, which is minutes at the least; and component-steps in one `solve`, which is days."""
MAX_TIMES, MAX_COMPONENTS, MAX_QUADRATURE_STEPS = 10**5, 2**22, 10**7
"""Each is well above real use. Beyond it, to prepare a run would by itself take minutes, or to finish it hours."""


def finite(name: str, value: object) -> float:
    number = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be a real number, but is {number!r}.")
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, but is {value!r}.")
    return float(number)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, but is {value!r}.")
    return number


def count(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    """A whole number; 1e6 is one."""
    if finite(name, value) % 1 or not least <= value <= most:
        limit = f"at most {most:,}" if value > most else f"at least {least}"
        raise ValueError(f"{name} must be a whole number, {limit}, but is {value!r}.")
    return int(value)


def real_array(name: str, value: object, copy: bool = True) -> np.ndarray:
    """A read-only array of float64."""
    try:
        array = np.array(value, copy=copy or None).view()
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths: {value!r}.") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Write the real and imaginary parts as separate components.")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but is {value!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or inf.")
    array = array.astype(float, order="C", copy=False)
    array.flags.writeable = False
    return array


def _letters(name: str) -> str:
    return re.sub(r"[\s_\-\u2010-\u2015]", "", name).casefold()


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """The option that `value` names, whatever its case, spaces, hyphens and underscores."""
    known = {_letters(option): option for option in options}
    if not isinstance(value, str) or _letters(value) not in known:
        nearest = difflib.get_close_matches(str(value).lower(), known.values(), n=1, cutoff=0.4)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"Unknown {name} {value!r}.{hint} The choices are {', '.join(known.values())}.")
    return known[_letters(value)]


def step_count(T: float, steps: int | None, dt: float | None) -> int:
    if (steps is None) == (dt is None):
        raise ValueError("Give either steps or dt" + ("." if steps is None else ", not both."))
    if dt is not None:
        ratio = T / positive("dt", dt)
        steps = round(min(ratio, 2.0 * MAX_STEPS))
        if steps <= MAX_STEPS and abs(ratio - steps) > min(1e-12 * ratio, 1e-3):
            nearest = sorted({max(1, math.floor(ratio)), math.ceil(ratio)})
            offers = " and ".join(f"dt={T / n!r} (steps={n})" for n in nearest)
            raise ValueError(f"dt={dt!r} does not divide T={T!r}. The nearest that do: {offers}.")
    return count("steps", steps, most=MAX_STEPS)


def feasible(steps: int, paths: int, d: int) -> None:
    """Refuse a run that could never end: so many paths of d components, that each take so many steps."""
    if steps > MAX_TAKEN or steps * paths * d > MAX_WORK:
        raise ValueError(
            f"{paths:,} path(s) of {steps:,} steps with d={d:,} would take too long. The limits are "
            f"{MAX_TAKEN:.0e} steps for a path, and {MAX_WORK:.0e} for paths x steps x d. Take a longer step, or fewer "
            "paths."
        )


def ladder(steps: Any, least: int = 1, nested: bool = True) -> list[int]:
    if not np.iterable(steps) or isinstance(steps, str):
        raise TypeError(f"steps must be a list of step counts, such as [16, 32, 64], but is {steps!r}.")
    counts = [count("Each entry of steps", n, most=MAX_STEPS) for n in steps]
    if len(counts) < least:
        raise ValueError(f"steps needs at least {least} step count(s), such as [16, 32, 64], but is {counts}.")
    for coarse, fine in pairwise(counts):
        if not nested and fine <= coarse:
            raise ValueError(f"steps must rise, but is {counts}.")
        if nested and (fine <= coarse or fine % coarse):
            raise ValueError(
                f"steps={counts} does not nest: {fine} is not a larger multiple of {coarse}. Levels share "
                f"their increments, so use a ladder such as {[min(counts) * 2**k for k in range(len(counts))]}."
            )
    return counts


def times(value: object, T: float) -> np.ndarray:
    """Within [0, T], up to rounding."""
    given = real_array("times", value)
    if given.ndim != 1 or not given.size:
        raise ValueError(
            f"times must be a non-empty list of times, such as [{T / 2:g}, {T:g}], but has shape {given.shape}."
        )
    count("The number of times", given.size, most=MAX_TIMES)
    for t in given[(given < -1e-12 * T) | (given > (1 + 1e-12) * T)][:1]:
        raise ValueError(
            f"times must lie in [0, T], which is [0, {T:g}], but one is {t}. For a later one, raise T in SDE."
        )
    return np.clip(given, 0, T)


def tolerances(atol: float | None, rtol: float | None, default_rtol: float) -> tuple[float, float]:
    """(atol, rtol), with zero for one that does not apply."""
    if atol is None and rtol is None:
        return 0.0, default_rtol
    pair = finite("atol", 0 if atol is None else atol), finite("rtol", 0 if rtol is None else rtol)
    if min(pair) < 0 or max(pair) == 0:
        raise ValueError(f"A tolerance must be positive, but atol={atol!r} and rtol={rtol!r}.")
    return pair


def budget(max_cost: float) -> float:
    return max_cost if max_cost == math.inf else positive("max_cost", max_cost)
