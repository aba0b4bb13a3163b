"""The check before `expectation` says that it has converged.

Levels can agree with one another and all be wrong, because each grid of the ladder loses the same thing: a
drift to taming, a variance to stiffness, a forcing to its phase. So the telescoping sum is continued, on a few
paths, with a scheme that has no unit and through grids that are far finer and not multiples of two. Those
further terms add up to the bias. They must be small, and their variances must go on falling.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._checks import MAX_STEPS
from .._engine.watchers import FINE
from .._multilevel.allocation import BLOCK, allocate
from .._multilevel.sampler import Sampler
from .._multilevel.terms import Term, total_mean, total_stderr
from .._schemes.lookup import UNIT_FREE, is_built_in, is_unit_free
from .._schemes.scheme import Scheme, untamed
from . import pilots
from .pilots import NEGLIGIBLE_SPREAD, Pilot, extent

ALLOWED_BIAS = 0.6
"""Of the tolerance. With the standard error's share, it makes up the whole."""
_LOOKS = 3
_THOROUGH = 2**24
"""Component-steps to spend where the ladder itself says little: a tenth of a second."""
_STIFF = "the equation is stiff, with a rate of {:.2g} that the steps must resolve"
_NO_BUDGET = "there was no budget left to check the finest level"
_NO_LIMIT = (
    "The level variances do not fall as the steps shrink. Unless the paths are chaotic, the scheme may not converge."
)
_GROWTH = 3
"""If variances fall even as slowly as dt^(1/4), a jump has less than this multiple of the last level's."""


