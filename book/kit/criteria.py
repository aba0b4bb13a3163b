"""What a claim is made of, and how its measurements give a verdict, a margin and the thresholds where it would turn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

REPRODUCED = "reproduced"
UNDER_A_READING = "reproduced under a stated reading"
INCONCLUSIVE = "inconclusive"
NOT_REPRODUCED = "not reproduced"
VERDICTS = (REPRODUCED, UNDER_A_READING, INCONCLUSIVE, NOT_REPRODUCED)
"""From the strongest to the weakest."""
IN_PART = "reproduced in part"

MODEST = 1.5
"""A change of a threshold by up to this factor."""


@dataclass(frozen=True)
class Measure:
    """Values that must all lie on one side of a threshold, by two standard errors. A NaN decides nothing."""

    quantity: str
    values: np.ndarray
    stderr: np.ndarray
    threshold: float
    sign: int
    """One if the threshold is an upper bound, and minus one if it is a lower one."""
    ours: bool
    """Whether we chose the threshold. Otherwise the claim's own words set it."""
    alternatives: bool = False
    """Whether the values come from choices that the paper leaves open. They then decide only if they all agree."""

    def edges(self) -> np.ndarray:
        """The thresholds between which the outcome is open: first the one where it fails, then where it holds."""
        reach = self.sign * self.values + 2 * np.outer([-1, 1], self.stderr)
        fails, holds = np.fmax.reduce(reach, axis=1, initial=np.nan)
        return self.sign * np.array([reach[0].min() if self.alternatives else fails, holds])

    def holds(self) -> bool | None:
        fails, passes = self.sign * self.edges()
        if fails > self.sign * self.threshold:
            return False
        return True if passes <= self.sign * self.threshold and not np.isnan(self.values + self.stderr).any() else None

    def worst(self) -> tuple[float, float]:
        """The value that is least favourable to the claim, and its standard error."""
        place = np.argmax(self.sign * self.values)
        return float(self.values[place]), float(self.stderr[place])


def at_most(quantity: str, values: Any, threshold: float, stderr: Any = 0.0, ours: bool = True) -> Measure:
    values, stderr = np.broadcast_arrays(np.array(values, float).ravel(), np.array(stderr, float).ravel())
    return Measure(quantity, values, stderr, threshold, 1, ours)


def at_least(quantity: str, values: Any, threshold: float, stderr: Any = 0.0, ours: bool = True) -> Measure:
    return replace(at_most(quantity, values, threshold, stderr, ours), sign=-1)


def on_any_choice(measure: Measure) -> Measure:
    return replace(measure, alternatives=True)


def within_a_factor(quantity: str, ratios: Any, factor: float, stderr: Any = 0.0) -> Measure:
    ratios = np.array(ratios, float)
    return at_most(quantity, np.maximum(ratios, 1 / ratios), factor, stderr / np.minimum(ratios, 1) ** 2)


def _all_hold(measures: Iterable[Measure]) -> bool | None:
    outcomes = [measure.holds() for measure in measures]
    return False if False in outcomes or not outcomes else None if None in outcomes else True


class Turn(NamedTuple):
    """With this `threshold` for the `measure`, there would be this `verdict`."""

    measure: Measure
    threshold: float
    verdict: str


class Part(NamedTuple):
    """One assertion within a claim. It holds if all the measures do, either `as_written` or `under_a_reading`."""

    statement: str
    criterion: str
    evidence: str
    as_written: list[Measure]
    under_a_reading: list[Measure] = []
    amended: bool = False
    """Whether the claim's note on what was settled after seeing data applies to this part."""

    def verdict(self) -> str:
        written, read = _all_hold(self.as_written), _all_hold(self.under_a_reading)
        if written or read:
            return REPRODUCED if written else UNDER_A_READING
        return INCONCLUSIVE if None in (written, read) else NOT_REPRODUCED

    def turns(self) -> Iterator[Turn]:
        """Each other verdict that a modest change of one of our thresholds would give, at the least such change."""
        moves = [
            (measure, float(edge))
            for measure in self.as_written + self.under_a_reading
            for edge in measure.edges()
            if measure.ours and 1 / MODEST <= edge / measure.threshold <= MODEST
        ]
        seen = {self.verdict()}
        for measure, edge in sorted(moves, key=lambda move: abs(np.log(move[1] / move[0].threshold))):
            for side in (1 - 1e-9, 1 + 1e-9):
                if (verdict := self._with(measure, edge * side).verdict()) not in seen:
                    seen.add(verdict)
                    yield Turn(measure, edge, verdict)

    def _with(self, measure: Measure, threshold: float) -> Part:
        written, read = (
            [replace(m, threshold=threshold) if m is measure else m for m in measures]
            for measures in (self.as_written, self.under_a_reading)
        )
        return self._replace(as_written=written, under_a_reading=read)


def weakest(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=VERDICTS.index)


def overall(verdicts: list[str]) -> str:
    """Of a claim with these verdicts on its parts."""
    mixed = NOT_REPRODUCED in verdicts and {REPRODUCED, UNDER_A_READING} & {*verdicts}
    return IN_PART if mixed else weakest(verdicts)


Data = dict[str, Any]
Judge = Callable[[Data], list[Part]]


class Claim(NamedTuple):
    """All of its `pages` show its verdict."""

    id: str
    statement: str
    place: str
    pages: list[str]
    amended: str | None
    """What was settled after we had seen data, and why."""
    sources: Sequence[str]
    """For each part, a link to its evidence. Without them, all of it is on the first of the `pages`."""
    judge: Judge


def claim(
    statement: str, place: str, pages: list[str], amended: str | None = None, sources: Sequence[str] = ()
) -> Callable[[Judge], Claim]:
    return lambda judge: Claim(judge.__name__.upper(), statement, place, pages, amended, sources, judge)
