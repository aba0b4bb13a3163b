"""A function's values along straight segments, ever more closely where it changes branch or changes abruptly.

However narrow a feature is, some comparison, knot or sign in the record nearly always changes within it. A function
that runs in Python has only its values to go by.
"""

from typing import NamedTuple, Self

import numpy as np

from .capture import Captured

_PIECES, _ROUNDS = 8, 11
"""A suspect piece is cut into so many, so many times. The last are 1e-10 of their segment."""
_ABRUPT, _ROUNDING = 0.4, 1e-9
"""A piece is suspect if it has this share of the change in its group, unless that is so small a share of the value."""
_POINTS, _POINTS_IN_PYTHON, _NUMBERS = 2**14, 2**11, 2**19
"""The most in one round, which then takes a few milliseconds."""


def most_segments(f: Captured) -> int:
    return max(4, min(_POINTS if f.compiled else _POINTS_IN_PYTHON, _NUMBERS // f.work) // _PIECES)


class Scan(NamedTuple):
    """Samples in order, each with its `segment`, its `share` of the way along that, its point and its values."""

    segment: np.ndarray
    share: np.ndarray
    points: np.ndarray
    values: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, f: Captured, starts: np.ndarray, ends: np.ndarray, each: bool = True) -> Self:
        """The points are rows of x and t. Unless `each` change is wanted, one of every kind will do: the first."""
        segment = np.arange(len(starts))
        left = np.zeros(len(starts))
        parts = []
        for depth in range(1, _ROUNDS + 1):
            share = left[:, None] + np.arange(_PIECES + 1) / _PIECES**depth
            points = starts[segment, None] * (1 - share[..., None]) + ends[segment, None] * share[..., None]
            values, branch = f.at(points := points.reshape(share.size, -1))
            parts.append((segment.repeat(_PIECES + 1), share.ravel(), points, values))
            values = values.reshape(*share.shape, -1)
            branch = branch.reshape(share.shape)
            change = abs(np.diff(values, axis=1))
            abrupt = change > _ABRUPT * change.sum(axis=1, keepdims=True) + _ROUNDING * abs(values[:, 1:])
            group, piece = np.nonzero(abrupt.any(axis=2) | (np.diff(branch) != 0))
            kinds = np.arange(len(group)) if each else branch[group, piece] + 1j * branch[group, piece + 1]
            if not (kept := np.sort(np.unique(kinds, return_index=True)[1])[: most_segments(f)]).size:
                break
            segment = segment[group[kept]]
            left = share[group[kept], piece[kept]]
        columns = [np.concatenate(column) for column in zip(*parts)]
        order = np.unique(columns[0] + 1j * columns[1], return_index=True)[1]
        return cls(*(column[order] for column in columns))

    @property
    def gaps(self) -> np.ndarray:
        """The share of a segment that lies between each sample and the next."""
        return np.maximum(np.diff(self.share), 0)

    @property
    def weights(self) -> np.ndarray:
        """The weights of the trapezoidal rule on each segment."""
        return np.convolve(self.gaps, [0.5, 0.5])

    @property
    def closest(self) -> np.ndarray:
        """Which samples lie as close to the next as any can."""
        return np.diff(self.share) == 1 / _PIECES**_ROUNDS
