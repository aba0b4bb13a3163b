"""Finds where F and g are not smooth: roots and jumps in g, pulses in time, and narrow features in the state.

Grids that step over such a place agree with one another long before they are right, so no sample of paths shows it. The
functions are therefore scanned along lines: through the start, between a pilot path's steps, and through time. A root
in g calls for `gbm_walls`, and a jump for Euler's step of the noise. A pulse gets steps of its own, and a barrier finer
ones.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal, NamedTuple, Self

import numpy as np

from ..._compiler.python.capture import Captured
from ..._compiler.python.scan import Scan, most_segments
from ..._compiler.tracing.derivatives import finite
from ..._equation.bounds import Box
from ..._equation.ito import ItoForm
from .walls import Walls

_NO_WALLS = np.array([[-np.inf], [np.inf]])
_ROOTS = {"sqrt", "cbrt", "power", "call"}
_STATIONS = np.append(0, 4.0 ** np.arange(-2, 4))
"""Distances from the start at which the segments of a line end, in units of how far a path may be expected to go."""
_AXES, _DIRECTIONS = 16, 4
"""Up to this d, each axis is scanned. Beyond it, a root is sought at zero alone. And the number of oblique lines."""
_DIGITS = 8
"""The digits of a root's place that a scan gets right. Rounding to them may give the number that a user has typed."""
_JUMP = 1e-3
"""A jump counts from this share of the size of g there. A smaller jump splits the paths by less than a sample is likely
to show."""
_SPIKE, _SMALL_SHARE = 8, 1e-3
"""Mean deviations, beyond which no oscillation goes; and a small share of a value, or squared, of its integral."""
_BRIEFEST, _LONGEST, _MARGIN = 1e-10, 1 / 64, 1e-11
"""Shares of T: pulses that are more than a point, and that any grid meets; and more than a step's rounding."""
_OBSTACLE, _BARRIER = 0.05, 1.0
"""The kicks that matter, from a spike and any other hump of F, as shares of a move's scatter: about kT / 20 and kT."""
_NARROW, _KICK = 1 / 4, 1 / 4
"""A spike's width as a share of a move, where a parabola has two thirds; and the share of a barrier's width that F may
throw a path in a step."""


def may_have_features(f: Captured) -> bool:
    """A function that draws random numbers would seem to have them everywhere."""
    return not (f.polynomial or f.random)


