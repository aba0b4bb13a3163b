"""Looks at all of a model's functions for pulses in time, and for spikes in the state, where its paths go."""

import functools
from typing import Any

import numpy as np

from ..._compiler.python.capture import Captured
from ..._equation.attempts import near
from ..step import may_have_features, pulses_in, refinement_for
from .model import Model, pilot_of


def pulses(model: Model) -> np.ndarray:
    """A row for each brief pulse in time: just before and after it begins, and just before and after it ends."""
    dynamics, equation = model.dynamics, model.equation

    @functools.cache
    def far_states() -> list[np.ndarray]:
        """Of the pilot's finite ones: the last, and the lowest and the highest in each component."""
        states = pilot_of(dynamics, model.tracked)[0][..., : equation.d]
        rows = states[np.isfinite(states).all(axis=2)]
        return list(np.unique([rows[-1], rows.min(axis=0), rows.max(axis=0)], axis=0)) if len(rows) else []

    def find(f: Captured) -> np.ndarray:
        far = far_states() if dynamics.A.quick_to_prepare and not f.constant else []
        return pulses_in(f, [near(equation.x0), *far], equation.T)

    found = [np.zeros((0, 4))]
    for f in (dynamics.given_F, dynamics.g, *(quantity.f for quantity in model.tracked)):
        if f and f.reads_t and may_have_features(f) and not dynamics.singular_at_T(f):
            key = "pulses", f.key, *(quantity.key for quantity in model.tracked)
            found.append(dynamics.remember(key, functools.partial(find, f), share=model.compiled))
    return np.concatenate(found)


def refinement_for_spikes(model: Model, states: np.ndarray, times: np.ndarray) -> float:
    """Into how many steps the spikes in F, g and any integrand cut a move between two of these times; or zero."""
    if times[0]:
        states, times = np.insert(states, 0, model.at_rest, axis=1), np.append(0, times)
    dynamics, d = model.dynamics, model.equation.d
    x = states[..., :d]
    uses: list[Any] = [(dynamics.given_F, "F", x), (dynamics.g, "g", x)]
    uses += [(q.f, "integrand", states[..., [d + k]]) for k, q in enumerate(model.tracked) if q.kind == "integral"]
    uses = [(f, role, driven) for f, role, driven in uses if f and not dynamics.vast and may_have_features(f)]
    return max((refinement_for(f, role, x, times, driven) for f, role, driven in uses), default=0.0)
