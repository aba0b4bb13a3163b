"""The check before `expectation` says that it has converged.

Levels can agree and all be wrong, because each grid loses the same thing: a drift to taming, a variance to stiffness, a
forcing to its phase. So the telescoping sum is continued, on a few paths, with a scheme that has no unit and through
grids that are far finer and not multiples of two. Those levels add up to the bias, and must be small.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks import MAX_STEPS
from .._engine.run import Runner, lifetime, make_job, states
from .._engine.step import Problem, cached
from .._multilevel.allocation import BLOCK, PILOT_WORK, allocate
from .._multilevel.error_bars import MEETINGS, RARE
from .._multilevel.levels import CLEAR, LIKELY, SampledLevel, total_mean, total_stderr
from .._multilevel.sampler import Sampler
from .._schemes.lookup import is_built_in
from .._schemes.scheme import Scheme
from . import pilots
from .pilots import NEGLIGIBLE_SPREAD, Pilot, extent

ALLOWED_BIAS = 0.6
"""The check allows a bias of this share of the tolerance. With the standard error's share, it makes up the whole."""
SHARE, SPARE = 0.04, 2**16
"""The check may add this share to a run, and a millisecond's worth of component-steps."""
STEPS, STEPS_IN_TIME, STEPS_IN_PYTHON = 2**12, 2**17, (2**8, 2**11)
"""A block of paths takes so many steps in a millisecond. A pulse is found only by looking, so time gets more."""
VARIANCE_GROWTH = 3
"""If variances fall even as slowly as dt^(1/4), a jump to a finer grid has less than this times the last level's."""
MOVED, UNCOUPLED = 0.1, 0.75
"""Shares of a variance: one that resolving a fast rate may change unseen, and one that only parted paths differ by."""
IRREGULAR = 1.1
"""A level's cost with its substeps, to that without. They hold a grid's error at a size of their own, so where they are
common, it need not fall from one grid to the next."""
_STIFF = "the equation is stiff, with a rate of {:.2g} that the steps must resolve"


class Finding(NamedTuple):
    """The ladder `needs` to reach so many steps, or zero. If the budget ran out, there is no `reason`."""

    needs: int = 0
    reason: str = ""
    bias: np.ndarray | float = 0.0
    """As much of the bias as stands clear of the noise."""
    diverged: bool = False


class _Rest(NamedTuple):
    """The rest of the telescoping sum: minus the `switch` from the reference to the scheme, plus the `jumps`."""

    switch: SampledLevel | None
    jumps: list[SampledLevel]

    @property
    def levels(self) -> list[SampledLevel]:
        return [self.switch, *self.jumps] if self.switch else self.jumps


def _effort(problem: Problem, spent: int) -> tuple[float, float, float]:
    """The finest grid's least and most steps, and the path-steps to spend."""
    d = problem.d
    if not problem.compiled:
        return (STEPS, STEPS, spent) if problem.reads_time else (*STEPS_IN_PYTHON, SHARE * spent)
    if problem.reads_time:
        return (steps := STEPS_IN_TIME / max(1, d / 8)), steps, spent + PILOT_WORK / d
    return STEPS / d, SPARE / d, SHARE * spent + SPARE / d


@cached
def _explored(
    problem: Problem, scheme: Scheme, steps: int, paths: int, *, runner: Runner
) -> tuple[Pilot, float, float]:
    """Pilot paths, the fastest rate on them, and the steps that spikes need. No seed enters."""
    pilot = pilots.run(runner, make_job(problem, (scheme, steps)), paths)
    return pilot, pilots.rate_of_all(problem, pilot), pilots.steps_for_spikes(problem, pilot)


