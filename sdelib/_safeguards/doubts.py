"""Reasons to change a ladder, beyond the two errors that Giles's algorithm weighs.

Each check says what it has found, and what to do about it. The lists at the end give their order.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from .._engine.run import Slot
from .._multilevel.allocation import BLOCK, GROWTH, LARGEST_PILOT
from .._multilevel.error_bars import MEETINGS, RARE, SCOUTS, TAIL_SCOUTS, tail_of
from .._multilevel.ladder import BIAS_SHARE, SLOWEST_ORDER, WITNESS_SHARE, WITNESSES, GiveUp, Ladder
from .._multilevel.levels import CLEAR, LIKELY, SampledLevel
from .._warnings import ConvergenceWarning, DivergenceWarning, SdelibWarning
from .search import lost_in_noise, not_told_from_zero, search, search_work
from .verification import Finding, Verification

LAST_HOPE, LAST_HOPE_IN_PYTHON, REFINEMENTS = 2**16, 2**10, 16
"""If paths diverge with so many steps, and so many times the first grid's, the step is not the cause."""
DIVERGENT_CHECKS = 2
"""How often the ladder grows because paths of the verification diverged. Once may be bad luck."""
SUBSTEPS, FEWER_SUBSTEPS = 8, 0.7
"""With twice so many substeps in a step, a finer grid costs no more, provided that the last move cut them to this
share."""
WELL_COUPLED = 1 / 16
"""Two grids are well coupled if their difference has less than this share of phi's variance. That saves so much work
that they are worth keeping."""
TAIL_CHANGE = 1 / 16
"""A change of this share in a rare event is, for scouts, what a quarter is for other paths."""
SURE_OF_TAIL = 2**14
"""Samples. The furthest few of so many lie in the tail of a payoff that only one path in a hundred earns."""
WORTH_MOVING = 0.8
"""The base moves only if that cuts the effort to this share. A smaller saving is within the noise of a pilot, and would
not pay for the samples that are lost."""


class Doubt(NamedTuple):
    message: str
    remedy: Callable[[], None]


@dataclass
class Record:
    """What the checks have found so far."""

    notes: list[tuple[str, type[SdelibWarning] | None]] = field(default_factory=list)
    """Messages for the result, each with the warning that it deserves."""
    finding: Finding = Finding()
    substeps: float = math.inf
    """The substeps in each step of the last base that was given up for having too many."""
    divergences: int = 0
    excused: bool = False
    """Whether some entries have been let off their tolerance, so that the others can go on."""


Check = Callable[[Ladder, Record], Doubt | None]


def paths_diverged(run: Ladder, record: Record) -> Doubt | None:
    """The telescoping sum restarts above such a level, so that no diverged path is averaged."""
    if not (level := max((t for t in run.levels + run.below if t.overflowed), key=lambda t: t.steps, default=None)):
        return None
    message = f"{run.scheme.name} diverged, or phi was not finite, on paths with {level.steps} steps"
    advice = run.problem.equation.domain_advice

    def leave_out() -> None:
        record.notes = [note for note in record.notes if note[1]]
        last_hope = LAST_HOPE if run.problem.compiled else LAST_HOPE_IN_PYTHON
        if level.steps >= max(last_hope, REFINEMENTS * run.first_steps):
            exists = "Check that the solution exists and that F, g and phi are defined wherever a path can go."
            raise GiveUp(f"{message}, and on all coarser grids tried. {exists} {advice}".strip(), DivergenceWarning)
        # A failure in a pilot is what the pilot is for. A later one is rare, and may recur unseen.
        note = f"{message}, so only finer grids are used."
        rare = level.samples > LARGEST_PILOT
        record.notes.append((f"{note} {advice}".strip(), DivergenceWarning) if rare else (note, None))
        try:
            run.start_at(max(2 * level.steps, run.levels[0].steps))
        except GiveUp:
            record.notes[-1] = (f"{message}. {advice}".strip(), DivergenceWarning)
            raise

    return Doubt(f"{message}.", leave_out)


