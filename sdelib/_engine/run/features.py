"""Looks at all of a problem's functions for pulses in time, and for spikes in the state, where its paths go."""

from typing import Any

import numpy as np

from ..._equation.attempts import near
from ..step import Problem, cached, may_have_features, pulses_in, refinement_for
from .making import pilot_of


@cached
def pulses(problem: Problem) -> np.ndarray:
    """A row for each brief pulse in time: just before and after it begins, and just before and after it ends."""
    suspects = [f for f in problem.functions if f.reads_t and may_have_features(f) and not problem.singular_at_T(f)]
    start = near(problem.equation.x0)
    far = []
    if not all(f.constant for f in suspects) and problem.A.quick_to_prepare:
        states = pilot_of(problem)[0][..., : len(start)]
        if len(rows := states[np.isfinite(states).all(axis=2)]):
            far = list(np.unique([rows[-1], rows.min(axis=0), rows.max(axis=0)], axis=0))
    found = (pulses_in(f, [start] if f.constant else [start, *far], problem.T) for f in suspects)
    return np.concatenate([np.zeros((0, 4)), *found])


def refinement_for_spikes(problem: Problem, states: np.ndarray, times: np.ndarray) -> float:
    """Into how many steps the spikes in F, g and any integrand cut a move between two of these times; or zero."""
    if times[0]:
        states = np.insert(states, 0, problem.at_rest, axis=1)
        times = np.append(0, times)
    d = problem.d
    x = states[..., :d]
    uses: list[Any] = [(problem.given_F, "F", x), (problem.g, "g", x)]
    uses += [(q.f, "integrand", states[..., [d + k]]) for k, q in enumerate(problem.tracked) if q.kind == "integral"]
    uses = [(f, role, driven) for f, role, driven in uses if f and not problem.large_field and may_have_features(f)]
    return max((refinement_for(f, role, x, times, driven) for f, role, driven in uses), default=0.0)
