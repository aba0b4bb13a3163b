"""The ladder of levels behind `expectation`, and when it stops."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ._engine import linearise, matrices
from ._engine.model import Model
from ._engine.newton import Newton
from ._engine.quasi import REPLICATE_STRIDE
from ._engine.substeps import Repeat
from ._levels import COARSE, FINE, FINE_SIZE, MAX_COST, ROUNDING, Sampler, Term, allocate, next_size
from ._pilots import UNIT_FREE
from ._results import widening
from ._schemes import Scheme
from ._sde import domain_advice
from ._verification import Finding, Verification
from ._warnings import ConvergenceWarning, DivergenceWarning

BIAS_SHARE = 0.5
STDERR_SHARE = {"mlmc": 0.8, "mlqmc": 0.7}
"""Of the tolerance. In quadrature the shares leave a margin, because a run tends to stop when its errors
happen to be underestimated: more so when they come from only 16 replicates."""
SCOUTING_STEPS = 2**12
"""How far to look for a grid on which fine and coarse paths stay together."""
SEARCH_SAMPLES = 2**17
"""How long to look for a second value of a phi that has shown only one."""
PAIRS_TRIED = 2**13
MAX_KURTOSIS = 100
SECOND_LOOKS = 4
"""How often to double the samples of levels whose variance rests on a few paths, before warning of it."""


def first_steps(model: Model, scheme: Scheme, steps: int) -> int:
    """`steps`, doubled until an explicit A is stable, or an implicit drift's oscillations are resolved."""
    rate = 0.0
    if scheme.explicit_A:
        # No eigenvalue exceeds this norm, but in mixed units it can be far too large.
        rate = min(matrices.norm(model.sde._A), 4 * model.rate_of_A) / 1.5
    elif any(isinstance(external, Newton) for external in model.step(scheme, steps).externals):
        rate = _frequency(model)
    while model.sde.T / steps * rate > 1:
        steps *= 2
    return steps


def _frequency(model: Model) -> float:
    """Of the fastest lasting oscillation at x0. For large d, a bound on those of A."""
    sde, jacobian = model.sde, model.sde._A
    if sde.d > 300:
        return matrices.norm(jacobian - jacobian.T) / 2
    if model.F:
        nudges = 1e-6 * linearise.at_start(model.field, sde).scale
        jacobian = jacobian + linearise.jacobian(model.field, sde, nudges, model.F.bandwidths())
    values = np.linalg.eigvals(jacobian.toarray())
    return abs(values[abs(values.imag) > -3 * values.real].imag).max(initial=0)


class GiveUp(Exception):
    """Carries a message and its kind of warning."""