class Verification:
    def __init__(self, sampler: Sampler, scheme: Scheme, ladder: list[SampledLevel], tolerance: np.ndarray) -> None:
        self.sampler, self.problem, self.scheme = sampler, sampler.problem, scheme
        self.ladder = ladder
        self.last = ladder[-1]
        self.tolerance = tolerance
        self.reference = self.problem.best_scheme if pilots.can_compare(self.problem, scheme) else scheme
        self.paths = max(self.problem.pilot_paths, 8) if self.problem.compiled else 8
        self.irregular = any(level.spent > IRREGULAR * level.samples * level.job.cost for level in ladder[-2:])

    @np.errstate(all="ignore")
    def examine(self) -> Finding:
        """Go from the finest level to the reference on the same grid, and from there onwards."""
        steps = self.last.steps
        sampler = self.sampler
        problem = self.problem
        reference = self.reference
        least, most, allowance = _effort(problem, sampler.cost)
        least, most = (min(x / lifetime(problem), MAX_STEPS) for x in (least, most))
        each = self.paths * lifetime(problem)  # What one more step of a grid costs.
        broke = Finding(2 * steps)
        if not sampler.spend(math.ceil(each * steps)):
            return broke
        explore = partial(_explored, problem, reference, runner=sampler.runner)
        pilot, rate, needed = explore(steps, self.paths)
        # Longer steps get over a barrier at which those of the pilot turn back.
        if (needed := max(needed, explore(self.ladder[0].steps // 2, self.paths)[2])) > steps:
            return Finding(math.ceil(min(needed, MAX_STEPS)), "the paths step over a narrow feature of the equation")
        if rate * problem.mesh.end > steps and self.rests_on_rare_dips():
            return Finding(math.ceil(min(rate * problem.mesh.end, MAX_STEPS)), _STIFF.format(rate))
        resolving = 2 * rate * problem.mesh.end
        switching = reference.step is not self.scheme.step
        most = min(max(most, (allowance / each - switching * steps) / 2), sampler.remaining / each / 4)
        grids = pilots.finer_grids(steps, max(3 * steps, min(max(least, resolving), most)))
        if self.fast_scale_matters(pilot, grids[-1][1], rate):
            if each * resolving > sampler.remaining / 2:
                return Finding(math.ceil(min(resolving, MAX_STEPS)), _STIFF.format(rate))
            grids = pilots.finer_grids(steps, max(resolving, grids[-1][1]))

        rest = _Rest(
            sampler.level((self.scheme, steps), (reference, steps), checking=True) if switching else None,
            [sampler.level((reference, fine), (reference, coarse), checking=True) for coarse, fine in grids],
        )
        if not sampler.draw(dict.fromkeys(rest.levels, self.paths), among=[]):
            return broke
        unsupported = self.cannot_extrapolate(rate)
        if unsupported.any() and problem.compiled:
            allowance = max(allowance, sampler.cost + PILOT_WORK / problem.d)
        if not any(level.overflowed for level in rest.levels):
            allowance = max(allowance - sum(level.spent for level in rest.levels), self.irregular * sampler.cost / 2)
            if self.irregular and not (first := rest.jumps[0]).variance.all():  # At a jump of phi, few paths differ.
                sampler.draw({first: first.n + int(allowance / 2 / first.cost) // BLOCK * BLOCK}, among=[])
            self.sharpen(rest.levels, allowance)
        finding = self.judge(rest)
        if not finding.needs and (unsure := unsupported & (total_stderr(rest.levels) > self.tolerance / 2)).any():
            # If even the finest jump's variance cannot be sampled at this rate, more levels would only waste time.
            paths = (rest.jumps[-1].variance / self.tolerance**2)[unsure].max()
            hopeless = paths * resolving * lifetime(problem) > sampler.remaining / 4
            return Finding(MAX_STEPS if hopeless else 4 * steps, _STIFF.format(rate))
        return finding

    def rests_on_rare_dips(self) -> bool:
        """The bridge knows no drift, so long steps can all lose a rare event at a wall. These few paths meet none."""
        kurtosis = np.array([level.phi.kurtosis for level in self.ladder])
        return bool((self.problem.stops or self.problem.reflects) and (kurtosis > RARE * MEETINGS).any())

    def judge(self, rest: _Rest) -> Finding:
        levels = rest.levels
        last = self.last
        finest = levels[-1]
        tolerance = self.tolerance
        if broken := [level for level in levels if level.overflowed]:
            return Finding(2 * last.steps, f"paths diverge with {broken[0].steps:,} steps", diverged=True)
        bias = total_mean(rest.jumps) - (rest.switch.mean if rest.switch else 0)
        stderr = total_stderr(levels)
        # The last levels count alone too, since the first have the most noise. Less proof is asked of a precise sum,
        # or if the ladder itself is weak evidence.
        tails = [rest.jumps[k:] for k in range(1, len(rest.jumps))]
        sums = [(bias, stderr), *((total_mean(tail), total_stderr(tail)) for tail in tails)]
        proved = [abs(x) - CLEAR * noise / (1 + (self.irregular | (noise < tolerance / 2))) for x, noise in sums]
        sure = np.fmax.reduce(proved, initial=0)
        for i in np.flatnonzero(sure > ALLOWED_BIAS * tolerance)[:1]:
            culprit = max(levels, key=lambda level: abs(level.mean[i]) - CLEAR * level.stderr[i])
            reason = f"{finest.steps:,} steps of {finest.grids[0][0].name} move the value by about {bias[i]:.2g}"
            return Finding(2 * culprit.grids[1][1], reason, np.where(sure > 0, abs(bias), 0))
        if abrupt := self.abrupt(rest, abs(bias) + LIKELY * stderr > ALLOWED_BIAS * tolerance):
            return Finding(2 * last.steps, f"the paths change abruptly with {abrupt.steps:,} steps")
        return Finding(bias=sure)

    def abrupt(self, rest: _Rest, unsure: np.ndarray) -> SampledLevel | None:
        """Where the bias is lost in noise, only extrapolation vouches for it. A variance that grows belies that."""
        before = np.minimum(self.ladder[-2].variance, self.last.variance) + self.last.floor**2
        for level in rest.levels if is_built_in(self.scheme) else rest.jumps:  # A user's need not follow the paths.
            other = rest.jumps[0] if level is rest.switch else rest.switch
            most = VARIANCE_GROWTH ** (1 + (level is rest.switch)) * np.maximum(before, other.variance if other else 0)
            coupled_later = _parted(level, UNCOUPLED) & ~_parted(rest.levels[-1], UNCOUPLED / VARIANCE_GROWTH)
            matters = unsure & (abs(level.mean) + LIKELY * level.stderr > ALLOWED_BIAS / CLEAR * self.tolerance)
            if (((level.variance > most) | coupled_later) & matters).any():
                return level
        return None

    def cannot_extrapolate(self, rate: float) -> np.ndarray:
        """A ladder can do without resolving the fastest rate, or without converging path by path, but not both."""
        first = self.ladder[0]
        last = self.last
        least_first = first.variance * (1 - LIKELY * np.sqrt((first.kurtosis - 1) / first.samples))
        most_last = last.variance * (1 + LIKELY * np.sqrt((last.kurtosis - 1) / last.samples))
        unresolved = rate * self.problem.mesh.end > last.steps
        not_converging = ~(most_last < least_first * math.sqrt(first.steps / last.steps))
        return unresolved & not_converging

    def fast_scale_matters(self, pilot: Pilot, steps: int, rate: float) -> bool:
        """Whether resolving what `steps` cannot would change phi, or any component's variance."""
        problem = self.problem
        assert problem.phi
        jobs = pilots.close_ups(problem, self.reference, pilot, steps, rate, self.reference)
        if not self.sampler.spend(self.paths * sum(job.cost for job in jobs)):
            return True
        for ends in self.sampler.runner.map(partial(states, job, range(self.paths), job.steps) for job in jobs):
            fine, coarse = np.split(ends[pilots.finite(ends), -1], 2, axis=1)
            if len(fine) < 2:
                return True
            change = np.subtract(*map(problem.phi.program(), (fine, coarse)))
            bound = abs(change.mean(axis=0)) + LIKELY * change.std(axis=0) / math.sqrt(len(change))
            fine = fine[:, : problem.d]
            coarse = coarse[:, : problem.d]
            variance = fine.var(axis=0) + (NEGLIGIBLE_SPREAD * extent(fine[:, None], problem.at_rest)[0]) ** 2
            moved = problem.equation.noisy and (((fine - coarse) ** 2).mean(axis=0) > MOVED * variance).any()
            if moved or not (bound <= self.tolerance[-len(bound) :]).all():
                return True
        return False

    def sharpen(self, levels: list[SampledLevel], allowance: float) -> None:
        """Sample towards a standard error of a quarter of the tolerance, within the allowance."""
        if (noisy := total_stderr(levels) > (goal := self.tolerance / 4)).any():
            cost, n = np.array([(t.cost, t.n) for t in levels], float).T
            more = np.maximum(np.nan_to_num(allocate(levels, np.ones((1, 1)), goal[noisy], noisy), posinf=0) - n, 0)
            more *= np.clip(min(allowance, self.sampler.remaining / 2) / max(more @ cost, 1), 0, 1)
            self.sampler.draw({t: t.n + int(extra) // BLOCK * BLOCK for t, extra in zip(levels, more)}, among=[])


def _parted(level: SampledLevel, share: float) -> np.ndarray:
    """Independent paths would give a difference with twice the variance of phi."""
    return level.variance > share * level.phi.variance + level.floor**2