class Singularities(NamedTuple):
    """Where g is not smooth, as far as lines through the start show."""

    roots: np.ndarray
    """For each component, a low and a high place at which its noise vanishes like a root, but is defined beyond."""
    jumps: np.ndarray
    """Pairs of points (x, t) on either side of a jump."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, equation: ItoForm, g: Captured | None, strength: Callable[[float, np.ndarray], np.ndarray]) -> Self:
        d = equation.d
        t = equation.T / 3
        roots = np.tile(_NO_WALLS, d)
        jumps = np.zeros((0, 2, d + 1))
        if not g or g.constant or g.random or g.continuous and not g.operations & _ROOTS:
            return cls(roots, jumps)
        reach = abs(equation.x0) + finite(strength(0.0, equation.x0)) * math.sqrt(equation.T)
        reach = np.where(reach > 0, reach, 1.0)
        beside = g.inside(
            equation.x0 + np.outer([0, _SMALL_SHARE, -_SMALL_SHARE], reach)
        )  # The start may be on a root.
        noisy = abs(g.at(np.insert(beside, d, t, axis=1))[0]).reshape(3, d, -1).sum(axis=2) > 0
        x0 = beside[noisy.argmax(axis=0), range(d)]
        if d > _AXES:
            roots[0, (x0 > 0) & np.isfinite(g.at(np.append(-reach, t)[None])[0]).all()] = 0
        for i in range(d * (d <= _AXES)):
            scan = _line(g, x0, reach * (np.arange(d) == i), t, -x0[i] / reach[i])
            roots[:, i], jumps = _quietest(g, scan, i, x0[i], reach[i]), np.concatenate([jumps, jumps_in(scan)])
        for direction in np.random.default_rng(0).normal(size=(_DIRECTIONS * (d > 1 and not g.continuous), d)):
            jumps = np.concatenate([jumps, jumps_in(_line(g, x0, reach * direction, t))])
        if np.isfinite(roots).any():
            walls = Walls.of(Box(roots, np.zeros(roots.shape, bool)), replace(equation, x0=x0), strength)
            roots = np.where(walls.roots, roots, _NO_WALLS)
        return cls(roots, jumps[:0] if g.continuous else jumps)


def _line(g: Captured, x0: np.ndarray, direction: np.ndarray, t: float, station: float = 0.0) -> Scan:
    """A line of states, from far behind x0 to far ahead of it."""
    stations = np.unique([*-_STATIONS, *_STATIONS, station])
    points = np.column_stack([x0 + np.outer(stations, direction), np.full(len(stations), t)])
    return Scan.of(g, points[:-1], points[1:])


def _quietest(g: Captured, scan: Scan, i: int, start: float, reach: float) -> list[float]:
    """Where on its axis component i has the least noise, below and above its `start`; unless g fails on that side."""
    d = g.size
    places = [-math.inf, math.inf]

    def quietest(points: np.ndarray) -> np.ndarray:
        return points[abs(g.at(points)[0]).reshape(len(points), d, -1)[:, i].sum(axis=1).argmin()]

    for side, outwards in enumerate((-1, 1)):
        beyond = np.flatnonzero(outwards * (scan.points[:, i] - start) > 0)[::outwards]
        if np.isfinite(scan.values[beyond]).all():
            typed = (place := quietest(scan.points[beyond])).copy()
            digits = _DIGITS - math.ceil(math.log10(abs(place[i] - start) + _STATIONS[1] * reach))
            typed[i], doubt = round(place[i], digits), outwards * 10.0**-digits * (np.arange(d + 1) == i)
            closer = Scan.of(g, (place - doubt)[None], (place + doubt)[None]).points
            places[side] = quietest(np.vstack([typed, closer]))[i] + 0.0
    return places


def jumps_in(scan: Scan) -> np.ndarray:
    """Pairs of points on either side of a jump. A root's values near it are far below those in its segment."""
    k = np.flatnonzero(scan.closest)
    ends = abs(scan.values[np.searchsorted(scan.segment, [scan.segment[k], scan.segment[k] + 1]) - np.c_[0:2]])
    k = k[(abs(scan.values[k + 1] - scan.values[k]) > _JUMP * ends.max(axis=0, initial=0)).any(axis=1)]
    return scan.points[np.column_stack([k, k + 1])]


def jumps_between(f: Captured, states: np.ndarray, times: np.ndarray) -> Iterable[np.ndarray]:
    """Find jumps on the longest moves of these paths, and return one of each kind."""
    starts, ends, _ = moves_of(states, times, most_segments(f))
    return jumps_in(Scan.of(f, starts, ends, each=False)) if len(starts) else ()


