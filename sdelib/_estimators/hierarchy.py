"""The ladder of levels behind `expectation`: what it estimates, and the ways in which it can grow."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._engine import matrices
from .._engine.model import Model
from .._engine.quasi import REPLICATE_STRIDE
from .._results.expectation import widening
from .._schemes.lookup import UNIT_FREE, is_unit_free
from .._schemes.scheme import Scheme
from .._warnings import ConvergenceWarning, SdelibWarning
from .levels import ROUNDING, Sampler, Term, allocate, next_size, total_mean, total_stderr, weak_order
from .verification import Finding, Verification

BIAS_SHARE = 0.5
STDERR_SHARE = {"mlmc": 0.8, "mlqmc": 0.7}
"""Of the tolerance. In quadrature the shares leave a margin, because a run tends to stop when its errors
happen to be underestimated: more so when they come from only 16 replicates."""
PAIRS_TRIED = 2**13


def first_steps(model: Model, scheme: Scheme, steps: int) -> int:
    """`steps`, doubled until an explicit A is stable, or an implicit drift's oscillations are resolved."""
    rate = 0.0
    if scheme.explicit_A:
        # No eigenvalue exceeds this norm, but in mixed units it can be far too large.
        rate = min(matrices.norm(model.sde._A), 4 * model.rate_of_A) / 1.5
    elif model.step(scheme, steps * model.mesh.cells).implicit:
        rate = model.frequency()
    while model.mesh.end / steps * rate > 1:
        steps *= 2
    return steps


class GiveUp(Exception):
    """Carries a message and its kind of warning."""


