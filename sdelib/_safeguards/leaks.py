"""Whether an equation pushes through its bounds, which then neither hold it nor reflect it.

A step can overshoot a wall that the solution only touches. So it is not enough that pilot paths get outside: the drift
on the wall must point outwards, or the noise must not vanish there.
"""

import numpy as np

from .._engine.run import Runner, drift_and_variance, make_job, per_life, states
from .._engine.step import Problem, cached
from .._schemes.lookup import UNIT_FREE, is_unit_free
from .._schemes.scheme import Scheme
from .._warnings import AccuracyWarning, ignored, warn
from .comparison import FIRST_GRID, FIRST_GRID_OF_FIELD, PILOT_WORK
from .pilots import NEGLIGIBLE_SPREAD, can_compare, extent

FINER = 16
"""A suspicion must be borne out by so many times the steps, since long ones can pass a force that holds the paths."""
BESIDE, REPELS = 1e-9, 0.005
"""F is singular on a mirror, and is taken at this share of the scale from it. It holds the noise back, as in a Bessel
process, if F times that distance is this share of the noise's variance."""
TOUCHES = 0.1
"""A state within this share of a step's noise from a mirror has met it, since none lies beyond."""
MOST_TRIED = 2**16
"""The most numbers in the states at which the equation is evaluated."""


def review_bounds(problem: Problem, scheme: Scheme, steps: int, workers: int) -> tuple[str, ...]:
    """Warn if the equation does, for a call that has run so many `steps` of this scheme."""
    cells = problem.mesh.cells
    if not problem.box or problem.reflects or ignored(AccuracyWarning):
        return ()
    first = per_life(problem, -(-(FIRST_GRID_OF_FIELD if problem.large_field else FIRST_GRID) // cells) * cells)
    if can_compare(problem, scheme) and not (is_unit_free(scheme) and first / 8 <= steps <= 4 * first):
        scheme = UNIT_FREE
        steps = first  # The call's own grid is kept if it will do, since its step is ready.

    if not (leak := _confirmed_leak(problem, scheme, steps, workers=workers)):
        return ()
    message = (
        f"{leak}. By itself, bounds= only shows the nearest point inside, so paths neither reflect nor stop there. "
        "If the equation itself may cross, as one that approximates counts does, leave that bound out and guard any "
        "root with max. Only if a wall is part of the model, pass reflect=True to SDE, or track an exit_time with "
        "stop=True."
    )
    warn(message, AccuracyWarning)
    return (message,)


@cached
def _confirmed_leak(problem: Problem, scheme: Scheme, steps: int, *, workers: int) -> str | None:
    with Runner(workers, None, False) as runner:
        return _leak(problem, scheme, steps, 1, runner) and _leak(problem, scheme, steps, FINER, runner)


@np.errstate(all="ignore")
def _leak(problem: Problem, scheme: Scheme, steps: int, finer: int, runner: Runner) -> str | None:
    """The first words of the warning, if pilot paths give cause for it."""
    equation, box, d = problem.equation, problem.box, problem.d
    assert box
    job = make_job(problem, (scheme, finer * steps), paths=1 if problem.large_field else np.inf)
    lived = job.lived(job.steps)
    looks = np.arange(every := -(-lived // FIRST_GRID), lived + 1, every)
    paths = max(problem.pilot_paths, PILOT_WORK // (lived // finer * job.step_work + 1) * problem.compiled)
    seen = runner.here(lambda control: states(job, range(paths), looks, control))
    x = seen[..., :d]
    x0 = equation.x0
    size = extent(x, x0)[0]
    room = abs(x0 - box.walls)
    scale = np.where(room > 0, np.minimum(size, room), size)
    for side, inward in enumerate((1, -1)):
        wall = box.walls[side]
        mirror = box.mirrors[side]
        distance = inward * (x - box.walls[side])
        reach = TOUCHES * problem.walls.blur[side] * np.sqrt(problem.mesh.end / job.steps)
        met = (distance < np.where(mirror, reach, -NEGLIGIBLE_SPREAD * scale[side])) & problem.running(seen)[..., None]
        path, look = np.nonzero(met.any(axis=-1) & np.isfinite(x).all(axis=-1))
        if not path.size:
            continue
        path, look = (k[:: 1 + k.size * d // (MOST_TRIED if problem.compiled else 32 * d)] for k in (path, look))
        met = met[path, look]
        gap = BESIDE * scale[side] * mirror
        T = problem.mesh.end * job.lifetime
        points = np.where(met, wall + inward * gap, box.inside(x[path, look]))
        times = job.time(looks[look])
        drift, variance = np.split(drift_and_variance(problem)(np.column_stack([points, times])), 2, axis=1)
        least = NEGLIGIBLE_SPREAD * scale[side]
        by_noise = (variance * T > least**2) & (inward * drift * gap < REPELS * variance)
        # A drift that carries the paths inwards, as it does counts that start at zero, may leave no trace outside.
        depth = np.fmax(-distance[:, len(looks) // 2 :], 0).mean(axis=(0, 1))
        by_noise &= mirror | (inward * drift <= 0) | (depth > least)
        for cause, pushes in (("noise", by_noise), ("drift", -inward * drift * T > least)):
            for k, i in np.argwhere(met & pushes & np.isfinite(drift))[:32]:
                if not _stops_at(problem, times[k], np.where(met[k], wall, points[k])):
                    return f"The {cause} pushes x[{i}] through its bound at {wall[i]:g}"
    return None


def _stops_at(problem: Problem, t: float, x: np.ndarray) -> bool:
    return any(quantity.stop and (quantity.f.value(float(t), x) <= 0).any() for quantity in problem.tracked)
