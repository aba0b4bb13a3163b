"""Matrices on grids, written out as a user would."""

import numpy as np
import scipy.sparse

from sdelib._compiler.subprograms import program_of
from sdelib._compiler.tracing.trace import Trace
from sdelib._engine.linear import StepSizes

FIRST_ROWS = {"zero": [-2, 1], "insulated": [-1, 1], "zero halfway": [-3, 1], "insulated on the point": [-2, 2]}


def second_difference(n, left="zero", right=None):
    M = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    if left == "periodic":
        M[0, -1] = M[-1, 0] = 1
    else:
        M[0, :2], M[-1, -2:] = FIRST_ROWS[left], FIRST_ROWS[right or left][::-1]
    return M.tocsr()


def first_difference(n):
    return scipy.sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(n, n))


def conduction(n):
    """On the unit interval, with a conductivity that varies."""
    slope = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n)) * n
    return (-slope.T @ scipy.sparse.diags_array(1 + 0.9 * np.sin(np.linspace(0, 9, n + 1))) @ slope).tocsr()


def one(dt):
    return StepSizes((dt,))


def applied(function, rows):
    """A function of a probe, on each of these rows."""
    rows = np.atleast_2d(rows)
    return program_of(function(Trace().leaf("input", rows.shape[1:])))(rows)


def covariance_of(law, m, dt):
    """That of a half step's convolution, from its response to each of its normal numbers."""
    columns = applied(lambda x: law.sample(x[:m], x[m:]), np.eye(m + law.draws))
    return columns.T * np.repeat([2 * dt, dt], [m, law.draws]) @ columns
