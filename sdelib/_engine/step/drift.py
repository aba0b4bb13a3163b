"""Splits the drift into Ay + F(t, y), with a fast linear part of F moved into A if that pays."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._compiler.tracing.derivatives import NoRule, finite
from ..._compiler.tracing.probe import Traced
from ..linear import Modal, Operator, operator_of
from ..sizes import LARGE, SMALL
from . import linearise
from .problem import Problem, cached

Force = Callable[[Traced, Traced], Traced]
"""A function of the time and the state, on probes."""

_WORTH_MOVING = 8
"""The rate, times T, from which F's linear part is moved."""
_WORTH_A_SERIES = 2**15
"""A rate times T. Substeps that follow a slower one cost less than a series in place of a transform would."""


class Drift(NamedTuple):
    A: Operator
    F: Force | None


def drift_of(problem: Problem) -> Drift:
    """F's linear part is moved if it is fast, and pilot paths stay close to it."""
    moved = _linear_part(problem.bare) if problem.moved is None else problem.moved
    F = problem.F
    if not (F and moved.nnz):
        return Drift(problem.A, F)
    return Drift(_with_moved(problem.bare, moved), lambda t, y: F(t, y) - y.trace.linear(moved, F.inside(y)))


@cached
def _with_moved(problem: Problem, moved: scipy.sparse.csr_array) -> Operator:
    return problem.operator(problem.equation.A + moved)


def substeps_help(problem: Problem) -> bool:
    """Whether substeps can improve the drift's flow. They cannot if F is free of the state, or random."""
    return bool(problem.F and not problem.F.constant and not (problem.given_F and problem.given_F.random))


@np.errstate(all="ignore")
def _jacobian(problem: Problem) -> scipy.sparse.csr_array:
    """F's Jacobian at x0; or zero if it has too many entries. It conserves each linear quantity that F does."""
    assert problem.F
    x0 = problem.equation.x0
    d = problem.d
    try:
        J = problem.F.slopes_at(x0)
    except (NoRule, MemoryError):
        if d > LARGE:
            return scipy.sparse.csr_array((d, d))
        nudges = np.diag(1e-4 * linearise.at_start(problem.F_at, problem.equation).scale)
        above, below = (problem.F.inside(x0 + sign * nudges) for sign in (1, -1))
        J = scipy.sparse.csr_array((problem.F_at(above) - problem.F_at(below)).T / (above - below).diagonal())
    J.data = finite(J.data)
    J.eliminate_zeros()
    return J


@cached
def _linear_part(problem: Problem) -> scipy.sparse.csr_array:
    """F's Jacobian at x0, if it is fast and F stays close to it on pilot paths. Otherwise it is zero."""
    A = problem.A
    T = problem.T
    nothing = scipy.sparse.csr_array((A.d, A.d))
    if not substeps_help(problem):
        return nothing
    rate = linearise.rates(problem.F_at, linearise.at_start(problem.F_at, problem.equation))[0]
    if not rate * T >= _WORTH_MOVING or not (J := _jacobian(problem)).nnz or J.nnz > LARGE**2:
        return nothing
    trials = [J]
    if not (A.formed or isinstance(_with_moved(problem, J), Modal)) and rate * T < _WORTH_A_SERIES:
        if problem.large_field and isinstance(A, Modal):
            return nothing
        trials.insert(0, nothing)  # A poor J makes paths very slow on a fine grid, so others may rule it out first.
    for moved in trials:
        visited = linearise.Visited.of(*problem.pilot(replace(problem, moved=moved)))
        if not (visited.points.size and linearise.holds(J, problem.F_at, visited, min(rate / 32, 32 / T))):
            return nothing
    return J


def frequency_of(problem: Problem) -> float:
    """The frequency of the drift's fastest lasting oscillation at x0. In a large system, F is left out."""
    if not problem.F or problem.d > SMALL:
        return problem.A.frequency
    return operator_of(problem.equation.A + _jacobian(problem)).frequency
