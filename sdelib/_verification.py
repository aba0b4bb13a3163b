"""The check before `expectation` says that it has converged.

Levels can agree with one another and all be wrong, because each grid of the ladder loses the same thing: a
drift to taming, a variance to stiffness, a forcing to its phase. So the telescoping sum is continued, on a few
paths, with a scheme that has no unit and through grids that are far finer and not multiples of two. Those
further terms add up to the bias. They must be small, and their variances must go on falling.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from . import _pilots
from ._engine.model import is_built_in
from ._levels import FINE, ROUNDING, Sampler, Term, allocate
from ._pilots import NEGLIGIBLE_SPREAD, UNIT_FREE, Pilot
from ._schemes import Scheme

ALLOWED_BIAS = 0.6
"""Of the tolerance. With the standard error's share, it makes up the whole."""
_SIGNIFICANT = 3
_SURPRISE = 16
"""A term's variance may exceed that of the one before by chance, but seldom by this factor."""


class Finding(NamedTuple):
    """`needs` is the number of steps that the ladder must reach, or zero if it has passed."""

    needs: int = 0
    reason: str = ""
    bias: float = 0.0
    """As much of it as stands clear of the noise."""
    diverged: bool = False
    chaotic: bool = False


class _Effort(NamedTuple):
    """The steps of the finest grid, at `least` and at `most`; and path-steps to spend beyond a `share` of the run's."""

    least: float
    most: float
    share: float
    spare: float


