"""The ladder of levels behind `expectation`: what it estimates, and the ways in which it can grow."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.noise import Source
from .._engine.run import first_step, per_life
from .._engine.step import Problem, frequency_of
from .._results.expectation import widening
from .._schemes.lookup import UNIT_FREE, is_unit_free
from .._schemes.scheme import Scheme
from .._warnings import ConvergenceWarning
from .allocation import BLOCK, next_sizes, pilot_size, sobol_cost
from .levels import CLEAR, LIKELY, SampledLevel, total_mean, total_stderr, weak_order
from .sampler import Sampler

BIAS_SHARE, STDERR_SHARE = 0.5, {"mlmc": 0.8, "mlqmc": 0.7}
"""Of the tolerance. A run tends to stop when its errors happen to be underestimated, so they leave a margin."""
WITNESSES, WITNESS_SHARE = 3, 1 / 8
"""The finest differences show the bias. One outside the sum gets this share of the base's work, so that its noise
must be discounted."""
BLOWN_UP = 8
"""Two paths that have parted for good give a difference with twice the variance of phi. This is well beyond."""
SLOWEST_ORDER, SLOWEST_AT_A_ROOT = 0.5, 0.25
"""That of a barrier which is watched only at the steps. At a root or a pole that paths barely reach, it is less."""
STABLE = 1.5
"""A rate times the step. Euler's method is stable up to 2."""
TRIAL_GAIN, TRIAL_SHARE = 0.6, 1 / 8
"""Another way to sample must cut the cost to come to the first share. A trial of components may add the second."""
PAIRS_TRIED, PAIRS_CANCEL = 2**13, 1e-4
"""Antithetic pairs in their trial. If they cancel almost exactly, they hide rare events."""
COMPONENTS_TRIED = 512
"""Sobol points of each replicate in the trial of principal components. With fewer, any construction does as well."""


def first_steps(problem: Problem, scheme: Scheme, steps: int) -> int:
    """`steps`, doubled until an explicit A is stable, or an implicit drift's oscillations are resolved.

    If paths stop early, the longest lives get about that many.
    """
    steps = per_life(problem, steps)
    rate = 0.0
    if scheme.explicit_A:
        rate = min(problem.A.norm, 4 * problem.A.rate) / STABLE
    elif first_step(problem, scheme, steps * problem.mesh.cells).implicit:
        rate = frequency_of(problem)
    while problem.mesh.end / steps * rate > 1:
        steps *= 2
    return steps


class GiveUp(Exception):
    """Carries a message and its kind of warning."""


