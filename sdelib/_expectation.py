"""Expectations to a tolerance, by adaptive multilevel Monte Carlo (Giles, 2015) or quasi-Monte Carlo."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _checks
from ._engine.quasi import REPLICATE_STRIDE
from ._engine.runner import Runner
from ._fit import slope
from ._levels import COARSE, FINE, FINE_SIZE, MAX_COST, ROUNDING, Sampler, Term, allocate, next_size
from ._resolution import TAMING_PATHS, first_steps, tamed_away
from ._results import Expectation, widening
from ._schemes import Scheme, get_scheme
from ._sde import SDE
from ._warnings import ConvergenceWarning, DivergenceWarning, warn

BIAS_SHARE = 0.5
STDERR_SHARE = {"mlmc": 0.8, "mlqmc": 0.7}
"""Of the tolerance. In quadrature the shares leave a margin, because a run tends to stop when its errors
happen to be underestimated: more so when they come from only 16 replicates."""
MAX_KURTOSIS = 100
MAX_TAMED_AWAY = 0.1
SCOUTING_STEPS = 2**12
"""How far to look for a grid on which fine and coarse paths stay together."""
SEARCH_SAMPLES = 2**17
"""How long to look for a second value of a phi that has shown only one."""


def expectation(
    sde: SDE,
    phi: Callable[..., Any],
    scheme: str | Scheme = "gbm_tamed",
    *,
    method: str = "mlmc",
    atol: float | None = None,
    rtol: float | None = None,
    min_steps: int = 4,
    max_cost: float = MAX_COST,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Expectation:
    """Estimate E phi(X(T)) to a root-mean-square error, bias included.

    Levels double the number of steps. Coarse ones on which the scheme is unstable are left out, and fine
    ones are added until the estimated bias is at most half the tolerance.

    Parameters
    ----------
    sde, scheme, rng, workers, executor, progress
        As in `solve`.
    phi : callable
        A function of one state that returns a number.
    method : {"mlmc", "mlqmc"}
        Pseudo-random paths, or 16 randomisations of Sobol points through a Brownian bridge.
    atol, rtol : float, optional
        The error to reach is the larger of `atol` and `rtol` times the value. With neither, ``rtol=0.01``.
    min_steps : int
        The coarsest grid to consider. Raise it if the coefficients vary in time on a scale that a grid
        eight times finer could miss.
    max_cost : float
        The budget in path-steps.

    Returns
    -------
    Expectation

    Examples
    --------
    >>> import sdelib
    >>> stock = sdelib.SDE(x0=100, A=0.05, B=0.2)
    >>> call = lambda s: np.exp(-0.05) * max(s[0] - 100, 0)
    >>> round(sdelib.expectation(stock, call, method="mlqmc", atol=1e-3, rng=1).value, 2)
    10.45
    """
    scheme = get_scheme(scheme)
    _checks.choice("method", method, STDERR_SHARE)
    atol, rtol = _checks.tolerances(atol, rtol, 0.01)
    steps = _checks.count("min_steps", min_steps, most=_checks.MAX_STEPS)
    sampler = Sampler(sde, phi, rng, Runner(workers, executor, progress), max_cost, quasi=method == "mlqmc")
    steps = first_steps(sampler, scheme, steps)

    run = _Hierarchy(sampler, scheme, steps, atol, rtol, STDERR_SHARE[method])
    with sampler.runner:
        try:
            converged = run.adapt()
        except _GiveUp as reason:
            converged = False
            run.notes.append(reason.args)
    usable = bool(run.terms) and not any(t.overflowed or math.isnan(t.variance) for t in run.terms)
    notes = run.notes + (run.doubts() if usable else [])
    for message, category in notes:
        if category:
            warn(message, category)
    return Expectation(
        scheme=scheme.name,
        method=method,
        value=run.value if usable else math.nan,
        stderr=run.stderr if usable else math.nan,
        degrees_of_freedom=run.degrees_of_freedom if usable else math.nan,
        bias=run.bias() if usable else math.nan,
        cost=sampler.cost,
        converged=converged,
        levels=tuple(term.report() for term in run.terms),
        notes=tuple(message for message, _ in notes),
        seed=sampler.seed,
    )


class _GiveUp(Exception):
    """Carries a message and its kind of warning."""


class _Hierarchy:
    """`terms[0]` samples the coarsest grid, and each later term the difference to the next finer grid."""

    def __init__(self, sampler: Sampler, scheme: Scheme, steps: int, atol: float, rtol: float, share: float) -> None:
        self.sampler, self.scheme, self.atol, self.rtol = sampler, scheme, atol, rtol
        self.first_steps, self.order, self.share = steps, scheme.order(sampler.model.sde), share
        self.taming_is_mild = False
        self.terms: list[Term] = []
        self.notes: list[tuple[Any, ...]] = []

    @property
    def value(self) -> float:
        return sum(term.mean for term in self.terms)

    @property
    def stderr(self) -> float:
        return math.hypot(*(term.stderr for term in self.terms))

    @property
    def degrees_of_freedom(self) -> float:
        """Of `stderr`, after Welch and Satterthwaite."""
        if not (total := self.stderr):
            return math.inf
        counts = [t.replicates if t.replicates > 1 else t.n for t in self.terms]
        return 1 / sum((t.stderr / total) ** 4 / (n - 1) for t, n in zip(self.terms, counts))

    @property
    def floor(self) -> float:
        return max(ROUNDING * self.terms[-1].scale, 1e-300)

    def tolerance(self, slack: float = 0.0) -> float:
        """For a value `slack` standard errors larger than the estimate."""
        return max(self.atol, self.rtol * (abs(self.value) + slack * self.stderr), self.floor)

    def adapt(self) -> bool:
        self.start_at(self.first_steps)
        while True:
            if overflowed := [i for i, term in enumerate(self.terms) if term.overflowed]:
                self.leave_out(overflowed[-1])
            elif len(self.terms) < 3 or self.terms[-1].steps < 8 * self.first_steps:
                self.refine()
            elif base := self.cheapest_base():
                self.start_at(self.terms[base].steps)
            elif (
                self.bias(slack=2) > BIAS_SHARE * self.tolerance(2)
                or self.means_grow()
                or self.uncoupled()
                or self.overtamed()
            ):
                self.refine()
            elif self.stderr * widening(self.degrees_of_freedom) > self.share * self.tolerance():
                self.give_up_on_zero()
                self.draw(self.next_sizes())
            elif self.bias() > BIAS_SHARE * self.tolerance():
                self.refine()
            elif not self.one_value_seen():
                return True
            elif (seen := self.terms[0].moments.n) < SEARCH_SAMPLES:
                self.draw({self.terms[0]: 4 * self.terms[0].n})
            else:
                message = f"phi took one value on all {seen:,} paths. An event rarer than that would be missed."
                self.notes.append((message, ConvergenceWarning))
                return bool(self.atol or self.value)

    def draw(self, targets: dict[Term, int]) -> None:
        if max(targets.values()) > REPLICATE_STRIDE and self.terms[0].replicates > 1:
            raise _GiveUp("The Sobol sequence ran out of points. Loosen the tolerance.", ConvergenceWarning)
        if not self.sampler.draw(targets):
            raise _GiveUp(
                f"The budget max_cost={self.sampler.budget:g} ran out before the tolerance was met. Raise it, "
                'loosen the tolerance, or try scheme="gbm_strang" with method="mlqmc".',
                ConvergenceWarning,
            )

    def piloted(self, *steps: int) -> Term:
        term = self.sampler.term(*((self.scheme, n) for n in steps))
        size = 32
        if term.replicates == 1:
            most = min(2**26 / self.sampler.model.sde.d, self.sampler.budget / 16) / term.cost
            size = int(np.clip(most // 32 * 32, 64, 1024))
        self.draw({term: size})
        return term

    def start_at(self, steps: int) -> None:
        self.terms = [self.piloted(steps), *(term for term in self.terms if term.steps > steps)]

    def refine(self) -> None:
        steps = self.terms[-1].steps
        self.terms.append(self.piloted(2 * steps, steps))

    def leave_out(self, index: int) -> None:
        """Restart the telescoping sum above a term with a diverged path, so that no such path is averaged."""
        term = self.terms[index]
        self.notes = [note for note in self.notes if note[1]]
        message = f"{self.scheme.name} diverged, or phi was not finite, on paths with {term.steps} steps"
        if term.steps >= max(2**16 if self.sampler.model.compiled else 2**10, 16 * self.first_steps):
            advice = "Check that the solution exists and that F, g and phi are defined wherever a path can go."
            raise _GiveUp(f"{message}, and on all coarser grids tried. {advice}", DivergenceWarning)
        # A failure in a first sample is what that sample is for. A later one is rare, and may recur unseen.
        rare = term.moments.n > 1024
        self.notes.append((f"{message}, so only finer grids are used.", DivergenceWarning if rare else None))
        try:
            self.start_at(2 * term.steps)
        except _GiveUp:
            self.notes[-1] = (f"{message}.", DivergenceWarning)
            raise

    def cheapest_base(self) -> int:
        """The term whose grid should be the coarsest. The cost of a hierarchy goes as (sum of sqrt(V C))^2."""
        effort = [math.sqrt(term.variance * term.walk.cost) for term in self.terms]
        totals = [
            math.sqrt(term.moments.variance[FINE] * term.steps) + sum(effort[i + 1 :])
            for i, term in enumerate(self.terms)
        ]
        # Keep two differences for the bias, unless they have blown up and would swamp the rest.
        best = int(np.argmin(totals[:-2]))
        if min(totals) < 0.1 * totals[best] and self.stderr > self.tolerance():
            return int(np.argmin(totals))
        return best if totals[best] < 0.8 * totals[0] else 0

    def uncoupled(self) -> bool:
        """Whether the finest paths part from their coarse twins, and this would cost many samples."""
        matters = self.stderr > 2 * self.tolerance() and self.terms[-1].steps < SCOUTING_STEPS
        return matters and any(t.variance > 0.25 * t.moments.variance[[FINE, COARSE]].min() for t in self.terms[-2:])

    def overtamed(self) -> bool:
        if not self.taming_is_mild:
            steps = self.terms[-1].steps
            affordable = self.sampler.cost + TAMING_PATHS * steps <= self.sampler.budget
            self.taming_is_mild = affordable and tamed_away(self.sampler, self.scheme, steps) <= MAX_TAMED_AWAY
        return not self.taming_is_mild

    def means_grow(self) -> bool:
        before, last = self.terms[-2:]
        return abs(last.mean) - 3 * last.stderr > abs(before.mean) + 3 * before.stderr + self.floor

    def bias(self, slack: float = 0.0) -> float:
        """The sum of the levels to come, if they shrink like the last three, each cut by `slack` errors."""
        last = self.terms[1:][-3:]
        if not last:
            return math.nan
        size, noise = np.array([(abs(t.mean), t.stderr) for t in last]).T
        clear = size > 3 * noise + self.floor
        rates = [math.log2(size[i] / size[i + 1]) for i in range(len(last) - 1) if clear[i] and clear[i + 1]]
        ratio = 2 ** min(self.order, max(0.5, min(rates, default=1.0)))
        projected = np.maximum(size - slack * noise, 0) / ratio ** np.arange(len(last))[::-1]
        return float(projected.max() / (ratio - 1)) if size.max() > self.floor else 0.0

    def next_sizes(self) -> dict[Term, int]:
        terms, goal = self.terms, self.share * self.tolerance(0.5) / widening(self.degrees_of_freedom)
        goal = min(goal, 0.99 * self.stderr)
        if terms[0].replicates == 1:
            variance, cost = np.array([(term.variance, term.cost) for term in terms]).T
            for i in range(2, len(terms)):  # A small sample may not yet have met a level's rare large values.
                variance[i] = max(variance[i], variance[i - 1] / 32)
            wanted = allocate(np.ones((1, len(terms))), variance, cost, np.array([goal]))
            return {term: next_size(term, n) for term, n in zip(terms, wanted)}
        # Sobol points come in powers of two. Double where that pays best, hoping for errors like 1/n.
        sizes, squares = {t: t.n for t in terms}, {t: t.stderr**2 for t in terms}
        while sum(squares.values()) > goal**2:
            best = max(terms, key=lambda t: squares[t] / (sizes[t] * t.cost))
            if sizes[best] == 8 * best.n:
                break
            sizes[best], squares[best] = 2 * sizes[best], squares[best] / 4
        return sizes

    def give_up_on_zero(self) -> None:
        """No sample size meets a relative tolerance on zero. Stop once the budget plainly cannot."""
        if self.tolerance() > self.atol and abs(self.value) < 3 * self.stderr:
            rate = 2 if self.terms[0].replicates == 1 else 1
            work = sum(term.n * term.cost for term in self.terms) * (self.stderr / self.tolerance(3)) ** rate
            if work > min(self.sampler.budget, 1e3 * MAX_COST):
                raise _GiveUp(
                    f"The value, {self.value:.2g} +- {self.stderr:.2g}, cannot be told from zero, so rtol cannot "
                    "be met within the budget max_cost. Give an atol.",
                    ConvergenceWarning,
                )

    def one_value_seen(self) -> bool:
        """Whether phi has not varied, although it could."""
        phi, moments = self.sampler.model.phi, self.terms[-1].moments
        return bool(phi and not self.stderr and moments.variance[FINE_SIZE] and not phi.constant)

    def doubts(self) -> list[tuple[Any, ...]]:
        doubts = []
        random = [term for term in self.terms if term.variance > self.floor**2]
        # The finest level carries the bias estimate; the others are in doubt if their samples are few.
        for term in reversed(random):
            kurtosis = term.report().kurtosis
            unsure = term is self.terms[-1] or kurtosis > term.moments.n / 100
            if kurtosis > MAX_KURTOSIS and unsure and term.stderr > 0.05 * self.tolerance():
                doubts.append(
                    f"The level with {term.steps} steps has a kurtosis of {kurtosis:.0f}: rare paths carry its "
                    "variance, so the standard error may be too small. A jump in phi or heavy tails can cause this."
                )
                break
        last = [term for term in random if len(term.grids) == 2][-3:]
        if len(last) > 1 and slope(*np.array([(t.steps, t.variance) for t in last]).T) > -0.2:
            doubts.append(
                "The level variances do not fall as the steps shrink, so the levels save no work and the bias "
                "estimate is doubtful. The paths may be chaotic, or the scheme unstable; try a larger min_steps."
            )
        return [(doubt, ConvergenceWarning) for doubt in doubts]