def too_many_substeps(run: Ladder, record: Record) -> Doubt | None:
    """Start on a finer grid while that cuts the substeps.

    At a jump in F, every grid needs as many as the one before.
    """
    base = run.levels[0]
    substeps = base.cost // (base.replicates * base.job.lived(base.steps))
    if not 2 * SUBSTEPS <= substeps <= FEWER_SUBSTEPS * record.substeps:
        return None

    def start_finer() -> None:
        record.substeps = substeps
        run.start_at(base.steps << (substeps // SUBSTEPS).bit_length() - 1)

    return Doubt(f"Each of the {base.steps} steps of the coarsest grid takes {substeps} substeps.", start_finer)


def too_few_levels(run: Ladder, record: Record) -> Doubt | None:
    if not run.too_short():
        return None
    return Doubt(f"The levels, up to {run.levels[-1].steps} steps, are too few to show the bias.", run.refine)


def paths_run_wild(run: Ladder, record: Record) -> Doubt | None:
    """A few paths on which two grids disagree can swamp every grid so far. Sampling those is futile."""
    for level in run.witnesses[-2:]:
        parted = level.variance > WELL_COUPLED * level.phi.variance
        if (wild := parted & (tail_of(level).pareto[Slot.SAMPLE] >= 1)).any() and (wild & run.too_noisy()).any():
            # Walls part paths that are not wild. In a pilot, a few such pairs look like a heavy tail.
            early = run.problem.walled and level.samples < SURE_OF_TAIL and _may_grow(run, level, GROWTH)
            remedy = partial(run.draw, {level: GROWTH * level.n}) if early else run.refine
            return Doubt(f"With {level.steps} steps, a few wild paths still carry the value.", remedy)
    return None


@np.errstate(all="ignore")
def tails_differ(run: Ladder, record: Record) -> Doubt | None:
    """Coarse grids can all miss a rare event, and so agree. For scouts it is common, and its bias shows."""
    sampler = run.sampler
    last = run.witnesses[-1]
    bars = sampler.error_bars
    rare = bars.could_vary(last) & ~(run.levels[0].phi.kurtosis < RARE * MEETINGS)
    work = search_work(sampler) / MEETINGS // last.job.likely_cost
    paths = int(min(TAIL_SCOUTS, work, BLOCK * TAIL_SCOUTS / sampler.entries))
    if not (rare.any() and paths >= SCOUTS and (scouts := bars.scouted(last, paths))):
        return None
    far = scouts.moments.pooled()
    change = abs(far.mean[Slot.SAMPLE]) - LIKELY * np.sqrt(far.variance[Slot.SAMPLE] / paths)
    size = abs(far.mean[Slot.FINE] - run.levels[0].phi.mean)
    if not (rare & (change > np.maximum(TAIL_CHANGE * size, BIAS_SHARE * run.tolerance()) + run.floor)).any():
        return None
    return Doubt(f"Far out in the tail, {last.steps} steps still differ from half as many.", run.refine)


def coarse_levels_wasteful(run: Ladder, record: Record) -> Doubt | None:
    """The cost of a ladder goes as (sum of sqrt(V C))^2, and may be less from a finer grid on."""
    levels = run.levels
    gain = run.paired.get(levels[0].steps, 1.0)
    effort = run.effort([level.variance for level in levels], [level.cost for level in levels])
    # A sample that has missed a rare event does not show a cheaper grid.
    variance = np.array([t.phi.variance for t in levels])
    met = np.array([t.samples >= MEETINGS * t.phi.kurtosis for t in levels])
    spread = np.fmax(variance, ~met * np.fmin.reduce(np.where(variance > 0, variance, np.nan)))
    alone = run.effort(spread, [gain * t.cost * t.steps / t.job.cost for t in levels])
    totals = np.array([first + effort[i + 1 :].sum() for i, first in enumerate(alone)])
    totals[0] = effort.sum()
    totals[1 - WITNESSES :] *= math.sqrt(1 + WITNESSES * WITNESS_SHARE)
    best = int(np.argmin(totals if (run.stderr > run.tolerance()).any() else totals[: max(1, len(levels) - 2)]))
    if not totals[best] < WORTH_MOVING * totals[0]:
        return None
    steps = levels[best].steps
    return Doubt(f"The levels with fewer than {steps} steps cost more than they save.", lambda: run.start_at(steps))


def cannot_tell_from_zero(run: Ladder, record: Record) -> Doubt | None:
    if (abs(run.value) >= CLEAR * run.stderr).all():
        return None
    ones = np.ones(len(run.levels))
    atol = np.maximum(run.atol, run.floor)
    if not (lost := lost_in_noise(run.sampler, run.levels, ones, atol, run.rtol) & run.too_noisy()).any():
        return None
    message = not_told_from_zero(run.value, run.stderr, lost, "entries")

    def give_up_if_verified() -> None:
        if lost.size > 1:
            run.atol = np.where(lost, 2 * run.stderr, run.atol)
            record.excused = True
            record.notes = [note for note in record.notes if "told from zero" not in note[0]]
            record.notes.append((message, ConvergenceWarning))
        elif doubt := finer_grids_disagree(run, record, run.stderr):
            doubt.remedy()
        else:
            raise GiveUp(message, ConvergenceWarning)

    return Doubt(message, give_up_if_verified)


def bias_is_hidden(run: Ladder, record: Record) -> Doubt | None:
    """A witness whose noise is discounted can hide a bias. So can the last at a wall, where any two grids part."""
    allowed = BIAS_SHARE * run.tolerance()
    last = run.witnesses[-1]
    if run.problem.walled:
        to_come = 1 / (2**SLOWEST_ORDER - 1) if run.problem.g_jumps else 1  # The bias, in last differences.
        hiding = [last] * int((to_come * (abs(last.mean) + LIKELY * last.stderr) > 2 * allowed).any())
    else:
        likely = (run.bias(1, discounted=False) > allowed).any()
        hiding = [level for level in run.witnesses[-2:] if likely and 2 * level.spent < run.levels[0].spent]
    if not (more := {level: 2 * level.n for level in hiding if _may_grow(run, level, 2)}):
        return None
    return Doubt(f"The level with {last.steps} steps is too noisy to show the bias.", lambda: run.draw(more))


def _may_grow(run: Ladder, level: SampledLevel, factor: int) -> bool:
    return factor * level.spent < min(search_work(run.sampler), run.sampler.remaining)


def paths_unmet(run: Ladder, record: Record) -> Doubt | None:
    if not (more := search(run.sampler, run.levels, run.tolerance())):
        return None
    return Doubt(f"The level with {next(iter(more)).steps} steps may have missed rare paths.", lambda: run.draw(more))


def finer_grids_disagree(run: Ladder, record: Record, tolerance: np.ndarray | None = None) -> Doubt | None:
    """`too_few_levels` then grows the ladder as far as the finding asks."""
    tolerance = run.tolerance() if tolerance is None else tolerance
    finding = Verification(run.sampler, run.scheme, run.witnesses, tolerance).examine()
    if finding.needs and not finding.reason:
        finding = finding._replace(reason=record.finding.reason or "there was no budget left to check the finest level")
    record.finding = finding
    run.why_finer = f"Finer grids are needed, because {finding.reason}. " if finding.needs else ""

    def go_on() -> None:
        run.least_finest = finding.needs
        record.divergences = record.divergences + finding.diverged
        if record.divergences > DIVERGENT_CHECKS:
            message = f"The value is in doubt, because {finding.reason}. {run.problem.equation.domain_advice}"
            raise GiveUp(message.strip(), DivergenceWarning)
        if WITNESSES * BLOCK * finding.needs > run.sampler.remaining:
            raise run.out_of_budget()

    return Doubt(run.why_finer.strip(), go_on) if finding.needs else None


BEFORE_SAMPLING: list[Check] = [
    paths_diverged,
    too_many_substeps,
    too_few_levels,
    paths_run_wild,
    tails_differ,
    coarse_levels_wasteful,
    cannot_tell_from_zero,
]
BEFORE_STOPPING: list[Check] = [paths_unmet, bias_is_hidden, finer_grids_disagree]