class Ladder:
    """`levels[0]`, the base, samples one grid, and each later one the difference to the next finer grid.

    If differences save no work, as in chaos, the base moves up, even to the finest grid. Those left `below` it still
    witness the bias. Estimates are arrays, with a number for each entry of phi at each time. Each has its tolerance.
    """

    def __init__(self, sampler: Sampler, scheme: Scheme, steps: int, atol: float, rtol: float, share: float) -> None:
        self.sampler, self.scheme, self.atol, self.rtol = sampler, scheme, np.full(sampler.entries, atol), rtol
        self.first_steps, self.share = -(-steps // sampler.problem.mesh.cells) * sampler.problem.mesh.cells, share
        self.least_finest, self.why_finer = 2**WITNESSES * steps, ""
        self.discount = LIKELY if sampler.problem.walled else CLEAR
        """Standard errors taken off a witness below the base. At walls the grids part, and much could hide in more."""
        self.levels: list[SampledLevel] = []
        self.below: list[SampledLevel] = []
        self.former: list[SampledLevel] = []
        """The levels before the base last moved. They may have met an event that the new one has yet to meet."""
        self.paired: dict[int, float] = {}
        """The cost of antithetic pairs against single paths, on the grids where they were tried."""
        self.components_tried = 0
        """The steps of the last grid on which principal components were tried."""

    def _forget(self) -> None:
        """The levels or their samples have changed."""
        for name in ("value", "stderr", "degrees_of_freedom", "_witnessed"):
            vars(self).pop(name, None)

    @cached_property
    def value(self) -> np.ndarray:
        return total_mean(self.levels)

    @cached_property
    def stderr(self) -> np.ndarray:
        return total_stderr(self.levels)

    @cached_property
    def degrees_of_freedom(self) -> np.ndarray:
        """Of `stderr`, after Welch and Satterthwaite."""
        total, counts = self.stderr, [t.replicates if t.replicates > 1 else t.n for t in self.levels]
        with np.errstate(all="ignore"):
            spread = sum((t.stderr / total) ** 4 / (n - 1) for t, n in zip(self.levels, counts))
            return np.where(total == 0, math.inf, 1 / spread)

    @property
    def witnesses(self) -> list[SampledLevel]:
        return (self.levels[1:] if len(self.levels) >= WITNESSES else self.below + self.levels[1:])[-WITNESSES:]

    @property
    def floor(self) -> np.ndarray:
        return np.maximum(self.levels[-1].floor, 1e-300)

    def tolerance(self, slack: float = 0.0) -> np.ndarray:
        """For a value `slack` standard errors larger than the estimate."""
        return np.fmax(np.fmax(self.atol, self.rtol * (abs(self.value) + slack * self.stderr)), self.floor)

    @np.errstate(all="ignore")
    def effort(self, variances: Any, costs: list[float]) -> np.ndarray:
        """For each level, sqrt(V C) of its hardest entry, in tolerances. A ladder costs the square of their sum."""
        return (np.sqrt(variances) / self.tolerance(1)).max(axis=1) * np.sqrt(costs)

    @np.errstate(all="ignore")
    def bias(self, slack: float = 0.0, discounted: bool = True) -> np.ndarray:
        """The sum of the levels to come, if they shrink like the witnesses, each cut by `slack` standard errors."""
        if not (last := self.witnesses):
            return np.full(self.sampler.entries, math.nan)
        size, noise, ratio = self._witnessed
        cut = np.array([[max(slack, self.discount * (discounted and level in self.below))] for level in last])
        projected = np.maximum(size - cut * noise, 0) / ratio ** np.arange(len(last))[::-1, None]
        return np.where(size.max(axis=0) > self.floor, projected.max(axis=0) / (ratio - 1), 0.0)

    def likely_bias(self) -> np.ndarray:
        """For the result. At walls, a bias that noise may hide counts up to the share that it is allowed."""
        if not self.sampler.problem.walled:
            return self.bias()
        return np.maximum(self.bias(1), np.minimum(self.bias(discounted=False), BIAS_SHARE * self.tolerance()))

    @cached_property
    def _witnessed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The size and the standard error of each witness, and the ratio by which they shrink."""
        last = self.witnesses
        size, noise = np.array([(abs(t.mean), t.stderr) for t in last]).swapaxes(0, 1)
        clear, problem = size > CLEAR * noise + self.floor, self.sampler.problem
        # A mean that has fallen into the noise shows only that the rate is at least so much.
        falls = np.log2(size[:-1] / (size + noise * ~clear)[1:])
        rate = np.where(clear[:-1], np.where(clear[1:], falls, np.fmax(falls, 1)), math.nan)
        rate = np.nan_to_num(np.fmin.reduce(rate, initial=math.nan), nan=1.0)
        if problem.has_barrier:
            # Mean and variance both count the paths that cross alone, and the variance is measured far better.
            first, final = (self.levels[1:-1][-WITNESSES - 1 :] or last)[0], last[-1]
            rate = np.fmin(rate, np.log2(first.variance / final.variance) / np.log2(final.steps / first.steps))
        at_a_root = problem.has_barrier and problem.singular
        rate = np.maximum(SLOWEST_AT_A_ROOT if at_a_root else SLOWEST_ORDER, rate)
        return size, noise, 2 ** np.minimum(weak_order(problem, self.scheme), rate)

    def too_short(self) -> bool:
        return len(self.witnesses) < 2 or self.levels[-1].steps < self.least_finest

    def too_noisy(self) -> np.ndarray:
        return self.stderr * widening(self.degrees_of_freedom) > self.share * self.tolerance()

    def too_biased(self, slack: float = 0.0) -> np.ndarray:
        """Even with `slack` standard errors in its favour. At walls it gets one, or noise alone would add levels."""
        return self.bias(max(slack, self.sampler.problem.walled)) > BIAS_SHARE * self.tolerance(slack)

    def start_at(self, steps: int) -> None:
        """Put the base on this grid."""
        self.former = list(dict.fromkeys(self.former + self.levels))
        self._rebase(self._piloted(steps))

    def _rebase(self, base: SampledLevel) -> None:
        pairs, steps = self.below + self.levels[1:], base.steps
        self.levels, self.below = [base, *(level for level in pairs if level.steps > steps)], []
        self.draw({})
        most = BLOWN_UP * np.maximum(base.variance, base.samples * base.stderr**2) + self.tolerance() ** 2
        for level in reversed(pairs):
            if level.steps << len(self.below) == steps and (level.variance <= most).all():
                self.below.insert(0, level)

    def refine(self) -> None:
        """Add a level. While they are too few, nothing reads the error bars, so judging those can wait."""
        self.levels.append(self._piloted(2 * self.levels[-1].steps, self.levels[-1].steps))
        self._forget()
        if not self.too_short():
            self.draw({})

    def sample(self) -> None:
        """One round. Before a long one, see whether antithetic pairs or principal components are cheaper."""
        base, noisy = self.levels[0], self.too_noisy()
        goal = np.minimum(self.share * self.tolerance(0.5) / widening(self.degrees_of_freedom), 0.99 * self.stderr)
        sizes = next_sizes(self.levels, np.ones((1, 1)), goal[noisy], noisy)
        untried = is_unit_free(self.scheme) and base.replicates == 1 and base.steps not in self.paired
        if untried and sizes[base] >= 4 * PAIRS_TRIED:
            return self._try_pairs(base)
        if self._worth_trying_components(of_noisy := np.where(noisy, goal, np.inf)):
            return self._try_components(of_noisy)
        for level in self.witnesses:
            if level in self.below:
                doublings = math.log2(WITNESS_SHARE * sizes[base] * base.cost / level.spent)
                sizes[level] = level.n << max(0, round(doublings))
        self.draw(sizes)

    def _try_pairs(self, base: SampledLevel) -> None:
        pairs = self.sampler.level(base.grids[0], antithetic=True)
        self.draw({pairs: PAIRS_TRIED})
        with_pairs, without = self.effort([pairs.variance, base.variance], [pairs.cost, base.cost])
        cancel = (pairs.variance * pairs.cost < PAIRS_CANCEL * base.variance * base.cost).any()
        gain = float(with_pairs / without) ** 2 if without else 1.0
        self.paired[base.steps] = gain if gain < TRIAL_GAIN and not cancel else 1.0
        if self.paired[base.steps] < 1 or pairs.overflowed:
            self.levels[0] = pairs
            self.draw({})

    def _worth_trying_components(self, goal: np.ndarray) -> bool:
        finest = self.levels[-1]
        if finest.replicates == 1 or self.sampler.problem.mesh.cells > 1 or not self.sampler.problem.equation.noisy:
            return False
        trial = COMPONENTS_TRIED * finest.cost * finest.steps / finest.job.cost
        untried = finest.steps >= 4 * self.components_tried
        return untried and min(self._sobol_cost_to_come(goal), self.sampler.remaining) > trial / TRIAL_SHARE

    def _sobol_cost_to_come(self, goal: np.ndarray) -> float:
        return sobol_cost(self.levels, goal) - sum(level.spent for level in self.levels)

    def _try_components(self, goal: np.ndarray) -> None:
        """They gain most on phi itself. So one level of them, on the finest grid, competes with the ladder."""
        sampler, before, self.components_tried = self.sampler, self.sampler.principal, self.levels[-1].steps
        sampler.principal = True
        single = sampler.level((self.scheme, self.components_tried))
        self.draw({single: COMPONENTS_TRIED}, among=[*dict.fromkeys(self.former + self.levels), single])
        cost = (1 + WITNESSES * WITNESS_SHARE) * sobol_cost([single], goal)
        if single.overflowed or cost < TRIAL_GAIN * self._sobol_cost_to_come(goal):
            self.former = list(dict.fromkeys(self.former + self.levels))
            self._rebase(single)
        else:
            sampler.principal = before

    def _piloted(self, *steps: int) -> SampledLevel:
        level, sampler = self.sampler.level(*((self.scheme, n) for n in steps)), self.sampler
        if level.job.first_step.takes_substeps and sampler.problem.equation.noisy:
            self.draw({level: BLOCK}, among=[])  # To learn what its substeps cost.
        if not level.overflowed and level.n < (size := pilot_size(sampler.problem, level, sampler.budget)):
            self.draw({level: size}, among=[])
        return level

    def draw(self, targets: dict[SampledLevel, int], among: list[SampledLevel] | None = None) -> None:
        if any(level.replicates > 1 and n > Source.MOST_PATHS for level, n in targets.items()):
            raise GiveUp("The Sobol sequence ran out of points. Loosen the tolerance.", ConvergenceWarning)
        judged = dict.fromkeys(self.former + self.levels)
        self._forget()
        if not self.sampler.draw(targets, judged if among is None else among):
            self.sampler.error_bars.judge(judged)
            raise self.out_of_budget()

    def out_of_budget(self) -> GiveUp:
        other = 'method="mlqmc"' if is_unit_free(self.scheme) else f'scheme="{UNIT_FREE.name}" with method="mlqmc"'
        return GiveUp(
            f"The budget max_cost={self.sampler.budget:g} {'would run' if self.why_finer else 'ran'} out before the "
            f"tolerance was met. {self.why_finer}Raise it, loosen the tolerance, or try {other}.",
            ConvergenceWarning,
        )
