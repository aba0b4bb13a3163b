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

from .._checks import MAX_STEPS
from .._engine.watchers import FINE
from .._schemes.lookup import UNIT_FREE, is_built_in, is_unit_free
from .._schemes.scheme import Scheme, untamed
from . import pilots
from .levels import ROUNDING, Sampler, Term, allocate
from .pilots import NEGLIGIBLE_SPREAD, Pilot

ALLOWED_BIAS = 0.6
"""Of the tolerance. With the standard error's share, it makes up the whole."""
_LOOKS = 3
_THOROUGH = 2**24
"""Component-steps to spend where the ladder itself says little: a tenth of a second."""
_STIFF = "the equation is stiff, with a rate of {:.2g} that the steps must resolve"
_NO_BUDGET = "there was no budget left to check the finest level"
_GROWTH = 3
"""If variances fall even as slowly as dt^(1/4), a jump has less than this multiple of the last level's."""


class Finding(NamedTuple):
    """`needs` is the number of steps that the ladder must reach, or zero if it has passed."""

    needs: int = 0
    reason: str = ""
    bias: float = 0.0
    """As much of it as stands clear of the noise."""
    diverged: bool = False
    chaotic: bool = False
    stderr: float = 0.0


class _Effort(NamedTuple):
    least: float
    most: float
    """Steps of the finest grid; beyond `least` only to resolve a fast rate."""
    share: float
    spare: float
    """The path-steps to spend are this share of the run's, plus these."""
    suspicion: float
    """A bias of this many standard errors gets more paths."""


