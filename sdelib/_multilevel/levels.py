"""One level of a multilevel estimate, and what its own sample shows."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._engine.run import Grid, Job, Moments, Slot, Tally
from .._engine.step import Problem, cached
from .._results.level import Level
from .._schemes.scheme import Scheme

LIKELY, CLEAR = 2, 3
"""A mean most likely lies within the first number of standard errors, and is not taken for noise beyond the second."""


def rounding(steps: int) -> float:
    """Relative errors below this are taken for rounding, of which each step can add a few units in the last place."""
    return max(1e-12, 16 * math.ulp(1.0) * steps)


class SampledLevel:
    """One level of a telescoping sum, sampled independently: phi on one grid, or its difference on two.

    Its statistics are arrays, with a number for each of the `entries` of phi at each time.
    """

    def __init__(self, grids: tuple[Grid, ...], job: Job, entries: int) -> None:
        self.grids = grids
        self.job = job
        self.steps = grids[0][1]
        self.replicates = job.noise.source.replicates
        self.tally = Tally.empty(self.replicates, entries)
        self.unmet = np.zeros(entries)
        """The size of a sample that may not have been met yet. `error_bars` sets it, and widens `stderr` for it."""
        self.trusted = np.ones(entries, bool)
        """False where no size can be put on that, so that `stderr` may be far too small."""
        self.summarise()

    def summarise(self) -> None:
        """Renew the statistics after the `tally` has grown."""
        self.moments = m = self.tally.moments.pooled()
        self.tails: dict[str, Any] = {}
        """What `error_bars` has worked out from this tally."""
        self.mean, self.variance, self.kurtosis = (x[Slot.SAMPLE] for x in (m.mean, m.variance, m.kurtosis))
        """These are the moments of one sample, and not of the samples' mean."""
        self.phi = Moments(m.n, m.table[:, Slot.FINE])
        """The moments of phi on the first grid."""
        self.sizes = m.mean[[Slot.FINE_SIZE, Slot.COARSE_SIZE], -1]
        """The mean of |y|^2 at the end, on the fine and on the coarse grid."""
        self.scale = np.hypot(self.phi.mean, np.sqrt(self.phi.variance))
        """The root mean square of phi on the first grid."""
        self.floor = rounding(self.steps) * self.scale
        self.overflowed = self.n > 0 and not np.isfinite(m.table[:2, [Slot.SAMPLE, Slot.FINE, Slot.COARSE]]).all()
        if self.replicates == 1 or not self.n:
            self.scatter = np.sqrt(self.variance / max(self.n, 1))
            """The textbook standard error."""
        else:
            means = self.tally.moments.mean[:, Slot.SAMPLE]
            with np.errstate(all="ignore"):
                self.scatter = (means - means[0]).std(axis=0, ddof=1) / math.sqrt(self.replicates)
        self.stderr = self.scatter

    @property
    def n(self) -> int:
        """Samples in each replicate."""
        return self.tally.moments.n

    @property
    def spent(self) -> int:
        """Path-steps so far, substeps included."""
        return self.tally.cost

    @property
    def samples(self) -> int:
        return self.moments.n

    @property
    def cost(self) -> int:
        """The path-steps that it takes to raise `n` by one."""
        return -(-self.spent // self.n) if self.n else self.job.likely_cost * self.replicates

    def report(self, diverged: bool = False, shaped: Callable[[np.ndarray], Any] = np.ndarray.item) -> Level:
        (scheme, steps), *others = self.grids
        return Level(
            scheme=scheme.name,
            steps=steps,
            coarse_scheme=others[0][0].name if others else None,
            coarse_steps=others[0][1] if others else None,
            samples=self.samples,
            mean=shaped(self.mean),
            stderr=shaped(self.stderr),
            variance=shaped(self.variance),
            kurtosis=shaped(self.kurtosis),
            cost=self.spent,
            diverged=diverged or self.overflowed,
        )


def total_mean(levels: Sequence[SampledLevel]) -> np.ndarray:
    return sum((level.mean for level in levels), np.zeros(1))


def total_stderr(levels: Sequence[SampledLevel]) -> np.ndarray:
    return np.hypot.reduce([level.stderr for level in levels])


@cached
def weak_order(problem: Problem, scheme: Scheme) -> float:
    """The scheme's weak order; but at most one at a root or with the bridge, and a half at a corner or a jump."""
    equation = problem.equation
    order = scheme.order(equation.written)
    if problem.reflects and equation.d > 1 and equation.noisy:
        # A wall can meet another, or a tracked level, and the two dips may share some noise.
        shared = equation.noise != "diagonal" or equation.C is not None
        if problem.dips or shared and problem.walls.hard.any(axis=0).sum() > 1:
            return min(order, 0.5)
    return min(order, 0.5 if problem.g_jumps else 1.0 if problem.bridged or problem.singular else math.inf)