@np.errstate(all="ignore")
def _spikes(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """Which values lie far from the rest of their entry's; and the values, with zero for any that is not finite."""
    values = finite(scan.values)
    weights = scan.weights / scan.weights.sum()
    deviation = abs(values - (mean := weights @ values))
    return deviation > _SPIKE * (weights @ deviation) + _SMALL_SHARE * abs(mean), values


def pulses_in(f: Captured, states: list[np.ndarray], T: float) -> np.ndarray:
    """A row for each brief pulse: the times just before and after it begins, and just before and after it ends.

    A pulse may act on some states alone, as a cull does on a population that has grown. So it is sought at each.
    """
    found = np.zeros((0, 4))
    for x in states:
        pulses = _pulses_at(f, x, T)
        begun, ended = (np.searchsorted(np.sort(found[:, k]), pulses[:, 3 - k]) for k in (0, 3))
        found = np.concatenate([found, pulses[begun == ended]])  # Those that overlap no known one.
    return found


def _pulses_at(f: Captured, x: np.ndarray, T: float) -> np.ndarray:
    line = np.column_stack([np.tile(x, (most_segments(f) + 1, 1)), np.linspace(0, T, most_segments(f) + 1)])
    scan = Scan.of(f, line[:-1], line[1:])
    spikes, values = _spikes(scan)
    spikes &= scan.weights @ (spikes * abs(values - np.median(values, axis=0))) > _SMALL_SHARE**2 * scan.weights @ abs(
        values
    )
    first, after = np.flatnonzero(np.diff(spikes.any(axis=1), prepend=False, append=False)).reshape(-1, 2).T
    times = np.pad(scan.points[:, -1], 1, "edge")[np.column_stack([first, first + 1, after, after + 1])]
    width = (times[:, 3] - times[:, 0]) / T
    return times[(width > _BRIEFEST) & (width < _LONGEST)] + _MARGIN * T * np.array([-1, 1, -1, 1])


def moves_of(states: np.ndarray, times: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `most` longest moves between looks at these paths, with the time held; and their lengths, in usual ones."""
    points = np.dstack([states, np.tile(times, (len(states), 1))])
    starts = points[:, :-1].reshape(-1, points.shape[2])
    ends = points[:, 1:].reshape(-1, points.shape[2]).copy()
    ends[:, -1] = starts[:, -1]
    starts, ends = (x[np.isfinite(starts + ends).all(axis=1)] for x in (starts, ends))
    move = abs(ends - starts)
    length = (move / (move.sum(axis=0) / max(len(move), 1) + 1e-300)).max(axis=1)
    longest = np.argsort(-length, kind="stable")[:most]
    return starts[longest], ends[longest], length[longest]


def _scatter_and_size(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scatter and the size of each component's moves from one look to the next."""
    moves = np.ma.masked_invalid(np.diff(states, axis=1))
    return abs(moves - moves.mean(axis=0)).mean(axis=(0, 1)).filled(0), abs(moves).mean(axis=(0, 1)).filled(0)


@np.errstate(all="ignore")
def refinement_for(
    f: Captured, role: Literal["F", "g", "integrand"], states: np.ndarray, times: np.ndarray, driven: np.ndarray
) -> float:
    """Into how many steps a move between two looks at these paths must be cut to meet each spike that matters, or 0.

    A spike in F or in an integrand matters by the kick that it gives what it has `driven`, and one in g by the time
    for which it holds or speeds a path that the noise has brought there.
    """
    starts, ends, length = moves_of(states, times, most_segments(f))
    if not len(starts):
        return 0.0
    scan = Scan.of(f, starts, ends, each=False)
    spikes, values = _spikes(scan)
    edges = np.searchsorted(scan.segment, np.arange(len(starts) + 1))
    at_ends = values[[edges[:-1], edges[1:] - 1], :][:, scan.segment]
    expected = np.clip(values, at_ends.min(axis=0), at_ends.max(axis=0))
    if role == "g":
        excess = np.nan_to_num(np.expm1(2 * abs(np.log(values / expected))), posinf=0)
    else:
        scatter, size = _scatter_and_size(driven)
        excess = abs(values - expected) * np.diff(times).mean() / (scatter + _SMALL_SHARE * size + 1e-150)
    scatter, size = _scatter_and_size(states)
    noisy = scatter > _NARROW * size
    # A hump in a noisy component's own drift is a barrier, spike or not. Between components, a chord can feign one.
    humps = (spikes | (f.bandwidths() == (0, 0))) * noisy * excess if role == "F" else 0 * excess
    width, height = _shapes(scan, humps.max(axis=1), edges, length)
    kicks = np.max(height / (_KICK * width), where=width * height > _BARRIER, initial=0)
    width, height = _shapes(scan, excess := (spikes * excess).max(axis=1), edges, length)
    width = np.where((width * height > _OBSTACLE) & (width < _NARROW * length), width, np.inf)
    # Noise goes as far as the root of the time. A spike that stays where the noisy components are held is met by drift.
    k = width.argmin()
    peak = edges[k] + excess[edges[k] : edges[k + 1]].argmax()
    held = np.where(np.append(noisy, False), starts[k], scan.points[peak])
    by_drift = (abs(f.at(held[None])[0][0] - expected[peak]) > abs(values - expected)[peak] / 2)[spikes[peak]].any()
    # Noise on a spike that drift passes at once does nothing, and steps that noise scatters sample an integrand fairly.
    return float(max((role != "g") / width[k] if by_drift else (role != "integrand") / width[k] ** 2, kicks))


def _shapes(scan: Scan, excess: np.ndarray, edges: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The width and the height of the `excess` on each segment, of which the `edges` number the first samples."""
    area = np.add.reduceat(excess * scan.weights, edges[:-1])
    height = np.maximum.reduceat(excess, edges[:-1])
    return area / height * length, height
