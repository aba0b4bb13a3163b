"""Tables and piecewise polynomials, NumPy's and SciPy's, at points that depend on the input."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .indexing import entries_at
from .probe import INT, Traced, Untraceable


def _numbers(trace: Any, values: Any) -> np.ndarray:
    return np.asarray(trace.lift(values).number(), float)


def searchsorted(a: Traced, v: Traced, side: str = "left") -> Traced:
    knots = _numbers(a.trace, a)
    v = a.trace.lift(v)
    if knots.ndim != 1 or not np.all(knots[1:] >= knots[:-1]) or np.isnan(knots).any():
        raise Untraceable("it searches a table that is not in ascending order")

    def passes(count: Traced) -> Traced:
        """Whether v lies beyond so many knots. As in NumPy, a NaN lies beyond all."""
        knot = entries_at(padded, count)
        return ~(v < knot if side == "right" else v <= knot)

    n = len(knots)
    padded = v.trace.lift(np.append(-np.inf, knots))
    with np.errstate(all="ignore"):
        density = (n - 1) / (knots[-1] - knots[0])
        even = (abs((knots - knots[0]) * density - np.arange(n)) < 0.25).all()
    if even:  # Only the nearest knot is in doubt.
        nearest = np.fmin(np.maximum(np.rint((v - knots[0]) * density) + 1, 1), n)
        count = nearest - ~passes(nearest)
    else:
        count = v.trace.lift(0.0)
        for stride in 2.0 ** np.arange(n.bit_length())[::-1]:
            further = np.minimum(count + stride, n)
            count = np.where(passes(further), further, count)
    return v.trace.wrap(count.refs, INT)


def digitize(x: Traced, bins: Traced, right: bool = False) -> Traced:
    return searchsorted(x.trace.lift(bins), x, "left" if right else "right")


def _row(x: Traced, knots: np.ndarray, *columns: Any) -> list[Traced]:
    """Pick from each column the entry whose number is that of the knots up to x."""
    cell = searchsorted(x.trace.lift(knots), x, "right")
    return [entries_at(x.trace.lift(column), cell) for column in columns]


def interp(x: Traced, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Traced:
    trace = x.trace
    xp = _numbers(trace, xp)
    fp = trace.lift(fp).astype(float)
    x = x.astype(float)
    if xp.ndim != 1 or fp.shape != xp.shape:
        raise ValueError("xp and fp must be vectors of the same length.")
    if period is not None:
        x = x % abs(period)
        xp = xp % abs(period)
        left = None
        right = None
        order = np.argsort(xp)
        xp = np.concatenate([xp[order[-1:]] - abs(period), xp[order], xp[order[:1]] + abs(period)])
        fp = fp[np.concatenate([order[-1:], order, order[:1]])]
    gaps = np.diff(xp)
    start = np.append(0, np.arange(len(xp)))
    if not np.isfinite(xp).all() or (values := fp.known()) is not None and not np.isfinite(values).all():
        raise Untraceable("it interpolates in a table with numbers that are not finite")
    slopes = np.concatenate([[0.0], (fp[1:] - fp[:-1]) / np.where(gaps, gaps, np.inf), [0.0]])
    knot, slope, value = _row(x, xp, xp[start], slopes, fp[start])
    result = slope * (np.clip(x, xp[0], xp[-1]) - knot) + value
    result = result if left is None else np.where(x < xp[0], left, result)
    return result if right is None else np.where(x > xp[-1], right, result)


def _pieces(poly: Any, x: Traced, nu: int = 0, extrapolate: Any = None) -> Traced:
    """A `PPoly`, summed in the order of its own evaluation."""
    extrapolate = poly.extrapolate if extrapolate is None else extrapolate
    if nu < 0 or np.iscomplexobj(poly.c):
        raise Untraceable("it evaluates a spline that is complex, or an integral of one")
    poly = poly.derivative(nu) if nu else poly
    x = x.astype(float)
    breaks = poly.x
    c = poly.c.reshape(*poly.c.shape[:2], -1)
    if extrapolate == "periodic":
        x = breaks[0] + (x - breaks[0]) % (breaks[-1] - breaks[0])
        extrapolate = False
    piece = np.clip(np.arange(len(breaks) + 1) - 1, 0, len(breaks) - 2)
    columns = c[::-1, piece].transpose(2, 0, 1).reshape(-1, len(piece))
    knot, *coefficients = _row(x, breaks, breaks[piece], *columns)
    s = x - knot
    values = []
    s = s if extrapolate else np.where((x < breaks[0]) | (x > breaks[-1]), math.nan, s)
    for first in range(0, len(coefficients), len(c)):
        total = coefficients[first] if len(c) > 1 else np.where(np.isnan(s), s, coefficients[first])
        power = s
        for coefficient in coefficients[first + 1 : first + len(c)]:
            total = total + coefficient * power
            power = power * s
        values.append(total)
    result = np.stack(values, axis=-1).reshape(x.shape + poly.c.shape[2:])
    return np.moveaxis(result, range(x.ndim), range(poly.axis, poly.axis + x.ndim))


def _as_pieces(spline: Any) -> Traced:
    """A `BSpline` as a `PPoly`. A piece of no length stays, since at either end it serves all that lies beyond."""
    from scipy.interpolate import PPoly

    t = spline.t
    k = spline.k
    breaks = t[k : len(t) - k]
    starts = np.append(np.nextafter(breaks[0], -np.inf) if breaks[0] == breaks[1] else breaks[0], breaks[1:-1])
    # Without `extrapolate`, the wrap of a periodic spline could round a knot into the piece before it.
    derivatives = (spline(starts, n, extrapolate=True) / math.factorial(n) for n in range(k, -1, -1))
    c = np.array([np.moveaxis(derivative, spline.axis, 0) for derivative in derivatives])
    return PPoly.construct_fast(c, breaks, spline.extrapolate, spline.axis)


def _smoothing_spline(spline: Any, x: Traced, nu: int = 0) -> Traced:
    from scipy.interpolate import BSpline

    knots = spline.get_knots()
    c = spline.get_coeffs()
    k = len(c) - len(knots) + 1
    ends = knots[[0, -1]]
    outside = (x < knots[0]) | (x > knots[-1])
    if spline.ext == 2:
        x.trace.defer(np.any(outside), "it evaluates a spline outside its range")
    poly = _as_pieces(BSpline(np.pad(knots, k, "edge"), c, k))
    # SciPy holds the values at the ends if it is told to, but some versions let derivatives run on. So ask it.
    held = spline.ext == 3 and np.array_equal(spline(2 * ends - ends[::-1], nu), spline(ends, nu))
    value = _pieces(poly, np.clip(x, *ends) if held else x, nu)
    return np.where(outside, 0.0, value) if spline.ext == 1 else value


def _interp1d(table: Any, x: Traced) -> Traced:
    from scipy.interpolate import make_interp_spline

    if table.y.ndim != 1 or table._kind not in ("linear", "spline"):
        raise Untraceable("it calls an interp1d of several values or of a stepwise kind")
    spline = table._spline if table._kind == "spline" else make_interp_spline(table.x, table.y, 1)
    value = _pieces(_as_pieces(spline), x).reshape(x.shape)  # SciPy's own spline has a column of values.
    if isinstance(fill := table.fill_value, str):
        return value
    if table.bounds_error:
        x.trace.defer(np.any((x < table.x[0]) | (x > table.x[-1])), "it interpolates outside its table")
    below, above = fill if isinstance(fill, tuple) else (fill, fill)
    return np.where(x < table.x[0], below, np.where(x > table.x[-1], above, value))


def evaluator(value: Any) -> Callable[..., Traced] | None:
    """What calling `value` means on a probe, if it is one of SciPy's interpolants."""
    if not (module := sys.modules.get("scipy.interpolate")) or not callable(value):
        return None
    rules: dict[Any, Callable[..., Traced]] = {
        module.PPoly.__call__: _pieces,
        module.BSpline.__call__: lambda spline, *args, **kw: _pieces(_as_pieces(spline), *args, **kw),
        module.UnivariateSpline.__call__: _smoothing_spline,
    }
    if isinstance(value, module.BPoly):
        return lambda *args, **kw: _pieces(module.PPoly.from_bernstein_basis(value), *args, **kw)
    rule = _interp1d if type(value) is module.interp1d else rules.get(type(value).__call__)
    return rule and functools.partial(rule, value)
