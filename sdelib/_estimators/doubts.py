"""Reasons to distrust a hierarchy, beyond the two errors that Giles's algorithm weighs.

Each check says what it has found, and what to do about it. The lists at the end give their order.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._engine.moments import Moments
from .._engine.watchers import COARSE, FINE
from .._equation.sde import domain_advice
from .._warnings import ConvergenceWarning, DivergenceWarning
from .caveats import MAX_KURTOSIS, rest_on_few_paths, unvaried
from .hierarchy import BIAS_SHARE, GiveUp, Hierarchy
from .levels import MAX_COST, Term, next_size

SCOUTING_STEPS = 2**12
"""How far to look for a grid on which fine and coarse paths stay together."""
SEARCH_SAMPLES = 2**17
"""How long to look for a second value of a phi that has shown only one."""
SECOND_LOOKS = 4
"""How often to double the samples of levels whose variance rests on a few paths, before warning of it."""
ONE_JUMP = 0.2
"""Of the tolerance: how far a single path that jumps may move the mean of its level."""


class Doubt(NamedTuple):
    message: str
    remedy: Callable[[], None]


@dataclass
class Tried:
    """What the remedies have done so far, so that none is repeated in vain."""

    substeps: float = math.inf
    """For each step of the last grid that was given up for having too many."""
    scouting: bool = True
    fallback: list[Term] = field(default_factory=list)
    """The ladder from before a search for grids on which fine and coarse paths stay together."""
    second_looks: int = 0
    divergences: int = 0


Check = Callable[[Hierarchy, Tried], Doubt | None]


def paths_diverged(run: Hierarchy, tried: Tried) -> Doubt | None:
    """The telescoping sum restarts above such a term, so that no diverged path is averaged."""
    if not (term := next((term for term in reversed(run.terms) if term.overflowed), None)):
        return None
    message = f"{run.scheme.name} diverged, or phi was not finite, on paths with {term.steps} steps"
    advice = domain_advice(run.sampler.model.sde)

    def leave_out() -> None:
        tried.fallback, run.notes = [], [note for note in run.notes if note[1]]
        if term.steps >= max(2**16 if run.sampler.model.compiled else 2**10, 16 * run.first_steps):
            exists = "Check that the solution exists and that F, g and phi are defined wherever a path can go."
            raise GiveUp(f"{message}, and on all coarser grids tried. {exists} {advice}".strip(), DivergenceWarning)
        # A failure in a first sample is what that sample is for. A later one is rare, and may recur unseen.
        note, rare = f"{message}, so only finer grids are used.", term.moments.n > 1024
        run.notes.append((f"{note} {advice}".strip(), DivergenceWarning) if rare else (note, None))
        try:
            run.start_at(2 * term.steps)
        except GiveUp:
            run.notes[-1] = (f"{message}. {advice}".strip(), DivergenceWarning)
            raise

    return Doubt(f"{message}.", leave_out)


def too_many_substeps(run: Hierarchy, tried: Tried) -> Doubt | None:
    """A finer grid would then cost no more. But at a jump in F, every grid needs as many as the one before."""
    base = run.terms[0]
    substeps = base.cost // (base.replicates * base.steps)
    if not 16 <= substeps <= 0.7 * tried.substeps:
        return None

    def start_finer() -> None:
        tried.substeps = substeps
        run.start_at(base.steps << (substeps // 8).bit_length() - 1)

    return Doubt(f"Each of the {base.steps} steps of the coarsest grid takes {substeps} substeps.", start_finer)


def too_few_levels(run: Hierarchy, tried: Tried) -> Doubt | None:
    if len(run.terms) >= 3 and run.terms[-1].steps >= max(run.least_finest, run.finding.needs):
        return None
    return Doubt(f"The levels, up to {run.terms[-1].steps} steps, are too few to show the bias.", run.refine)


def coarse_levels_wasteful(run: Hierarchy, tried: Tried) -> Doubt | None:
    """The cost of a hierarchy goes as (sum of sqrt(V C))^2, and may be less from a finer grid on."""
    terms, effort, gain = run.terms, _effort(run, run.terms), run.paired.get(run.terms[0].steps, 1.0)
    # A sample that has missed a rare event does not show a cheaper grid.
    variance = np.array([t.moments.variance[FINE] for t in terms])
    spread = np.where([_rare(t.moments) for t in terms], variance.max(axis=0), variance)
    alone = run.effort(spread, [gain * t.cost * t.steps / t.walk.cost for t in terms])
    totals = [first + effort[i + 1 :].sum() for i, first in enumerate(alone)]
    # Keep two differences for the bias, unless they have blown up and would swamp the rest.
    best = int(np.argmin(totals[:-2]))
    if min(totals) < 0.1 * totals[best] and (run.stderr > run.tolerance()).any():
        best = int(np.argmin(totals))
    elif not totals[best] < 0.8 * totals[0]:
        return None
    steps = run.terms[best].steps
    return Doubt(f"The levels with fewer than {steps} steps cost more than they save.", lambda: run.start_at(steps))


def bias_is_plain(run: Hierarchy, tried: Tried) -> Doubt | None:
    """No samples are spent on a ladder that must grow anyway."""
    if not (plain := run.too_biased(slack=2)).any():
        return None

    def refine() -> None:
        if (run.bias(slack=4) > BIAS_SHARE * run.tolerance(2)).any():  # Then the coarser ladder is no way back.
            tried.fallback = []
        run.refine()

    return Doubt(f"The bias, about {run.bias()[plain].max():.2g}, is too large beyond any sampling error.", refine)


def means_grow(run: Hierarchy, tried: Tried) -> Doubt | None:
    before, last = run.terms[-2:]
    if not (abs(last.mean) - 3 * last.stderr > abs(before.mean) + 3 * before.stderr + run.floor).any():
        return None
    return Doubt(f"The level with {last.steps} steps has a larger mean than the one before.", run.refine)


def paths_part(run: Hierarchy, tried: Tried) -> Doubt | None:
    """Where that would cost many samples, finer grids are scouted for paths that stay with their coarse twins."""
    parted = np.any(
        [t.variance > 0.25 * t.moments.variance[[FINE, COARSE]].min(axis=0) for t in run.terms[-2:]], axis=0
    )
    matters = (parted & (run.stderr > 2 * run.tolerance())).any()
    if not (matters and tried.scouting and run.terms[-1].steps < SCOUTING_STEPS):
        return None

    def scout() -> None:
        tried.fallback = tried.fallback or list(run.terms)
        run.refine()

    return Doubt(f"With {run.terms[-1].steps} steps, fine paths still part from coarse ones.", scout)


def scouting_unsettled(run: Hierarchy, tried: Tried) -> Doubt | None:
    """The coarser ladder returns if it is much the cheaper. Near a square root's zero, for one, paths always part."""
    if not tried.fallback:
        return None

    def settle() -> None:
        if 2 * _effort(run, tried.fallback).sum() < _effort(run, run.terms).sum():
            run.terms, tried.scouting = tried.fallback, False
        tried.fallback = []

    return Doubt(f"The ladder from before the search, up to {tried.fallback[-1].steps} steps, may be cheaper.", settle)


