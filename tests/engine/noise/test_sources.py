import numpy as np
from truth import problem_of

import sdelib
from sdelib._compiler.vectors.kernels import doubles, fields, kernel
from sdelib._compiler.vectors.native import Closure
from sdelib._engine.noise import Source
from sdelib._engine.run import make_job, states


@kernel
def fill(closure, target, block, first, count):
    _, dt, lanes = fields(closure, 3)
    for j in range(count * lanes):
        doubles(target)[j] = doubles(dt)[0]


class Ramp(Source):
    """W(t) = t, in place of a Brownian motion."""

    def bind(self, steps, m, T, paths, lanes):
        return Closure(fill(), np.array([T / steps]), lanes)


def test_a_new_kind_of_noise_drives_both_grids_with_no_other_change():
    problem, euler = problem_of(sdelib.SDE(1.0, T=2, B=0.5)), sdelib.SCHEMES["euler"]
    final = states(make_job(problem, (euler, 12), (euler, 4), source=Ramp((0, 0))), range(40), 12)[:, 0]
    np.testing.assert_allclose(final, [[(1 + 1 / 12) ** 12, (1 + 1 / 4) ** 4]] * 40)
