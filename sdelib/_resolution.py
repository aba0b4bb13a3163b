"""Which grids resolve an equation.

Levels can agree with one another and all be wrong: on coarse grids taming may remove nearly all of a
large drift, and an implicit step may damp a fast oscillation to nothing. Samples do not show this.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ._engine.march import Walk
from ._engine.newton import Newton
from ._engine.noise import PseudoRandom, stream_key
from ._levels import Sampler
from ._schemes import Scheme
from ._sde import SDE

TAMING_PATHS = 32
_TAMING_TIMES = 16


def first_steps(sampler: Sampler, scheme: Scheme, steps: int) -> int:
    """`steps`, doubled until an explicit A is stable, or an implicit drift's oscillations are resolved."""
    sde, rate = sampler.model.sde, 0.0
    if scheme.explicit_A:
        rate = abs(sde._A).sum(axis=1).max() / 1.5  # No eigenvalue exceeds this norm.
    elif any(isinstance(external, Newton) for external in sampler.model.step(scheme, steps).externals):
        rate = _frequency(sde)
    while sde.T / steps * rate > 1:
        steps *= 2
    return steps


def _frequency(sde: SDE) -> float:
    """Of the fastest lasting oscillation at x0. For large d, a bound on those of A."""
    if sde.d > 300:
        return abs(sde._A - sde._A.T).sum(axis=1).max() / 2
    jacobian = sde._A.toarray()
    if sde._F:
        nudges, base = 1e-7 * (1 + abs(sde.x0)), sde._F(0.0, sde.x0.copy()).astype(float)
        for j, nudged in enumerate(sde.x0 + np.diag(nudges)):
            jacobian[:, j] += (sde._F.on_path(0.0, nudged) - base) / nudges[j]
    values = np.linalg.eigvals(np.where(np.isfinite(jacobian), jacobian, 0))
    return abs(values[abs(values.imag) > -3 * values.real].imag).max(initial=0)


def tamed_away(sampler: Sampler, scheme: Scheme, steps: int) -> float:
    """The mean share of the drift that taming removes, at the worst of several times after the start."""
    model, every = sampler.model, max(1, steps // _TAMING_TIMES)
    loss = model.taming_loss(scheme, steps)
    walk = Walk.of(model.sde, [(model.step(scheme, steps), steps)], PseudoRandom(stream_key(sampler.seed, 0)))
    (states,) = sampler.runner.map([partial(walk.states, range(TAMING_PATHS), every)])
    sampler.cost += TAMING_PATHS * steps
    dW = np.zeros((TAMING_PATHS, model.sde.m))
    shares = [loss(states[:, k], dW, min((k + 1) * every, steps - 1)) for k in range(states.shape[1])]
    return float(np.nan_to_num(shares).mean(axis=1).max())