class Verification:
    def __init__(self, sampler: Sampler, scheme: Scheme) -> None:
        self.sampler, self.model, self.scheme = sampler, sampler.model, scheme
        # A user's scheme may be meant for another equation, such as Stratonovich's reading of this one.
        comparable = is_built_in(scheme) and pilots.can_compare(self.model, scheme)
        self.reference = UNIT_FREE if comparable else untamed(scheme)
        self.paths = self.model.pilot_paths if self.model.compiled else 8

    def effort(self) -> _Effort:
        """A pulse in time can be found only by looking, so coefficients that read the time get far more."""
        d, timed = self.model.sde.d, self.model.reads_time
        if not self.model.compiled:
            return _Effort(2**12, 2**12, 1.0, 0, 2.5) if timed else _Effort(2**8, 2**11, 0.04, 0, 2.5)
        if timed:
            return _Effort(steps := 2**17 / max(1, d / 8), steps, 1.0, _THOROUGH / d, 1.2)
        return _Effort(2**12 / d, 2**16 / d, 0.04, 2**16 / d, 2.5)

    def examine(self, ladder: list[Term], tolerance: float) -> Finding:
        steps = ladder[-1].steps
        if self.reference is UNIT_FREE and not is_unit_free(self.scheme) and not self.model.reads_time:
            # The reference is often as good on a much coarser grid, where it costs next to nothing.
            for coarse in (steps // ratio for ratio in (128, 16) if steps >= 32 * ratio and steps % ratio == 0):
                finding = self.continue_from(coarse, ladder, tolerance)
                if not finding.needs and finding.stderr <= tolerance:
                    return finding
        return self.continue_from(steps, ladder, tolerance)

    def continue_from(self, steps: int, ladder: list[Term], tolerance: float) -> Finding:
        """From the finest level to the reference on `steps` steps, and from there onwards."""
        sampler, effort, reference, last = self.sampler, self.effort(), self.reference, ladder[-1]
        allowance, broke = effort.share * sampler.cost + effort.spare, Finding(2 * last.steps, _NO_BUDGET)
        if not sampler.spend(self.paths * steps):
            return broke
        (pilot,) = pilots.run(sampler.runner, [self.model.walk((reference, steps))], self.paths)
        rate = self.model.rate_of_A + pilots.fastest_rate(self.model, pilot)
        resolving = 2 * rate * self.model.sde.T
        switching = reference.step is not self.scheme.step
        for_jumps = allowance / self.paths - switching * last.steps
        affordable = min(max(effort.most, for_jumps / 2), sampler.remaining / self.paths / 4)
        grids = list(pilots.finer_grids(steps, max(3 * steps, min(max(effort.least, resolving), affordable))))
        if self.fast_scale_matters(pilot, grids[-1][1], rate, tolerance):
            if self.paths * resolving > sampler.remaining / 2:
                return Finding(math.ceil(min(resolving, MAX_STEPS)), _STIFF.format(rate))
            grids = list(pilots.finer_grids(steps, max(resolving, grids[-1][1])))

        rest = _Rest(
            sampler.term((self.scheme, last.steps), (reference, steps), checking=True) if switching else None,
            [sampler.term((reference, fine), (reference, coarse), checking=True) for coarse, fine in grids],
        )
        if not sampler.draw(dict.fromkeys(rest.terms, self.paths)):
            return broke
        # A ladder that neither resolves the equation nor converges path by path gives no ground to extrapolate.
        blind = rate * self.model.sde.T > last.steps and not _variances_fall(ladder)
        if blind and self.model.compiled:
            allowance = max(allowance, sampler.cost + _THOROUGH / self.model.sde.d)
        allowance -= sum(term.spent for term in rest.terms)
        for _ in range(_LOOKS):
            if any(term.overflowed for term in rest.terms):
                break
            self.sharpen(rest.terms, tolerance / 4, min(allowance, sampler.remaining / 2))
            if not (rest.suspicious(tolerance, effort.suspicion) or rest.borderline(ladder, tolerance)):
                break
            allowance = 3 * sum(term.spent for term in rest.terms)
        finding = rest.judge(ladder, tolerance)
        if blind and not finding.needs and rest.stderr > tolerance / 2:
            # If even the finest jump's variance cannot be sampled at this rate, more levels would only waste time.
            hopeless = rest.jumps[-1].variance / tolerance**2 * resolving > sampler.remaining / 4
            return Finding(MAX_STEPS if hopeless else 4 * last.steps, _STIFF.format(rate))
        return finding

    def fast_scale_matters(self, pilot: Pilot, steps: int, rate: float, tolerance: float) -> bool:
        """Whether resolving what `steps` cannot would change phi, or a tenth of any component's variance."""
        walks = pilots.close_ups(self.model, self.reference, pilot, steps, rate)
        if not self.sampler.spend(self.paths * sum(walk.cost for walk in walks)):
            return True
        for fine, coarse in pilots.final_pairs(self.sampler.runner, walks, self.paths):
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


class _Rest(NamedTuple):
    """The rest of the telescoping sum: minus the `switch` from the reference to the scheme, plus the `jumps`."""

    switch: Term | None
    jumps: list[Term]

    @property
    def terms(self) -> list[Term]:
        return [self.switch, *self.jumps] if self.switch else self.jumps

    @property
    def bias(self) -> float:
        return sum(term.mean for term in self.jumps) - (self.switch.mean if self.switch else 0)

    @property
    def stderr(self) -> float:
        return math.hypot(*(term.stderr for term in self.terms))

    def sure_bias(self, tolerance: float, ladder_steps: int) -> float:
        """The part that is not noise. The last terms count alone too, since the first have the most noise."""
        sums = [(self.bias, self.stderr)]
        for k, term in enumerate(self.jumps):
            if term.grids[1][1] > ladder_steps:
                sums.append((sum(t.mean for t in self.jumps[k:]), math.hypot(*(t.stderr for t in self.jumps[k:]))))
        return max(0, *(abs(bias) - (1.5 if stderr < tolerance / 2 else 3) * stderr for bias, stderr in sums))

    def suspicious(self, tolerance: float, standard_errors: float) -> bool:
        """Whether the bias looks too large, but more paths are needed to tell."""
        size, noise = abs(self.bias), self.stderr
        return max(ALLOWED_BIAS * tolerance, standard_errors * noise) < size < ALLOWED_BIAS * tolerance + 4 * noise

    def abrupt(self, ladder: list[Term], tolerance: float) -> Term | None:
        """If the bias is lost in noise, only extrapolation vouches for it. This finds a term that belies that."""
        if abs(self.bias) + 2 * self.stderr <= ALLOWED_BIAS * tolerance:
            return None
        before = min(term.variance for term in ladder[-2:]) + (ROUNDING * ladder[-1].scale) ** 2
        limit = _GROWTH * max(before, self.switch.variance if self.switch else 0)
        for term in self.terms:
            grown = term.variance > (_GROWTH**2 * max(before, self.jumps[0].variance) if term is self.switch else limit)
            coupled_later = _parted(term) and not _parted(self.terms[-1], 0.25)
            if (grown or coupled_later) and abs(term.mean) + 2 * term.stderr > 0.2 * tolerance:
                return term
        return None

    def borderline(self, ladder: list[Term], tolerance: float) -> bool:
        """Whether a few paths alone make a term abrupt."""
        term = self.abrupt(ladder, tolerance)
        return bool(term and term is not self.switch and term.n < 8 * term.kurtosis)

    def judge(self, ladder: list[Term], tolerance: float) -> Finding:
        terms, last, finest = self.terms, ladder[-1], self.terms[-1]
        if broken := [term for term in terms if term.overflowed]:
            return Finding(2 * last.steps, f"paths diverge with {broken[0].steps:,} steps", diverged=True)
        if (sure := self.sure_bias(tolerance, last.steps)) > ALLOWED_BIAS * tolerance:
            culprit = max(terms, key=lambda term: abs(term.mean) - 3 * term.stderr)
            reason = f"{finest.steps:,} steps of {finest.grids[0][0].name} move the value by about {self.bias:.2g}"
            return Finding(2 * max(last.steps, culprit.grids[1][1]), reason, abs(self.bias))
        if term := self.abrupt(ladder, tolerance):
            return Finding(2 * last.steps, f"the paths change abruptly with {term.steps:,} steps")
        unsure = abs(self.bias) + 2 * self.stderr > ALLOWED_BIAS * tolerance
        chaotic = unsure and _parted(finest) and finest.variance > last.variance / 2
        return Finding(bias=sure, chaotic=bool(chaotic), stderr=self.stderr)


def _parted(term: Term, share: float = 0.75) -> bool:
    """Independent paths would give a difference with twice the variance of phi."""
    return bool(term.variance > share * term.moments.variance[FINE] + (ROUNDING * term.scale) ** 2)


def _variances_fall(ladder: list[Term]) -> bool:
    """Whether the last differences' variances shrink at least like sqrt(dt), beyond their own sampling error."""
    first, *_, last = ladder[1:][-3:]
    with np.errstate(invalid="ignore"):
        low, high = (
            t.variance * (1 + k * np.sqrt((t.kurtosis - 1) / t.moments.n)) for t, k in ((first, -2), (last, 2))
        )
    return bool(high < low * math.sqrt(first.steps / last.steps))