class Verification:
    def __init__(self, sampler: Sampler, scheme: Scheme) -> None:
        self.sampler, self.model, self.scheme = sampler, sampler.model, scheme
        # A user's scheme may be meant for another equation, such as Stratonovich's reading of this one.
        comparable = is_built_in(scheme) and _pilots.can_compare(self.model, scheme)
        self.reference = UNIT_FREE if comparable else _pilots.untamed(scheme)
        self.paths = self.model.pilot_paths if self.model.compiled else 8

    def effort(self) -> _Effort:
        """A pulse in time can be found only by looking, so coefficients that read the time get far more."""
        d, timed = self.model.sde.d, self.model.reads_time
        if not self.model.compiled:
            return _Effort(2**12, 2**12, 1.0, 0) if timed else _Effort(2**8, 2**11, 0.04, 0)
        if timed:
            return _Effort(steps := 2**17 / max(1, d / 8), steps, 1.0, 2**24 / d)
        return _Effort(2**12 / d, 2**16 / d, 0.04, 2**16 / d)

    def examine(self, last: Term, tolerance: float) -> Finding:
        """`last` is the ladder's finest level."""
        steps = last.steps
        if self.reference is UNIT_FREE and self.scheme.step is not UNIT_FREE.step and not self.model.reads_time:
            # The reference is often as good on a much coarser grid, where it costs next to nothing.
            coarse = steps // math.gcd(steps, 2 ** min(6, max(0, steps.bit_length() - 7)))
            if coarse < steps and not (finding := self.continue_from(coarse, last, tolerance)).needs:
                return finding
        return self.continue_from(steps, last, tolerance)

    def continue_from(self, steps: int, last: Term, tolerance: float) -> Finding:
        sampler, effort, reference = self.sampler, self.effort(), self.reference
        allowance = effort.share * sampler.cost + effort.spare
        if not sampler.spend(self.paths * steps):
            return Finding(2 * last.steps, "there was no budget left to check the finest level")
        (pilot,) = _pilots.run(sampler.runner, [_pilots.walk(self.model, (reference, steps))], self.paths)
        rate = self.model.rate_of_A + _pilots.fastest_rate(self.model, pilot)
        resolving = 2 * rate * self.model.sde.T
        affordable = min(max(effort.most, allowance / self.paths / 2), sampler.remaining / self.paths / 4)
        target = max(3 * steps, min(max(effort.least, resolving), affordable))
        grids = list(_pilots.finer_grids(steps, target))
        if self.fast_scale_matters(pilot, grids[-1][1], rate, tolerance):
            if self.paths * resolving > sampler.remaining / 2:
                return Finding(
                    math.ceil(resolving), f"the equation has a rate of {rate:.2g} that the steps must resolve"
                )
            grids = list(_pilots.finer_grids(steps, resolving))

        terms = [sampler.term((reference, fine), (reference, coarse), checking=True) for coarse, fine in grids]
        signs = [1] * len(terms)
        if reference.step is not self.scheme.step:
            terms, signs = (
                [sampler.term((self.scheme, last.steps), (reference, steps), checking=True), *terms],
                [-1, *signs],
            )
        if not sampler.draw(dict.fromkeys(terms, self.paths)):
            return Finding(2 * last.steps, "there was no budget left to check the finest level")
        if broken := [term for term in terms if term.overflowed]:
            return Finding(2 * last.steps, f"paths diverge with {broken[0].steps:,} steps", diverged=True)
        self.sharpen(
            terms, tolerance / 3, min(allowance - self.paths * sum(t.cost for t in terms), sampler.remaining / 2)
        )
        return _judge(last, terms, signs, tolerance)

    def fast_scale_matters(self, pilot: Pilot, steps: int, rate: float, tolerance: float) -> bool:
        """Whether resolving what `steps` cannot would change phi, or a tenth of any component's variance."""
        walks = _pilots.close_ups(self.model, self.reference, pilot, steps, rate)
        if not self.sampler.spend(self.paths * sum(walk.cost for walk in walks)):
            return True
        for fine, coarse in _pilots.final_pairs(self.sampler.runner, walks, self.paths):
            if len(fine) < 2:
                return True
            with np.errstate(all="ignore"):
                change = self.sampler.observer(fine)[:, 0] - self.sampler.observer(coarse)[:, 0]
                variance = fine.var(axis=0) + (NEGLIGIBLE_SPREAD * abs(fine).mean(axis=0)) ** 2
                moved = self.model.noisy and (((fine - coarse) ** 2).mean(axis=0) > 0.1 * variance).any()
                if moved or not abs(change.mean()) + 2 * change.std() / math.sqrt(len(change)) <= tolerance:
                    return True
        return False

    def sharpen(self, terms: list[Term], goal: float, allowance: float) -> None:
        """Sample towards the standard error `goal`, as far as the allowance goes."""
        variance, cost, n = np.array([(term.variance, term.cost, term.n) for term in terms]).T
        if np.sum(variance / n) <= goal**2:
            return
        with np.errstate(all="ignore"):
            more = np.nan_to_num(allocate(np.ones((1, len(terms))), variance, cost, np.array([goal])), posinf=0)
        more = np.maximum(more - n, 0)
        more *= np.clip(allowance / max(more @ cost, 1), 0, 1)
        self.sampler.draw({term: term.n + int(extra) // 32 * 32 for term, extra in zip(terms, more)})


def _judge(last: Term, terms: list[Term], signs: list[int], tolerance: float) -> Finding:
    if broken := [term for term in terms if term.overflowed]:
        return Finding(2 * last.steps, f"paths diverge with {broken[0].steps:,} steps", diverged=True)
    bias, stderr = sum(sign * t.mean for sign, t in zip(signs, terms)), math.hypot(*(t.stderr for t in terms))
    # Each term counts alone too, since one that is clear can drown in the noise of another.
    clear = [abs(t.mean) - _SIGNIFICANT * t.stderr for t in terms]
    tails = [
        abs(sum(t.mean for t in terms[k:])) - _SIGNIFICANT * math.hypot(*(t.stderr for t in terms[k:]))
        for k in range(len(terms))
        if signs[k] > 0 and terms[k].grids[1][1] > last.steps
    ]
    sure = max(abs(bias) - _SIGNIFICANT * stderr, *tails, 0)
    if sure > ALLOWED_BIAS * tolerance:
        culprit = terms[int(np.argmax(clear))]
        reason = f"{terms[-1].steps:,} steps of {terms[-1].grids[0][0].name} move the value by about {bias:.2g}"
        return Finding(2 * max(last.steps, culprit.grids[1][1]), reason, abs(bias))
    if abs(bias) + 2 * stderr <= ALLOWED_BIAS * tolerance:
        return Finding(bias=sure)
    # The bias is lost in noise, so only the ladder's own extrapolation vouches for it. That needs falling variances.
    before, rounding = last.variance, (ROUNDING * last.scale) ** 2
    parted = [t.variance > 0.25 * t.moments.variance[FINE] + rounding for t in terms]
    for term, apart in zip(terms, parted):
        matters = abs(term.mean) + 2 * term.stderr > 0.2 * tolerance
        if matters and (term.variance > _SURPRISE * before + rounding or apart and not parted[-1]):
            return Finding(2 * last.steps, f"the paths change abruptly with {term.steps:,} steps")
        before = max(term.variance, before / 4)
    return Finding(bias=sure, chaotic=parted[-1])
