"""Reasons to distrust an estimate that more samples and finer grids have not removed. Each is a warning."""

from .._engine.watchers import FINE, FINE_SIZE
from .hierarchy import Hierarchy
from .levels import Term

MAX_KURTOSIS = 100


def caveats(run: Hierarchy) -> list[str]:
    return [caveat for caveat in (jump_in_phi(run) or heavy_tails(run), chaos(run)) if caveat]


def one_value_seen(run: Hierarchy) -> str | None:
    """phi has not varied, although it could."""
    phi, moments = run.sampler.model.phi, run.terms[-1].moments
    if not phi or run.stderr or not moments.variance[FINE_SIZE] or phi.constant:
        return None
    return f"phi took one value on all {run.terms[0].moments.n:,} paths. An event rarer than that would be missed."


def rest_on_few_paths(run: Hierarchy) -> list[Term]:
    """The levels that matter and owe their variance to fewer than about four paths: samples over kurtosis."""
    return [
        term
        for term in run.terms
        if term.kurtosis > max(MAX_KURTOSIS, term.moments.n / 4) and term.stderr > 0.4 * run.tolerance()
    ]


def jump_in_phi(run: Hierarchy) -> str | None:
    """Across a jump, finer levels' differences get rarer but keep their size, sqrt(kurtosis * variance)."""
    last = [term for term in run.terms[1:] if term.variance > run.floor**2][-3:]
    if not last or last[-1].kurtosis <= MAX_KURTOSIS or last[-1].stderr <= 0.05 * run.tolerance():
        return None
    squares = [term.kurtosis * term.variance for term in last]
    if not (last[-1].moments.two_valued[FINE] or len(last) == 3 and max(squares) < 1.02 * min(squares)):
        return None
    return (
        f"The level with {last[-1].steps} steps has a kurtosis of {last[-1].kurtosis:.0f}, as if phi jumped by "
        f"{squares[-1] ** 0.5:.2g}. Few paths cross a jump, so the standard error and the bias may be "
        "underestimated. Smooth phi, or compare a few seeds."
    )


def heavy_tails(run: Hierarchy) -> str | None:
    for term in rest_on_few_paths(run):
        return (
            f"The level with {term.steps} steps has a kurtosis of {term.kurtosis:.0f}: a few of its "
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
