"""Splits the drift into Ay + F(t, y), with a fast linear part of F moved into A if that pays."""

import copy
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._compiler.graph import fingerprint
from ..linear import LARGEST_FORMED, Modal, Operator, operator_of
from . import linearise

_WORTH_A_SERIES = 2**15
"""A rate times T. Substeps that follow a slower one cost less than a series in place of a transform would."""
_BITS = 26
"""Those of a Jacobian's entry that its differences get right."""


class Drift(NamedTuple):
    """One way to split the drift. The `key` tells it from the equation's other ones."""

    A: Operator
    F: Callable[[Any, Any], Any] | None
    key: Hashable = "as written"


def split(dynamics: Any, pilot: Callable[[Any], Any]) -> Drift:
    """That of a `Dynamics`. F's linear part is moved if it is fast, and `pilot` paths stay close to it."""
    if not dynamics.substeps_help():
        return Drift(dynamics.A, dynamics.F)
    admit, explore = functools.partial(_admitted, dynamics), functools.partial(_explored, dynamics, pilot)
    arguments = dynamics.F_at, dynamics.equation, dynamics.F.pattern, admit, explore
    J = dynamics.remember("moved", lambda: linearise.linear_part(*arguments))
    return Drift(dynamics.A, dynamics.F) if J is None else _with_moved(dynamics, J)


def _with_moved(dynamics: Any, J: scipy.sparse.csr_array) -> Drift:
    F, larger = dynamics.F, dynamics.operator(dynamics.A.matrix + J)
    return Drift(larger, lambda t, y: F(t, y) - y.trace.linear(J, F.inside(y)), fingerprint(J))


def _admitted(dynamics: Any, J: scipy.sparse.csr_array, rate: float) -> scipy.sparse.csr_array | None:
    """Any J will do, since F keeps the rest. So the noise of its differences need not hide a grid."""
    if (A := dynamics.A).d <= LARGEST_FORMED:
        return J
    (mantissas, exponents), rounded = np.frexp(J.data), J.copy()
    rounded.data = np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents - _BITS)
    if isinstance(operator_of(A.matrix + rounded), Modal):
        return rounded
    return None if dynamics.vast and isinstance(A, Modal) and rate * dynamics.equation.T < _WORTH_A_SERIES else J


def _explored(dynamics: Any, pilot: Callable[[Any], Any], J: Any, rate: float) -> Iterator[linearise.Visited]:
    """Paths with J moved. A poor J makes those very slow on a fine grid, so others may rule it out first."""
    A, drifts = dynamics.A, [_with_moved(dynamics, J)]
    if not (A.formed or isinstance(drifts[0].A, Modal)) and rate * dynamics.equation.T < _WORTH_A_SERIES:
        drifts.insert(0, Drift(A, dynamics.F))
    for drift in drifts:
        trial = copy.copy(dynamics)
        trial.drift = drift
        if A.d > linearise.VAST and not drift.A.diagonal:
            trial.pilot_paths = 2
        yield linearise.Visited.of(*pilot(trial))
