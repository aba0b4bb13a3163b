"""Reasons to distrust an estimate, which more samples or finer grids have not removed."""

from ._hierarchy import MAX_KURTOSIS, Hierarchy
from ._levels import FINE


def doubts(run: Hierarchy) -> list[str]:
    return [doubt for doubt in (_jump_in_phi(run) or _heavy_tails(run), _chaos(run)) if doubt]


def _jump_in_phi(run: Hierarchy) -> str | None:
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


def _heavy_tails(run: Hierarchy) -> str | None:
    for term in run.rest_on_few_paths():
        return (
            f"The level with {term.steps} steps has a kurtosis of {term.kurtosis:.0f}: a few of its "
            f"{term.moments.n:,} paths carry its variance, so the standard error may be too small. The tails of phi "
            "are heavy. Tighten the tolerance, or compare a few seeds."
        )
    return None


def _chaos(run: Hierarchy) -> str | None:
    if not run.finding.chaotic:
        return None
    return (
        "The level variances do not fall as the steps shrink, so the levels save no work and the bias "
        "estimate is doubtful. The paths may be chaotic, or the scheme unstable; try a larger min_steps."
    )