class Finding(NamedTuple):
    """`needs` is the number of steps that the ladder must reach, or zero if it has passed."""

    needs: int = 0
    reason: str = ""
    bias: Any = 0.0
    """As much of it as stands clear of the noise."""
    diverged: bool = False
    caveat: str = ""
    stderr: Any = 0.0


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
    def __init__(self, sampler: Sampler, scheme: Scheme, ladder: list[Term], tolerance: np.ndarray) -> None:
        self.ladder, self.tolerance = ladder, tolerance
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

    @np.errstate(all="ignore")
    def examine(self) -> Finding:
        ladder, tolerance = self.ladder, self.tolerance
        steps, cells = ladder[-1].steps, self.model.mesh.cells
        if self.reference is UNIT_FREE and not is_unit_free(self.scheme) and not self.model.reads_time:
            # The reference is often as good on a much coarser grid, where it costs next to nothing.
            for coarse in (
                steps // ratio for ratio in (128, 16) if steps >= 32 * ratio and steps % (ratio * cells) == 0
            ):
                finding = self.continue_from(coarse, ladder, tolerance)
                if not finding.needs and np.all(finding.stderr <= tolerance):
                    return finding
        return self.continue_from(steps, ladder, tolerance)

    def continue_from(self, steps: int, ladder: list[Term], tolerance: np.ndarray) -> Finding:
        """From the finest level to the reference on `steps` steps, and from there onwards."""
        sampler, effort, reference, last = self.sampler, self.effort(), self.reference, ladder[-1]
        allowance, broke = effort.share * sampler.cost + effort.spare, Finding(2 * last.steps, _NO_BUDGET)
        if not sampler.spend(self.paths * steps):
            return broke
        (pilot,) = pilots.run(sampler.runner, [self.model.walk((reference, steps))], self.paths)
        rate = self.model.rate_of_A + pilots.fastest_rate(self.model, pilot)
        resolving = 2 * rate * self.model.mesh.end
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
        if not sampler.draw(dict.fromkeys(rest.terms, self.paths), among=[]):
            return broke
        # A ladder that neither resolves the equation nor converges path by path gives no ground to extrapolate.
        blind = (rate * self.model.mesh.end > last.steps) & ~_variances_fall(ladder)
        if blind.any() and self.model.compiled:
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
        if not finding.needs and (unsure := blind & (rest.stderr > tolerance / 2)).any():
            # If even the finest jump's variance cannot be sampled at this rate, more levels would only waste time.
            hopeless = (
                rest.jumps[-1].variance[unsure] / tolerance[unsure] ** 2
            ).max() * resolving > sampler.remaining / 4
            return Finding(MAX_STEPS if hopeless else 4 * last.steps, _STIFF.format(rate))
        return finding

    def fast_scale_matters(self, pilot: Pilot, steps: int, rate: float, tolerance: np.ndarray) -> bool:
        """Whether resolving what `steps` cannot would change phi, or a tenth of any component's variance."""
        walks, observer = pilots.close_ups(self.model, self.reference, pilot, steps, rate), self.sampler.observer
        assert observer
        if not self.sampler.spend(self.paths * sum(walk.cost for walk in walks)):
            return True
        for fine, coarse in pilots.final_pairs(self.sampler.runner, walks, self.paths):
            if len(fine) < 2:
                return True
            with np.errstate(all="ignore"):
                change = (observer(fine, index=1) - observer(coarse, index=1))[:, :-1]
                bound = abs(change.mean(axis=0)) + 2 * change.std(axis=0) / math.sqrt(len(change))
                fine, coarse = fine[:, : self.model.sde.d], coarse[:, : self.model.sde.d]
                variance = fine.var(axis=0) + (NEGLIGIBLE_SPREAD * extent(fine[:, None], self.model.at_rest)[0]) ** 2
                moved = self.model.noisy and (((fine - coarse) ** 2).mean(axis=0) > 0.1 * variance).any()
                if moved or not (bound <= tolerance[-len(bound) :]).all():
                    return True
        return False

    def sharpen(self, terms: list[Term], goal: np.ndarray, allowance: float) -> None:
        """Sample towards the standard error `goal`, as far as the allowance goes."""
        variance, (cost, n) = np.array([t.variance for t in terms]).T, np.array([(t.cost, t.n) for t in terms], float).T
        if not (noisy := (variance / n).sum(axis=1) > goal**2).any():
            return
        with np.errstate(all="ignore"):
            more = np.nan_to_num(allocate(terms, np.ones((1, 1)), goal[noisy], noisy), posinf=0)
        more = np.maximum(more - n, 0)
        more *= np.clip(allowance / max(more @ cost, 1), 0, 1)
        self.sampler.draw({term: term.n + int(extra) // BLOCK * BLOCK for term, extra in zip(terms, more)}, among=[])


class _Rest(NamedTuple):
    """The rest of the telescoping sum: minus the `switch` from the reference to the scheme, plus the `jumps`."""

    switch: Term | None
    jumps: list[Term]

    @property
    def terms(self) -> list[Term]:
        return [self.switch, *self.jumps] if self.switch else self.jumps

    @property
    def bias(self) -> np.ndarray:
        return total_mean(self.jumps) - (self.switch.mean if self.switch else 0)

    @property
    def stderr(self) -> np.ndarray:
        return total_stderr(self.terms)

    def sure_bias(self, tolerance: np.ndarray, ladder_steps: int) -> np.ndarray:
        """The part that is not noise. The last terms count alone too, since the first have the most noise."""
        sums = [(self.bias, self.stderr)]
        tails = [self.jumps[k:] for k, term in enumerate(self.jumps) if term.grids[1][1] > ladder_steps]
        sums += [(total_mean(tail), total_stderr(tail)) for tail in tails]
        parts = [abs(bias) - np.where(stderr < tolerance / 2, 1.5, 3) * stderr for bias, stderr in sums]
        return np.fmax.reduce(parts, initial=0)

    def suspicious(self, tolerance: np.ndarray, standard_errors: float) -> bool:
        """Whether the bias looks too large, but more paths are needed to tell."""
        size, noise, allowed = abs(self.bias), self.stderr, ALLOWED_BIAS * tolerance
        return bool(((np.maximum(allowed, standard_errors * noise) < size) & (size < allowed + 4 * noise)).any())

    def unsure(self, tolerance: np.ndarray) -> np.ndarray:
        return abs(self.bias) + 2 * self.stderr > ALLOWED_BIAS * tolerance

    def abrupt(self, ladder: list[Term], tolerance: np.ndarray) -> tuple[Term, np.ndarray] | None:
        """If the bias is lost in noise, only extrapolation vouches for it. This finds entries that belie that."""
        if not (unsure := self.unsure(tolerance)).any():
            return None
        before = np.minimum(ladder[-2].variance, ladder[-1].variance) + ladder[-1].floor ** 2
        limit = _GROWTH * np.maximum(before, self.switch.variance if self.switch else 0)
        for term in self.terms:
            most = _GROWTH**2 * np.maximum(before, self.jumps[0].variance) if term is self.switch else limit
            coupled_later = _parted(term) & ~_parted(self.terms[-1], 0.25)
            matters = unsure & (abs(term.mean) + 2 * term.stderr > 0.2 * tolerance)
            if (entries := ((term.variance > most) | coupled_later) & matters).any():
                return term, entries
        return None

    def borderline(self, ladder: list[Term], tolerance: np.ndarray) -> bool:
        """Whether a few paths alone make a term abrupt."""
        if not (found := self.abrupt(ladder, tolerance)):
            return False
        term, entries = found
        return term is not self.switch and bool((term.n < 8 * term.kurtosis[entries]).all())

    def judge(self, ladder: list[Term], tolerance: np.ndarray) -> Finding:
        terms, last, finest = self.terms, ladder[-1], self.terms[-1]
        if broken := [term for term in terms if term.overflowed]:
            return Finding(2 * last.steps, f"paths diverge with {broken[0].steps:,} steps", diverged=True)
        sure = self.sure_bias(tolerance, last.steps)
        for i in np.flatnonzero(sure > ALLOWED_BIAS * tolerance)[:1]:
            culprit = max(terms, key=lambda term: abs(term.mean[i]) - 3 * term.stderr[i])
            reason = f"{finest.steps:,} steps of {finest.grids[0][0].name} move the value by about {self.bias[i]:.2g}"
            return Finding(2 * max(last.steps, culprit.grids[1][1]), reason, np.where(sure > 0, abs(self.bias), 0))
        if found := self.abrupt(ladder, tolerance):
            return Finding(2 * last.steps, f"the paths change abruptly with {found[0].steps:,} steps")
        chaotic = self.unsure(tolerance) & _parted(finest) & (finest.variance > last.variance / 2)
        doubtful = chaotic.any() and not is_built_in(finest.grids[0][0])
        return Finding(bias=sure, caveat=_NO_LIMIT if doubtful else "", stderr=self.stderr)


def _parted(term: Term, share: float = 0.75) -> np.ndarray:
    """Independent paths would give a difference with twice the variance of phi."""
    return term.variance > share * term.moments.variance[FINE] + term.floor**2


def _variances_fall(ladder: list[Term]) -> np.ndarray:
    """Whether the last differences' variances shrink at least like sqrt(dt), beyond their own sampling error."""
    first, *_, last = ladder
    low, high = (t.variance * (1 + k * np.sqrt((t.kurtosis - 1) / t.moments.n)) for t, k in ((first, -2), (last, 2)))
    return high < low * math.sqrt(first.steps / last.steps)