def cannot_tell_from_zero(run: Hierarchy, tried: Tried) -> Doubt | None:
    """No sample size meets a relative tolerance on zero. This says when the budget plainly cannot."""
    lost = (run.tolerance() > run.atol) & (abs(run.value) < 3 * run.stderr)
    if not lost.any():
        return None
    rate = 2 if run.terms[0].replicates == 1 else 1
    work = sum(term.spent for term in run.terms) * (run.stderr / run.tolerance(3)) ** rate
    if not (lost := lost & run.too_noisy() & (work > min(run.sampler.budget, 1e3 * MAX_COST))).any():
        return None
    which = "The value" if lost.size == 1 else f"In {lost.sum()} of {lost.size} entries the value"
    message = (
        f"{which}, {run.value[lost][0]:.2g} +- {run.stderr[lost][0]:.2g}{' for one' * (lost.size > 1)}, cannot be told "
        "from zero, so rtol cannot be met within the budget max_cost. Give an atol."
    )

    def give_up_if_verified() -> None:
        if lost.size > 1:
            run.atol, run.excused = np.where(lost, 2 * run.stderr, run.atol), True
            run.notes = [note for note in run.notes if "told from zero" not in note[0]] + [
                (message, ConvergenceWarning)
            ]
        elif doubt := _verify(run, tried, run.stderr):
            doubt.remedy()
        else:
            raise GiveUp(message, ConvergenceWarning)

    return Doubt(message, give_up_if_verified)