class Hierarchy:
    """`terms[0]` samples the coarsest grid, and each later term the difference to the next finer grid.

    Its estimates are arrays, with a number for each entry of phi at each time. Every one must meet its tolerance.
    """

    def __init__(self, sampler: Sampler, scheme: Scheme, steps: int, atol: float, rtol: float, share: float) -> None:
        self.sampler, self.scheme, self.atol, self.rtol = sampler, scheme, np.full(sampler.entries, atol), rtol
        self.first_steps = -(-steps // sampler.model.mesh.cells) * sampler.model.mesh.cells
        self.least_finest, self.order, self.share = 8 * steps, weak_order(sampler.model, scheme), share
        self.verification, self.finding = Verification(sampler, scheme), Finding()
        self.terms: list[Term] = []
        self.notes: list[tuple[str, type[SdelibWarning] | None]] = []
        """Messages for the result, each with the warning that it deserves."""
        self.paired: dict[int, float] = {}
        """The cost of antithetic pairs against single paths, on the grids where they were tried."""
        self.excused = False
        """Whether some entries have been let off their tolerance, so that the others can go on."""

    @property
    def value(self) -> np.ndarray:
        return total_mean(self.terms)

    @property
    def stderr(self) -> np.ndarray:
        return total_stderr(self.terms)

    @property
    def degrees_of_freedom(self) -> np.ndarray:
        """Of `stderr`, after Welch and Satterthwaite."""
        total, counts = self.stderr, [t.replicates if t.replicates > 1 else t.n for t in self.terms]
        with np.errstate(all="ignore"):
            spread = sum((t.stderr / total) ** 4 / (n - 1) for t, n in zip(self.terms, counts))
            return np.where(total == 0, math.inf, 1 / spread)

    @property
    def floor(self) -> np.ndarray:
        return np.maximum(ROUNDING * self.terms[-1].scale, 1e-300)

    def tolerance(self, slack: float = 0.0) -> np.ndarray:
        """For a value `slack` standard errors larger than the estimate."""
        relative = self.rtol * (abs(self.value) + slack * self.stderr)
        return np.fmax(np.fmax(self.atol, relative), self.floor)

    @np.errstate(all="ignore")
    def effort(self, variances: Any, costs: list[float]) -> np.ndarray:
        """For each level, sqrt(V C) of its hardest entry, in tolerances. A ladder costs the square of their sum."""
        return (np.sqrt(variances) / self.tolerance(1)).max(axis=1) * np.sqrt(costs)

    @np.errstate(all="ignore")
    def bias(self, slack: float = 0.0) -> np.ndarray:
        """The sum of the levels to come, if they shrink like the last three, each cut by `slack` errors."""
        last = self.terms[1:][-3:]
        if not last:
            return np.full(self.sampler.entries, math.nan)
        size, noise = np.array([abs(t.mean) for t in last]), np.array([t.stderr for t in last])
        clear = size > 3 * noise + self.floor
        rate = np.where(clear[:-1] & clear[1:], np.log2(size[:-1] / size[1:]), math.inf).min(axis=0, initial=math.inf)
        rate = np.where(rate < math.inf, rate, 1.0)
        if self.sampler.model.has_barrier:
            # Mean and variance both count the paths that cross alone, and the variance is measured far better.
            first, final = self.terms[1:][-5:][0], self.terms[-1]
            rate = np.fmin(rate, np.log2(first.variance / final.variance) / np.log2(final.steps / first.steps))
        ratio = 2 ** np.minimum(self.order, np.maximum(0.5, rate))
        projected = np.maximum(size - slack * noise, 0) / ratio ** np.arange(len(last))[::-1, None]
        return np.where(size.max(axis=0) > self.floor, projected.max(axis=0) / (ratio - 1), 0.0)

    def too_noisy(self) -> np.ndarray:
        return self.stderr * widening(self.degrees_of_freedom) > self.share * self.tolerance()

    def too_biased(self, slack: float = 0.0) -> np.ndarray:
        """Even with `slack` standard errors in its favour."""
        return self.bias(slack) > BIAS_SHARE * self.tolerance(slack)

    def start_at(self, steps: int) -> None:
        """Make this grid the coarsest."""
        self.terms = [self._piloted(steps), *(term for term in self.terms if term.steps > steps)]

    def refine(self) -> None:
        """Add a level."""
        steps = self.terms[-1].steps
        self.terms.append(self._piloted(2 * steps, steps))

    def sample(self) -> None:
        """One round. Before a long one on the coarsest grid, `gbm_etd` sees whether antithetic pairs are cheaper."""
        base, sizes = self.terms[0], self._next_sizes()
        untried = is_unit_free(self.scheme) and base.replicates == 1 and base.steps not in self.paired
        if not untried or sizes[base] < 4 * PAIRS_TRIED:
            return self.draw(sizes)
        pairs = self.sampler.antithetic(base.grids[0])
        self.draw({pairs: PAIRS_TRIED})
        with_pairs, without = self.effort([pairs.variance, base.variance], [pairs.cost, base.cost])
        # Pairs that cancel all but exactly would tell nothing of the rare ones that do not.
        cancel = (pairs.variance * pairs.cost < 1e-4 * base.variance * base.cost).any()
        gain = float(with_pairs / without) ** 2 if without else 1.0
        self.paired[base.steps] = gain if gain < 0.6 and not cancel else 1.0
        if self.paired[base.steps] < 1 or pairs.overflowed:
            self.terms[0] = pairs

    def _next_sizes(self) -> dict[Term, int]:
        terms, goal = self.terms, self.share * self.tolerance(0.5) / widening(self.degrees_of_freedom)
        noisy = self.too_noisy()
        goal = np.minimum(goal, 0.99 * self.stderr)[noisy]
        if terms[0].replicates == 1:
            variance, cost = np.array([term.variance[noisy] for term in terms]), np.array([t.cost for t in terms])
            for i in range(2, len(terms)):  # A small sample may not yet have met a level's rare large values.
                variance[i] = np.maximum(variance[i], variance[i - 1] / 32)
            wanted = allocate(np.sqrt(variance.T), np.ones(len(terms)), cost, goal)
            return {term: next_size(term, n) for term, n in zip(terms, wanted)}
        # Sobol points come in powers of two. Double where that pays best, hoping for errors like 1/n.
        sizes, squares = {t: t.n for t in terms}, {t: (t.stderr[noisy] / goal) ** 2 for t in terms}
        while (total := np.sum(list(squares.values()), axis=0)).max() > 1:
            best = max(terms, key=lambda t: squares[t][total.argmax()] / (sizes[t] * t.cost))
            if sizes[best] == 8 * best.n:
                break
            sizes[best], squares[best] = 2 * sizes[best], squares[best] / 4
        return sizes

    def _piloted(self, *steps: int) -> Term:
        term, model = self.sampler.term(*((self.scheme, n) for n in steps)), self.sampler.model
        if not model.noisy:
            self.draw({term: 32 if model.compiled else 2})
        elif term.replicates > 1:
            self.draw({term: 32})
        else:
            if term.walk.step.takes_substeps:
                self.draw({term: 32})  # To learn what its substeps cost.
            work = 2**24 if is_unit_free(self.scheme) else 2**26
            most = min(work / model.sde.d, self.sampler.budget / 16) / term.cost
            if model.mesh.cells > 4:  # The times have made the grids finer than the scheme needs.
                most = min(most, 256)
            if not term.overflowed:
                self.draw({term: int(np.clip(most // 32 * 32, 64, 1024))})
        return term

    def draw(self, targets: dict[Term, int]) -> None:
        if max(targets.values()) > REPLICATE_STRIDE and self.terms[0].replicates > 1:
            raise GiveUp("The Sobol sequence ran out of points. Loosen the tolerance.", ConvergenceWarning)
        if not self.sampler.draw(targets):
            raise self.out_of_budget()

    def out_of_budget(self) -> GiveUp:
        verb = "would run out before" if self.finding.needs else "ran out before"
        why = f" Finer grids are needed, because {self.finding.reason}." if self.finding.needs else ""
        other = 'method="mlqmc"' if is_unit_free(self.scheme) else f'scheme="{UNIT_FREE.name}" with method="mlqmc"'
        return GiveUp(
            f"The budget max_cost={self.sampler.budget:g} {verb} the tolerance was met.{why} Raise it, "
            f"loosen the tolerance, or try {other}.",
            ConvergenceWarning,
        )
