"""The ladder of levels behind `expectation`: what it estimates, and the ways in which it can grow."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._engine.noise import Source
from .._engine.run import first_step, per_life
from .._engine.step import Problem, frequency_of
from .._results.expectation import widening
from .._schemes.lookup import UNIT_FREE, is_unit_free
from .._schemes.scheme import Scheme
from .._warnings import ConvergenceWarning
from .allocation import BLOCK, next_sizes, pilot_size
from .levels import CLEAR, LIKELY, SampledLevel, total_mean, total_stderr, weak_order
from .sampler import Sampler

BIAS_SHARE, STDERR_SHARE = 0.5, {"mlmc": 0.8, "mlqmc": 0.7}
"""The shares of the tolerance that the bias and the standard error may take. A run tends to stop when its errors happen
to be underestimated, so they leave a margin."""
WITNESSES, WITNESS_SHARE = 3, 1 / 8
"""The finest differences show the bias. One outside the sum gets this share of the base's work, so that its noise
must be discounted."""
BLOWN_UP = 8
"""Two paths that have parted for good give a difference with twice the variance of phi. This is well beyond."""
SLOWEST_ORDER, SLOWEST_AT_A_ROOT = 0.5, 0.25
"""The slowest order that is assumed is that of a barrier which is watched only at the steps. At a root or a pole that
paths barely reach, it is less."""
STABLE = 1.5
"""A rate times the step. Euler's method is stable up to 2."""
PAIRS_TRIED, PAIRS_GAIN, PAIRS_CANCEL = 2**13, 0.6, 1e-4
"""Antithetic pairs in their trial, and the share to which they must cut the cost. If they cancel almost exactly, they
hide rare events."""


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
        self.problem = sampler.problem
        self.sampler = sampler
        self.scheme = scheme
        self.atol = np.full(sampler.entries, atol)
        self.rtol = rtol
        self.first_steps = -(-steps // self.problem.mesh.cells) * self.problem.mesh.cells
        self.share = share
        self.least_finest = 2**WITNESSES * steps
        self.why_finer = ""
        self.discount = LIKELY if self.problem.walled else CLEAR
        """Standard errors taken off a witness below the base. At walls the grids part, and much could hide in more."""
        self.levels: list[SampledLevel] = []
        self.below: list[SampledLevel] = []
        self.former: list[SampledLevel] = []
        """The levels before the base last moved. They may have met an event that the new one has yet to meet."""
        self.paired: dict[int, float] = {}
        """The cost of antithetic pairs against single paths, on the grids where they were tried."""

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
        """The degrees of freedom of `stderr`, after Welch and Satterthwaite."""
        total = self.stderr
        counts = [t.replicates if t.replicates > 1 else t.n for t in self.levels]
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
        """The tolerance for a value that is `slack` standard errors larger than the estimate."""
        return np.fmax(np.fmax(self.atol, self.rtol * (abs(self.value) + slack * self.stderr)), self.floor)

    @np.errstate(all="ignore")
    def effort(self, variances: ArrayLike, costs: list[float]) -> np.ndarray:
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
        """The bias that the result reports.

        At walls, a bias that noise may hide counts up to the share that it is allowed.
        """
        if not self.problem.walled:
            return self.bias()
        return np.maximum(self.bias(1), np.minimum(self.bias(discounted=False), BIAS_SHARE * self.tolerance()))

    @cached_property
    def _witnessed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The size and the standard error of each witness, and the ratio by which they shrink."""
        last = self.witnesses
        size, noise = np.array([(abs(t.mean), t.stderr) for t in last]).swapaxes(0, 1)
        clear = size > CLEAR * noise + self.floor
        problem = self.problem
        # A mean that has fallen into the noise shows only that the rate is at least so much.
        falls = np.log2(size[:-1] / (size + noise * ~clear)[1:])
        rate = np.where(clear[:-1], np.where(clear[1:], falls, np.fmax(falls, 1)), math.nan)
        rate = np.nan_to_num(np.fmin.reduce(rate, initial=math.nan), nan=1.0)
        if problem.has_barrier:
            # Mean and variance both count the paths that cross alone, and the variance is measured far better.
            first = (self.levels[1:-1][-WITNESSES - 1 :] or last)[0]
            final = last[-1]
            rate = np.fmin(rate, np.log2(first.variance / final.variance) / np.log2(final.steps / first.steps))
        at_a_root = problem.has_barrier and problem.singular
        rate = np.maximum(SLOWEST_AT_A_ROOT if at_a_root else SLOWEST_ORDER, rate)
        return size, noise, 2 ** np.minimum(weak_order(problem, self.scheme), rate)

    def too_short(self) -> bool:
        return len(self.witnesses) < 2 or self.levels[-1].steps < self.least_finest

    def too_noisy(self) -> np.ndarray:
        return self.stderr * widening(self.degrees_of_freedom) > self.share * self.tolerance()

    def too_biased(self) -> np.ndarray:
        """Whether each bias is too large.

        At walls it gets a standard error in its favour, or noise alone would add levels.
        """
        return self.bias(self.problem.walled) > BIAS_SHARE * self.tolerance()

    def start_at(self, steps: int) -> None:
        """Put the base on this grid."""
        self.former = list(dict.fromkeys(self.former + self.levels))
        base = self._piloted(steps)
        pairs = self.below + self.levels[1:]
        self.levels = [base, *(level for level in pairs if level.steps > steps)]
        self.below = []
        self._forget()
        if not pairs:  # The ladder is `too_short`, and judging its error bars can wait.
            return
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
        """One round. Before a long one, see whether antithetic pairs are cheaper."""
        base = self.levels[0]
        noisy = self.too_noisy()
        goal = np.minimum(self.share * self.tolerance(0.5) / widening(self.degrees_of_freedom), 0.99 * self.stderr)
        sizes = next_sizes(self.levels, np.ones((1, 1)), goal[noisy], noisy)
        untried = is_unit_free(self.scheme) and base.replicates == 1 and base.steps not in self.paired
        if untried and sizes[base] >= 4 * PAIRS_TRIED:
            return self._try_pairs(base)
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
        self.paired[base.steps] = gain if gain < PAIRS_GAIN and not cancel else 1.0
        if self.paired[base.steps] < 1 or pairs.overflowed:
            self.levels[0] = pairs
            self.draw({})

    def _piloted(self, *steps: int) -> SampledLevel:
        level = self.sampler.level(*((self.scheme, n) for n in steps))
        if level.job.first_step.takes_substeps and self.problem.equation.noisy:
            self.draw({level: BLOCK}, among=[])  # To learn what its substeps cost.
        if not level.overflowed and level.n < (size := pilot_size(self.problem, level, self.sampler.budget)):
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