class Hierarchy:
    """`terms[0]` samples the coarsest grid, and each later term the difference to the next finer grid."""

    def __init__(self, sampler: Sampler, scheme: Scheme, steps: int, atol: float, rtol: float, share: float) -> None:
        self.sampler, self.scheme, self.atol, self.rtol = sampler, scheme, atol, rtol
        self.first_steps, self.order, self.share = steps, scheme.order(sampler.model.sde), share
        self.verification, self.finding = Verification(sampler, scheme), Finding()
        self.substeps_before, self.scouting = math.inf, True
        self.paired: dict[int, float] = {}
        """The cost of antithetic pairs against single paths, on the grids where they were tried."""
        self.fallback: list[Term] = []
        """The ladder from before a search for grids on which fine and coarse paths stay together."""
        self.divergences = self.second_looks = 0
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
            elif finer := self.as_cheap_as_base():
                self.start_at(finer)
            elif len(self.terms) < 3 or self.terms[-1].steps < max(8 * self.first_steps, self.finding.needs):
                self.refine()
            elif base := self.cheapest_base():
                self.start_at(self.terms[base].steps)
            elif self.bias(slack=2) > BIAS_SHARE * self.tolerance(2) or self.means_grow():
                if self.bias(slack=4) > BIAS_SHARE * self.tolerance(2):
                    self.fallback = []
                self.refine()
            elif self.scouting and self.uncoupled():
                self.fallback = self.fallback or list(self.terms)
                self.refine()
            elif self.fallback:
                self.end_scouting()
            elif self.stderr * widening(self.degrees_of_freedom) > self.share * self.tolerance():
                if not self.cannot_tell_from_zero():
                    self.sample()
                elif self.verified(self.stderr):
                    raise GiveUp(
                        f"The value, {self.value:.2g} +- {self.stderr:.2g}, cannot be told from zero, so rtol cannot "
                        "be met within the budget max_cost. Give an atol.",
                        ConvergenceWarning,
                    )
            elif self.bias() > BIAS_SHARE * self.tolerance():
                self.refine()
            elif (few := self.rest_on_few_paths()) and self.second_looks < SECOND_LOOKS:
                self.second_looks += 1
                self.draw({term: 2 * term.n for term in few})
            elif self.one_value_seen() and self.terms[0].moments.n < SEARCH_SAMPLES:
                self.draw({self.terms[0]: 4 * self.terms[0].n})
            elif self.verified(self.tolerance()):
                break
        if self.one_value_seen():
            seen = self.terms[0].moments.n
            message = f"phi took one value on all {seen:,} paths. An event rarer than that would be missed."
            self.notes.append((message, ConvergenceWarning))
            return bool(self.atol or self.value)
        return True

    def verified(self, tolerance: float) -> bool:
        """If not, `finding` says how far the ladder must go."""
        self.finding = finding = self.verification.examine(self.terms, tolerance)
        self.divergences += finding.diverged
        if self.divergences > 2:
            message = f"The value is in doubt, because {finding.reason}. {domain_advice(self.sampler.model.sde)}"
            raise GiveUp(message.strip(), DivergenceWarning)
        if 3 * 32 * finding.needs > self.sampler.remaining:
            raise self.out_of_budget()
        return not finding.needs

    def out_of_budget(self) -> GiveUp:
        verb = "would run out before" if self.finding.needs else "ran out before"
        why = f" Finer grids are needed, because {self.finding.reason}." if self.finding.needs else ""
        other = (
            'method="mlqmc"' if self.scheme.step is UNIT_FREE.step else f'scheme="{UNIT_FREE.name}" with method="mlqmc"'
        )
        return GiveUp(
            f"The budget max_cost={self.sampler.budget:g} {verb} the tolerance was met.{why} Raise it, "
            f"loosen the tolerance, or try {other}.",
            ConvergenceWarning,
        )

    def draw(self, targets: dict[Term, int]) -> None:
        if max(targets.values()) > REPLICATE_STRIDE and self.terms[0].replicates > 1:
            raise GiveUp("The Sobol sequence ran out of points. Loosen the tolerance.", ConvergenceWarning)
        if not self.sampler.draw(targets):
            raise self.out_of_budget()

    def piloted(self, *steps: int) -> Term:
        term, model = self.sampler.term(*((self.scheme, n) for n in steps)), self.sampler.model
        if not model.noisy:
            self.draw({term: 32 if model.compiled else 2})
        elif term.replicates > 1:
            self.draw({term: 32})
        else:
            if any(isinstance(external, Repeat) for external in term.walk.legs[0][0].externals):
                self.draw({term: 32})  # To learn what its substeps cost.
            work = 2**24 if self.scheme.step is UNIT_FREE.step else 2**26
            most = min(work / model.sde.d, self.sampler.budget / 16) / term.cost
            if not term.overflowed:
                self.draw({term: int(np.clip(most // 32 * 32, 64, 1024))})
        return term

    def as_cheap_as_base(self) -> int:
        """A finer grid that would cost no more than the coarsest does with its substeps, or zero."""
        base = self.terms[0]
        per_step = base.cost // (base.replicates * base.steps)
        # At a jump in F, every grid needs as many substeps as the one before.
        if per_step < 16 or per_step > 0.7 * self.substeps_before:
            return 0
        self.substeps_before = per_step
        return base.steps << (per_step // 8).bit_length() - 1

    def start_at(self, steps: int) -> None:
        self.terms = [self.piloted(steps), *(term for term in self.terms if term.steps > steps)]

    def refine(self) -> None:
        steps = self.terms[-1].steps
        self.terms.append(self.piloted(2 * steps, steps))

    def leave_out(self, index: int) -> None:
        """Restart the telescoping sum above a term with a diverged path, so that no such path is averaged."""
        term, self.fallback = self.terms[index], []
        self.notes = [note for note in self.notes if note[1]]
        message = f"{self.scheme.name} diverged, or phi was not finite, on paths with {term.steps} steps"
        advice = domain_advice(self.sampler.model.sde)
        if term.steps >= max(2**16 if self.sampler.model.compiled else 2**10, 16 * self.first_steps):
            exists = "Check that the solution exists and that F, g and phi are defined wherever a path can go."
            raise GiveUp(f"{message}, and on all coarser grids tried. {exists} {advice}".strip(), DivergenceWarning)
        # A failure in a first sample is what that sample is for. A later one is rare, and may recur unseen.
        rare = term.moments.n > 1024
        note = f"{message}, so only finer grids are used."
        self.notes.append((f"{note} {advice}".strip(), DivergenceWarning) if rare else (note, None))
        try:
            self.start_at(2 * term.steps)
        except GiveUp:
            self.notes[-1] = (f"{message}. {advice}".strip(), DivergenceWarning)
            raise

    def cheapest_base(self) -> int:
        """The term whose grid should be the coarsest. The cost of a hierarchy goes as (sum of sqrt(V C))^2."""
        effort = [math.sqrt(term.variance * term.cost) for term in self.terms]
        gain = self.paired.get(self.terms[0].steps, 1.0)
        totals = [
            math.sqrt(gain * term.moments.variance[FINE] * term.cost * term.steps / term.walk.cost)
            + sum(effort[i + 1 :])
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

    def end_scouting(self) -> None:
        """Go back to the coarser ladder if it is much the cheaper. Near a square root's zero, for one, paths part."""
        found, before = (sum(math.sqrt(t.variance * t.cost) for t in terms) for terms in (self.terms, self.fallback))
        if 2 * before < found:
            self.terms, self.scouting = self.fallback, False
        self.fallback = []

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

    def sample(self) -> None:
        """One round. Before a long one on the coarsest grid, `gbm_etd` sees whether antithetic pairs are cheaper."""
        base, sizes = self.terms[0], self.next_sizes()
        untried = self.scheme.step is UNIT_FREE.step and base.replicates == 1 and base.steps not in self.paired
        if not untried or sizes[base] < 4 * PAIRS_TRIED:
            return self.draw(sizes)
        pairs = self.sampler.antithetic(base.grids[0])
        self.draw({pairs: PAIRS_TRIED})
        gain = pairs.variance * pairs.cost / (base.variance * base.cost)
        # Pairs that cancel all but exactly would tell nothing of the rare ones that do not.
        self.paired[base.steps] = gain if 1e-4 < gain < 0.6 else 1.0
        if self.paired[base.steps] < 1 or pairs.overflowed:
            self.terms[0] = pairs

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

    def cannot_tell_from_zero(self) -> bool:
        """No sample size meets a relative tolerance on zero. This says when the budget plainly cannot."""
        if self.tolerance() <= self.atol or abs(self.value) >= 3 * self.stderr:
            return False
        rate = 2 if self.terms[0].replicates == 1 else 1
        work = sum(term.spent for term in self.terms) * (self.stderr / self.tolerance(3)) ** rate
        return work > min(self.sampler.budget, 1e3 * MAX_COST)

    def rest_on_few_paths(self) -> list[Term]:
        """The levels that matter and owe their variance to fewer than about four paths: samples over kurtosis."""
        return [
            term
            for term in self.terms
            if term.kurtosis > max(MAX_KURTOSIS, term.moments.n / 4) and term.stderr > 0.4 * self.tolerance()
        ]

    def one_value_seen(self) -> bool:
        """Whether phi has not varied, although it could."""
        phi, moments = self.sampler.model.phi, self.terms[-1].moments
        return bool(phi and not self.stderr and moments.variance[FINE_SIZE] and not phi.constant)
