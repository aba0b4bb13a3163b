"""Reasons to distrust an estimate that more samples and finer grids have not removed. Each is a warning."""

import numpy as np

from .._engine.watchers import FINE, FINE_SIZE
from .hierarchy import Hierarchy
from .levels import Term

MAX_KURTOSIS = 100


def caveats(run: Hierarchy) -> list[str]:
    return [caveat for caveat in (jump_in_phi(run) or heavy_tails(run), chaos(run)) if caveat]


def unvaried(run: Hierarchy) -> np.ndarray:
    """The entries of phi that have not varied, although they could.

    One that has varied at another time has shown its size, so it is in doubt only as a zero without an atol.
    """
    model, still = run.sampler.model, run.stderr == 0
    assert model.phi
    if not still.any():
        return still
    stops = len(model.mesh.stops)
    never, free = np.tile(still.reshape(stops, -1).all(axis=0), stops), np.tile(model.phi.free_of_x().ravel(), stops)
    random = run.terms[-1].moments.variance[FINE_SIZE] != 0
    return still & random & ~free & (never | (run.value == 0) & (run.atol == 0))


def one_value_seen(run: Hierarchy) -> str | None:
    if not (entries := unvaried(run)).any():
        return None
    which = "phi" if entries.size == 1 else f"In {entries.sum()} of {entries.size} entries, phi"
    return f"{which} took one value on all {run.terms[0].moments.n:,} paths. An event rarer than that would be missed."


def _rests_on_few(run: Hierarchy, term: Term) -> np.ndarray:
    return (term.kurtosis > max(MAX_KURTOSIS, term.moments.n / 4)) & (term.stderr > 0.4 * run.tolerance())


def rest_on_few_paths(run: Hierarchy) -> list[Term]:
    """The levels that matter and owe their variance to fewer than about four paths: samples over kurtosis."""
    return [term for term in run.terms if _rests_on_few(run, term).any()]


def jump_in_phi(run: Hierarchy) -> str | None:
    """Across a jump, finer levels' differences get rarer but keep their size, sqrt(kurtosis * variance).

    Along the path, a barrier or an exit always makes such a jump. There the levels are sampled until they show it.
    """
    if run.sampler.model.has_barrier:
        return None
    floor, tolerance = run.floor, run.tolerance()
    for i in np.flatnonzero(np.any([term.kurtosis > MAX_KURTOSIS for term in run.terms], axis=0)):
        last = [term for term in run.terms[1:] if term.variance[i] > floor[i] ** 2][-3:]
        if not last or last[-1].kurtosis[i] <= MAX_KURTOSIS or last[-1].stderr[i] <= 0.05 * tolerance[i]:
            continue
        squares = [term.kurtosis[i] * term.variance[i] for term in last]
        if last[-1].moments.two_valued[FINE, i] or len(last) == 3 and max(squares) < 1.02 * min(squares):
            return (
                f"The level with {last[-1].steps} steps has a kurtosis of {last[-1].kurtosis[i]:.0f}, as if phi jumped "
                f"by {squares[-1] ** 0.5:.2g}. Few paths cross a jump, so the standard error and the bias may be "
                "underestimated. Smooth phi, or compare a few seeds."
            )
    return None


def heavy_tails(run: Hierarchy) -> str | None:
    for term in rest_on_few_paths(run):
        kurtosis = term.kurtosis[_rests_on_few(run, term)].max()
        return (
            f"The level with {term.steps} steps has a kurtosis of {kurtosis:.0f}: a few of its "
            f"{term.moments.n:,} paths carry its variance, so the standard error may be too small. The tails of phi "
            "are heavy. Tighten the tolerance, or compare a few seeds."
        )
    return None


def chaos(run: Hierarchy) -> str | None:
    if not run.finding.chaotic:
        return None
    return (
        "The level variances do not fall as the steps shrink, so the levels save no work and the bias "
        "estimate is doubtful. The paths may be chaotic, or the scheme unstable; try a larger min_steps."
    )
