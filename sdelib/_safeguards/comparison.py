"""Whether a scheme's paths are spoilt at a given step, by comparison with the default scheme on finer, coupled steps.

Pilot paths with a seed of their own decide, so the verdict depends on the equation and the step alone. It rests on the
mean and the spread of every component and tracked quantity, along the whole path. The cause only words the warning.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._engine.run import Job, Runner, first_step, lifetime, make_job, per_life, pulses, states
from .._engine.step import Problem, cached
from .._schemes.scheme import Scheme
from . import pilots
from .pilots import NEGLIGIBLE_SPREAD, Pilot, finite

MATERIAL = 0.05
"""A change in a mean matters from this share of its component's scale. Half as much counts, if the spread is too small
to hide that."""
OF_LAST_SPREAD, OF_SPREAD = 0.1, 0.2
"""A change in a spread matters from these shares, at the end and on the way. In the first steps, any first-order scheme
errs by over a tenth."""
SIGNIFICANT = 3.5
"""Standard errors that chance hardly ever gives, though every component is compared at every look."""
SURVIVORS = 0.9
"""The share of the paths that must stay finite, for the rest to be left out of the comparison."""
FIRST_GRID, FIRST_GRID_IN_TIME, FIRST_GRID_IN_PYTHON, FIRST_GRID_OF_FIELD = 2**8, 2**14, 2**6, 2**3
"""What does no harm on a coarse grid does none on a finer one, but for what is too fast for it. That gets close-ups."""
GROWTH, LOOKS = 16, 32
"""The factor by which a grid or a sample grows while in doubt; and the number of even looks at a path, or of the steps
in an opening."""
PILOT_WORK, MOST_WORK = 2**18, 2**24
"""A millisecond's worth of component-steps, and all that is spent to settle a doubt or to try out advice."""
REGIONS, LEAST_IN_FIELD = 16, 1 / 4
"""A large field's pilot has too few paths for each component's scatter and scale. So its stretches pool the one, and
the other is at least this share of the species'."""
CHANCE_IN_FIELD = 1 / 256
"""A harm must show in more than this share of a large field's components. Where fronts have shifted, so many can show
the same change on two paths by chance."""
_KIN = 16
"""An entry of A within this factor of its row's diagonal one links two components. A 3-D Laplacian's is a sixth."""
STIFF = 0.5
"""A rate times the step, at which Euler's method errs by a fifth."""


class Harm(NamedTuple):
    what: str
    steps: float
    """So many steps may be enough. It is zero if the budget was too small to tell."""
    rate: float = 0.0
    tamed: bool = False


def harm_to(problem: Problem, scheme: Scheme, steps: int, runner: Runner, budget: float = math.inf) -> Harm | None:
    """What spoils so many steps of this scheme, as far as a `budget` of path-steps can show."""
    # Rounded down, so that calls can share verdicts.
    budget = 2 ** math.floor(math.log2(max(budget, 1))) if budget < 2**32 else math.inf
    return _verdict(problem, scheme, steps, budget, runner=runner)


@cached
def _verdict(problem: Problem, scheme: Scheme, steps: int, budget: float, *, runner: Runner) -> Harm | None:
    return _Comparison(problem, scheme, steps, runner, budget).verdict()


def enough_steps(problem: Problem, scheme: Scheme, steps: int, runner: Runner, budget: float = math.inf) -> int:
    """`steps`, doubled until the scheme passes; or as often as seems needed, where it would cost too much to try."""
    while (harm := harm_to(problem, scheme, steps, runner, budget)) and harm.steps:
        steps <<= math.ceil(math.log2(np.clip(harm.steps / steps, 2, 2**40)))
        if steps * lifetime(problem) * problem.d * LOOKS > (MOST_WORK if problem.compiled else PILOT_WORK / LOOKS):
            return steps << math.ceil(math.log2(np.clip(harm.rate * problem.T / steps, 1, 2**40)))
    return steps


def complaint(problem: Problem, scheme: Scheme, steps: int, runner: Runner, budget: float = math.inf) -> str | None:
    """The words of a warning, with advice that has been tried."""
    if not (harm := harm_to(problem, scheme, steps, runner, budget)):
        return None
    if not harm.steps:
        return f"At dt={problem.T / steps:.3g}, {harm.what}. Raise max_cost."
    best = problem.best_scheme
    advice = f"Take {enough_steps(problem, scheme, steps, runner, budget):,} steps or more"
    if (
        scheme.step is best.step
        or not pilots.can_compare(problem, scheme)
        or harm_to(problem, best, steps, runner, budget)
    ):
        advice += ", or use expectation, which chooses the steps"
    else:
        advice += f', or pass scheme="{best.name}"'
    return f"At dt={problem.T / steps:.3g}, {harm.what}. {advice}."


