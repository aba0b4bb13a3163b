"""Which levels make up each point of a weak error: the paper's four estimators, and one for an exact mean."""

import functools
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._equation.ito import ItoForm
from .._multilevel.levels import SampledLevel
from .._multilevel.sampler import Sampler
from .._schemes.scheme import Scheme

BLOW_UP = 1e4
"""A grid has blown up if its mean |y|^2 exceeds that of the start and of the reference by this factor."""


class Plan(NamedTuple):
    """Point i is `known`, plus the sum of `points[i][0]`, minus the sum of `points[i][1]`."""

    points: list[tuple[list[SampledLevel], list[SampledLevel]]]
    finest: SampledLevel
    """The level whose first grid is the reference, or else the finest of all."""
    known: float | None = None
    """The exact mean, if that is the reference."""


def _trad(sampler: Sampler, scheme: Scheme, steps: list[int], reference: Scheme, ladder: list[int]) -> Plan:
    """One multilevel estimate for the reference, and a fresh one for each step size."""
    truth = sampler.telescope(reference, ladder)
    return Plan([(truth, sampler.telescope(scheme, steps[: i + 1])) for i in range(len(steps))], truth[-1])


def _mlmc(sampler: Sampler, scheme: Scheme, steps: list[int], reference: Scheme, ladder: list[int]) -> Plan:
    """All step sizes share the scheme's levels."""
    truth = sampler.telescope(reference, ladder)
    own = sampler.telescope(scheme, steps)
    return Plan([(truth, own[: i + 1]) for i in range(len(steps))], truth[-1])


def _mlmcl0(sampler: Sampler, scheme: Scheme, steps: list[int], reference: Scheme, ladder: list[int]) -> Plan:
    """The plan of MLMC, except that on level zero the reference and the scheme share their paths."""
    truth = [sampler.level((reference, steps[0]), (scheme, steps[0])), *sampler.differences(reference, ladder)]
    own = sampler.differences(scheme, steps)
    return Plan([(truth, own[:i]) for i in range(len(steps))], truth[-1])


def _mlmcsr(sampler: Sampler, scheme: Scheme, steps: list[int], reference: Scheme, ladder: list[int]) -> Plan:
    """The scheme is its own reference, so only the levels finer than each step size remain."""
    own = sampler.differences(scheme, ladder)
    return Plan([(own[i:], []) for i in range(len(steps))], own[-1])


ESTIMATORS = {"trad": _trad, "mlmc": _mlmc, "mlmcl0": _mlmcl0, "mlmcsr": _mlmcsr}


def against_exact(known: float, sampler: Sampler, scheme: Scheme, steps: list[int], afresh: bool) -> Iterator[Plan]:
    """Plans to sample in turn. The scheme's levels are shared by all step sizes, or drawn `afresh` for each.

    A grid that diverges would spoil every sum that holds it, so the next plan starts the finer sums beyond it.
    """

    @functools.cache
    def level(place: int, first: bool, owner: int) -> SampledLevel:
        fine = scheme, steps[place]
        return sampler.level(fine) if first else sampler.level(fine, (scheme, steps[place - 1]))

    starts = {0}
    planned = set[int]()
    while starts != planned:
        planned = set(starts)
        sums = []
        for point in range(len(steps)):
            start = max(place for place in planned if place <= point)
            sums.append({place: level(place, place == start, point * afresh) for place in range(start, point + 1)})
        yield (plan := Plan([([], list(terms.values())) for terms in sums], sums[-1][len(steps) - 1], known))
        for terms in sums:
            broken = blown_up(list(terms.values()), plan.finest, sampler.problem.equation)
            starts |= {place + (place in planned) for place in compress(terms, broken)} - {len(steps)}


def blown_up(levels: list[SampledLevel], finest: SampledLevel, equation: ItoForm) -> np.ndarray:
    limit = BLOW_UP * np.maximum(equation.x0 @ equation.x0, finest.sizes[0])
    sizes = [level.sizes.max() for level in levels]
    return np.array([level.overflowed or size > limit > 0 for level, size in zip(levels, sizes)])