def few_paths_carry_the_variance(run: Hierarchy, tried: Tried) -> Doubt | None:
    if not (few := rest_on_few_paths(run)) or tried.second_looks >= SECOND_LOOKS:
        return None

    def look_again() -> None:
        tried.second_looks += 1
        run.draw({term: 2 * term.n for term in few})

    return Doubt(f"A few paths carry the variance of the level with {few[0].steps} steps.", look_again)


def jumps_unseen(run: Hierarchy, tried: Tried) -> Doubt | None:
    """At a barrier or a rare event, a level's mean comes from the few paths whose coarse twins go the other way.

    A small sample has none, and looks exact. So each level gets so many paths that one such would hardly move it.
    """
    samples = [term.moments for term in run.terms]
    variance, kurtosis = np.array([m.variance[FINE] for m in samples]), np.array([m.kurtosis[FINE] for m in samples])
    jumps = np.any([_rare(m) for m in samples], axis=0) | run.sampler.model.has_barrier
    size = np.fmax.reduce(np.sqrt(kurtosis * variance))
    paths = np.fmax.reduce((size / (ONE_JUMP * run.tolerance()))[jumps], initial=0)
    # One or two events say little of that size. Their number is about the samples over the kurtosis.
    events = min(np.fmax.reduce(8 * kurtosis[:, jumps].ravel(), initial=0), SEARCH_SAMPLES)
    least = {term: max(paths, events) if term is run.terms[0] else paths for term in run.terms}
    if not (few := [term for term in run.terms if term.moments.n < least[term]]):
        return None
    wanted = {term: next_size(term, least[term]) if term.replicates == 1 else 2 * term.n for term in few}
    return Doubt(f"The level with {few[0].steps} steps has too few paths to show a jump.", lambda: run.draw(wanted))


def phi_has_not_varied(run: Hierarchy, tried: Tried) -> Doubt | None:
    base = run.terms[0]
    if not unvaried(run).any() or base.moments.n >= SEARCH_SAMPLES:
        return None
    return Doubt(
        f"phi has taken one value on all {base.moments.n:,} paths so far.", lambda: run.draw({base: 4 * base.n})
    )


def finer_grids_disagree(run: Hierarchy, tried: Tried) -> Doubt | None:
    """The one check that runs paths of its own."""
    return _verify(run, tried, run.tolerance())


def _verify(run: Hierarchy, tried: Tried, tolerance: np.ndarray) -> Doubt | None:
    """`too_few_levels` then grows the ladder as far as the finding asks."""
    run.finding = finding = run.verification.examine(run.terms, tolerance)

    def go_on() -> None:
        tried.divergences += finding.diverged
        if tried.divergences > 2:
            message = f"The value is in doubt, because {finding.reason}. {domain_advice(run.sampler.model.sde)}"
            raise GiveUp(message.strip(), DivergenceWarning)
        if 3 * 32 * finding.needs > run.sampler.remaining:
            raise run.out_of_budget()

    return Doubt(f"Finer grids are needed, because {finding.reason}.", go_on) if finding.needs else None


BEFORE_SAMPLING: list[Check] = [
    paths_diverged,
    too_many_substeps,
    too_few_levels,
    coarse_levels_wasteful,
    bias_is_plain,
    means_grow,
    paths_part,
    scouting_unsettled,
    cannot_tell_from_zero,
]
BEFORE_STOPPING: list[Check] = [
    few_paths_carry_the_variance,
    jumps_unseen,
    phi_has_not_varied,
    finer_grids_disagree,
]


def _rare(m: Moments) -> np.ndarray:
    """The entries of phi that have not varied in a sample, or look like an event that few of its paths have met."""
    variance, kurtosis = m.variance[FINE], m.kurtosis[FINE]
    few = (kurtosis > m.n / 16) & (m.n * m.mean[FINE] ** 2 < 16 * variance)
    return (variance == 0) | (kurtosis > MAX_KURTOSIS) & (m.two_valued[FINE] | few)


def _effort(run: Hierarchy, terms: list[Term]) -> np.ndarray:
    return run.effort([term.variance for term in terms], [term.cost for term in terms])
