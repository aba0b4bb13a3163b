"""The exponential of a matrix times a number that differs from path to path, by Taylor's series on each."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import loop_of
from ..._compiler.tracing.probe import Traced
from . import rates

_NEGLIGIBLE = 2.0**-56
"""This share of a component is lost in rounding. A term that is no larger in any component ends the series, so no unit
has a say in that."""
_TERMS = 21
"""So many terms are enough for a norm of one, once the series has reached each component."""


def random_exponential(M: scipy.sparse.csr_array, w: Traced, y: Traced) -> Traced:
    """Record e^{Mw} y. Each path's own w decides into how many pieces, of a norm up to one, it is cut."""
    d = M.shape[0]
    mean = M.trace() / d
    N = M - mean * scipy.sparse.eye_array(d)

    def add_term(total: Traced, pieces: Traced, term: Traced, h: Traced, k: Traced) -> Sequence[Traced]:
        term = total.trace.linear(N, term) * np.where(pieces > 0, h / k, 0.0)
        total = total + term
        goes_on = (abs(term) > _NEGLIGIBLE * abs(total)).any() & (k < _TERMS + d)
        left = np.where(goes_on, pieces, np.fmax(pieces - 1, 0.0))
        return total, left, np.where(goes_on, term, total), h, np.where(goes_on, k + 1, 1.0)

    pieces = np.maximum(np.ceil(abs(w) * rates.norm_in_best_units(N)), 1.0)
    series = loop_of(add_term, (d,), (), (d,), (), ())
    return np.exp(mean * w) * y.trace.call(series, y.shape, y, pieces, y, w / pieces, 1.0)
