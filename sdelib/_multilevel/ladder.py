"""The ladder of levels behind `expectation`: what it estimates, and the ways in which it can grow."""

import math
from typing import Any

import numpy as np

from .._engine.noise import Source
from .._engine.run import Model
from .._results.expectation import widening
from .._schemes.lookup import UNIT_FREE, is_unit_free
from .._schemes.scheme import Scheme
from .._warnings import ConvergenceWarning
from .allocation import BLOCK, next_sizes, pilot_size
from .levels import CLEAR, SampledLevel, total_mean, total_stderr
from .sampler import Sampler

BIAS_SHARE, STDERR_SHARE = 0.5, {"mlmc": 0.8, "mlqmc": 0.7}
"""Of the tolerance. A run tends to stop when its errors happen to be underestimated, so they leave a margin."""
WITNESSES, WITNESS_SHARE = 3, 1 / 8
"""The finest differences show the bias. One outside the sum gets this share of the base's work, so that its noise
must be discounted."""
BLOWN_UP = 8
"""Two paths that have parted for good give a difference with twice the variance of phi. This is well beyond."""
SLOWEST_ORDER = 0.5
"""That of a barrier which is watched only at the steps."""
STABLE = 1.5
"""A rate times the step. Euler's method is stable up to 2."""
PAIRS_TRIED, PAIRS_GAIN, PAIRS_CANCEL = 2**13, 0.6, 1e-4
"""So many antithetic pairs must cut the cost to this share. If they cancel almost exactly, they hide rare events."""


def first_steps(model: Model, scheme: Scheme, steps: int) -> int:
    """`steps`, doubled until an explicit A is stable, or an implicit drift's oscillations are resolved."""
    rate = 0.0
    if scheme.explicit_A:
        rate = min(model.dynamics.A.norm, 4 * model.dynamics.A.rate) / STABLE
    elif model.step(scheme, steps * model.mesh.cells).implicit:
        rate = model.dynamics.frequency()
    while model.mesh.end / steps * rate > 1:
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
        self.first_steps, self.share = -(-steps // sampler.model.mesh.cells) * sampler.model.mesh.cells, share
        self.least_finest, self.why_finer = 2**WITNESSES * steps, ""
        self.levels: list[SampledLevel] = []
        self.below: list[SampledLevel] = []
        self.former: list[SampledLevel] = []
        """The levels before the base last moved. They may have met an event that the new one has yet to meet."""
        self.paired: dict[int, float] = {}
        """The cost of antithetic pairs against single paths, on the grids where they were tried."""

    @property
    def value(self) -> np.ndarray:
        return total_mean(self.levels)

    @property
    def stderr(self) -> np.ndarray:
        return total_stderr(self.levels)

    @property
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
    def bias(self, slack: float = 0.0) -> np.ndarray:
        """The sum of the levels to come, if they shrink like the witnesses, each cut by `slack` standard errors."""
        if not (last := self.witnesses):
            return np.full(self.sampler.entries, math.nan)
        size, noise = np.array([abs(t.mean) for t in last]), np.array([t.stderr for t in last])
        clear, model = size > CLEAR * noise + self.floor, self.sampler.model
        # A mean that has fallen into the noise shows only that the rate is at least so much.
        falls = np.log2(size[:-1] / (size + noise * ~clear)[1:])
        rate = np.where(clear[:-1], np.where(clear[1:], falls, np.fmax(falls, 1)), math.nan)
        rate = np.nan_to_num(np.fmin.reduce(rate, initial=math.nan), nan=1.0)
        if model.has_barrier:
            # Mean and variance both count the paths that cross alone, and the variance is measured far better.
            first, final = (self.levels[1:-1][-WITNESSES - 1 :] or last)[0], last[-1]
            rate = np.fmin(rate, np.log2(first.variance / final.variance) / np.log2(final.steps / first.steps))
        ratio = 2 ** np.minimum(model.weak_order(self.scheme), np.maximum(SLOWEST_ORDER, rate))
        cut = np.array([[max(slack, CLEAR * (level in self.below))] for level in last])
        projected = np.maximum(size - cut * noise, 0) / ratio ** np.arange(len(last))[::-1, None]
        return np.where(size.max(axis=0) > self.floor, projected.max(axis=0) / (ratio - 1), 0.0)

    def too_noisy(self) -> np.ndarray:
        return self.stderr * widening(self.degrees_of_freedom) > self.share * self.tolerance()

    def too_biased(self, slack: float = 0.0) -> np.ndarray:
        """Even with `slack` standard errors in its favour."""
        return self.bias(slack) > BIAS_SHARE * self.tolerance(slack)

    def start_at(self, steps: int) -> None:
        """Put the base on this grid."""
        self.former = list(dict.fromkeys(self.former + self.levels))
        pairs, base = self.below + self.levels[1:], self._piloted(steps)
        self.levels, self.below = [base, *(level for level in pairs if level.steps > steps)], []
        self.draw({})
        most = BLOWN_UP * np.maximum(base.variance, base.samples * base.stderr**2) + self.tolerance() ** 2
        for level in reversed(pairs):
            if level.steps << len(self.below) == steps and (level.variance <= most).all():
                self.below.insert(0, level)

    def refine(self) -> None:
        """Add a level."""
        self.levels.append(self._piloted(2 * self.levels[-1].steps, self.levels[-1].steps))
        self.draw({})

    def sample(self) -> None:
        """One round. Before a long one on the base, `gbm_etd` sees whether antithetic pairs are cheaper."""
        base, noisy = self.levels[0], self.too_noisy()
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
        pairs = self.sampler.antithetic(base.grids[0])
        self.draw({pairs: PAIRS_TRIED})
        with_pairs, without = self.effort([pairs.variance, base.variance], [pairs.cost, base.cost])
        cancel = (pairs.variance * pairs.cost < PAIRS_CANCEL * base.variance * base.cost).any()
        gain = float(with_pairs / without) ** 2 if without else 1.0
        self.paired[base.steps] = gain if gain < PAIRS_GAIN and not cancel else 1.0
        if self.paired[base.steps] < 1 or pairs.overflowed:
            self.levels[0] = pairs
            self.draw({})

    def _piloted(self, *steps: int) -> SampledLevel:
        level, sampler = self.sampler.level(*((self.scheme, n) for n in steps)), self.sampler
        if level.job.first_step.takes_substeps and sampler.model.equation.noisy:
            self.draw({level: BLOCK}, among=[])  # To learn what its substeps cost.
        if not level.overflowed:
            self.draw({level: pilot_size(sampler.model, level, sampler.budget)}, among=[])
        return level

    def draw(self, targets: dict[SampledLevel, int], among: list[SampledLevel] | None = None) -> None:
        if any(level.replicates > 1 and n > Source.MOST_PATHS for level, n in targets.items()):
            raise GiveUp("The Sobol sequence ran out of points. Loosen the tolerance.", ConvergenceWarning)
        judged = dict.fromkeys(self.former + self.levels)
        if not self.sampler.draw(targets, judged if among is None else among):
            raise self.out_of_budget()

    def out_of_budget(self) -> GiveUp:
        other = 'method="mlqmc"' if is_unit_free(self.scheme) else f'scheme="{UNIT_FREE.name}" with method="mlqmc"'
        return GiveUp(
            f"The budget max_cost={self.sampler.budget:g} {'would run' if self.why_finer else 'ran'} out before the "
            f"tolerance was met. {self.why_finer}Raise it, loosen the tolerance, or try {other}.",
            ConvergenceWarning,
        )