class _Comparison:
    def __init__(self, problem: Problem, scheme: Scheme, steps: int, runner: Runner, budget: float) -> None:
        self.problem, self.scheme, self.steps, self.runner, self.budget = problem, scheme, steps, runner, budget

    @np.errstate(all="ignore")
    def verdict(self) -> Harm | None:
        problem, T, large_field = self.problem, self.problem.T, self.problem.large_field
        self.yardstick = problem.best_scheme if pilots.can_compare(problem, self.scheme) else self.scheme
        brief = float(np.ptp(pulses(problem), axis=1).min(initial=T))
        if 3 * brief < T / self.steps:  # The finer grid meets a longer pulse.
            return Harm(f"the steps are too long for a pulse that lasts {brief:.2g}", 16 * T / brief)
        grid = FIRST_GRID_IN_TIME // problem.d if problem.reads_time and problem.compiled else FIRST_GRID
        grid = (
            FIRST_GRID_OF_FIELD if large_field else max(grid, FIRST_GRID) if problem.compiled else FIRST_GRID_IN_PYTHON
        )
        grid = min(max(per_life(problem, grid), math.ceil(T / brief)), self.steps)
        while (harm := self.whole(grid)) and grid < self.steps:
            grid = min(GROWTH * grid, self.steps)
        if harm:
            return harm
        if (needed := pilots.steps_for_spikes(problem, self.pilot)) > self.steps:
            return Harm("the paths step over a narrow feature of the equation", needed)
        return next(filter(None, self.close_ups(grid)), None)

    def coupled(self, steps: int) -> Job:
        cheap = self.problem.compiled and 8 * LOOKS * steps * lifetime(self.problem) * self.problem.d <= PILOT_WORK
        return make_job(self.problem, (self.yardstick, (7 if cheap else 3) * steps), (self.scheme, steps))

    def whole(self, steps: int) -> Harm | None:
        """Compare whole paths at even times, and more closely at first, where a transient may be."""
        job = self.coupled(steps)
        even = np.ceil(np.linspace(0, lived := job.lived(steps), (4 if self.problem.large_field else LOOKS) + 1)[1:])
        looks = np.unique([*2 ** np.arange(math.log2(even[0])), *even, lived, steps]).astype(int)
        return self.judge(job, looks * job.refinement, whole=True)

    def close_ups(self, grid: int) -> Iterator[Harm | None]:
        """Compare what the first `grid` does not resolve: the opening steps, and ever shorter stretches at the end."""
        problem = self.problem
        if not (rate := pilots.rate_of_all(problem, self.pilot)) * problem.T > STIFF * grid:
            return
        if grid < self.steps and not problem.large_field:
            job = self.coupled(self.steps)
            yield self.judge(job, job.refinement * np.arange(1, LOOKS + 1))
        if not pilots.exact_for_what_is_fast(problem, self.scheme, self.pilot, self.steps):
            rate = min(
                rate, pilots.rate_that_noise_can_feel(problem, self.pilot, OF_LAST_SPREAD * self.least_spread[-1])
            )
            for job in pilots.close_ups(problem, self.yardstick, self.pilot, self.steps, rate, self.scheme):
                yield self.judge(job, np.array([job.steps]))

    def judge(self, job: Job, looks: np.ndarray, whole: bool = False) -> Harm | None:
        """Run more paths for as long as a harm is neither shown nor ruled out."""
        problem = self.problem
        paths = max(problem.pilot_paths, 2 if problem.large_field else 8)
        cost = job.lived(looks[-1]) * job.cost / job.steps
        while True:
            if (budget := self.budget - paths * cost) < 0:
                return Harm(f"there was no budget left to check {self.scheme.name}", 0)
            each = max(job.lanes, paths // 2)  # A second core can take half.
            tasks = (partial(states, job, range(paths)[k : k + each], looks) for k in range(0, paths, each))
            self.budget = budget
            both = np.concatenate(list(self.runner.map(tasks)))
            fine, coarse = np.split(both[finite(both)], 2, axis=2)
            if len(fine) < SURVIVORS * paths:
                return Harm(
                    f"{self.scheme.name} could not be checked, since paths diverge at this step or a finer one",
                    GROWTH * self.steps,
                )
            if whole:
                self.measure(np.insert(fine, 0, problem.at_rest, axis=1), np.append(0, job.time(looks)))
            at = np.minimum(np.searchsorted(self.times, job.time(looks)), len(self.times) - 1)
            size, stderr = self.gaps(coarse, fine, at)
            sure = size - SIGNIFICANT * (1 + 3 / paths) * stderr
            if problem.large_field:
                field = sure[..., : problem.d]
                np.minimum(field, np.quantile(field, 1 - CHANCE_IN_FIELD, axis=-1, keepdims=True), out=field)
            if sure.max() > 1:
                kind, look, row = np.unravel_index(sure.argmax(), sure.shape)
                return self.described(bool(kind), row, job.time(looks[look]), float(size[kind, look, row]))
            paths *= GROWTH
            most = min(MOST_WORK / job.step_work * problem.compiled, self.budget / 2)
            if not (size + stderr > 1).any() or paths * cost > most or problem.large_field:
                return None

    def measure(self, x: np.ndarray, times: np.ndarray) -> None:
        """Take the scales from the yardstick's whole paths. A field's tail, or what has died, counts less."""
        self.pilot = Pilot(x[: pilots.PATHS], times)
        self.times = times
        scale = pilots.extent(x, self.problem.at_rest, times)
        least = LEAST_IN_FIELD if self.problem.large_field else NEGLIGIBLE_SPREAD
        self.scale = np.maximum(scale, least * _largest_of_kin(self.problem, scale.max(axis=0)))
        self.least_spread = NEGLIGIBLE_SPREAD * self.scale + 1e-300
        # Spreads are mean absolute deviations, which a few paths can measure even if the tails are heavy.
        self.spread = pilots.largest_later(abs(x - x.mean(axis=0)).mean(axis=0), self.times) + self.least_spread

    def gaps(self, x: np.ndarray, reference: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes in the means and the spreads at each look, in material ones; and their standard errors."""
        large_field = self.problem.large_field
        pool = _by_region if large_field else np.asarray
        scale = self.scale[at] + 1e-300
        a, b = (abs(z - z.mean(axis=0)) for z in (x, reference))
        of_mean = (x - reference) / np.clip(self.spread[at] / 2, MATERIAL / 2 * scale, MATERIAL * scale)
        share = np.where(at < len(self.times) - 1, np.inf if large_field else OF_SPREAD, OF_LAST_SPREAD)[:, None]
        change = np.array([of_mean, pool((a - b) / scale) / pool(self.spread[at] / scale) / share])
        scatter = change.var(axis=1, ddof=1)  # At a front, that of a component is far more than its region's.
        return abs(change.mean(axis=1)), np.sqrt(np.maximum(scatter, pool(scatter)) / len(x))

    def described(self, spread: bool, row: int, t: float, size: float) -> Harm:
        problem, name, d = self.problem, self.scheme.name, self.problem.d
        dt = problem.T / self.steps
        rate = pilots.rate_of_all(problem, self.pilot)
        tamed = (
            first_step(problem, self.scheme, self.steps).tames
            and pilots.largest_force(problem, self.pilot) * dt > MATERIAL / 2
        )
        rate *= rate * dt > STIFF and not tamed
        cause = f"stiffness, with rates up to {rate:.2g}," if rate else "the length of the step"
        cause = "taming, which allows a drift of one unit per step," if tamed else cause
        what = f"{'spread' if spread else 'mean'} of {f'x[{row}]' if row < d else f'tracked[{row - d}]'} at t={t:.3g}"
        what = f"{cause} has spoilt the paths of {name}: finer steps of {self.yardstick.name} change the {what}"
        return Harm(f"{what} by more than a few percent", self.steps * min(size, GROWTH), rate, tamed)


def _by_region(x: np.ndarray) -> np.ndarray:
    """Each component's value becomes the mean of its region."""
    edges = np.linspace(0, x.shape[-1], REGIONS + 1).astype(int)
    return np.repeat(np.add.reduceat(x, edges[:-1], axis=-1) / np.diff(edges), np.diff(edges), axis=-1)


def _largest_of_kin(problem: Problem, sizes: np.ndarray) -> np.ndarray:
    """For each row of a state, the largest of these `sizes` among the components that A draws towards one another.

    Those share a unit, as the points of a field do, and a far tail among them has no scale of its own.
    """
    A = abs(problem.equation.A).tocoo()
    largest = sizes.copy()
    decay = A.diagonal()[A.row]
    if (kin := (A.row != A.col) & (_KIN * A.data >= decay) & (A.data <= _KIN * decay)).any():
        from scipy.sparse.csgraph import connected_components

        links = scipy.sparse.coo_array((A.data[kin], (A.row[kin], A.col[kin])), (len(sizes),) * 2)
        _, labels = connected_components(links, directed=False)
        np.maximum.at(largest := np.zeros(len(sizes)), labels, sizes)
        return largest[labels]
    return largest
