"""The exponential of a matrix times a number that differs from path to path, by Taylor's series on each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..._compiler.vectors.kernels import copy, doubles, fields, kernel, rows, words
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.vectors.simd import LANES
from . import rates

_NEGLIGIBLE = 2.0**-56
"""Of a component. A term that is no larger in any component ends the series, so no unit has a say in that."""
_TERMS = 21
"""They are enough for a norm of one, once the series has reached each component."""


def random_exponential(M: scipy.sparse.csr_array, w: Any, y: Any) -> Any:
    mean = M.trace() / M.shape[0]
    N = (M - mean * scipy.sparse.eye_array(M.shape[0])).tocsr().sorted_indices()
    return np.exp(mean * w) * y.trace.call(_Taylor(N, rates.norm_in_best_units(N)), y.shape, y, w)


@dataclass(frozen=True, eq=False)
class _Taylor:
    """An `External` from y and w to e^{Nw} y, by Taylor's series over substeps with a `norm` of at most one."""

    N: scipy.sparse.csr_array
    norm: float

    def bind(self, control: Control) -> Closure:
        control.claim()
        N, d = self.N, self.N.shape[0]
        matrix = N.indptr.astype(np.int64), N.indices.astype(np.int64), np.append(N.data, self.norm)
        return Closure(_taylor(), d, *matrix, new_rows(2 * d + 4), control.stop)


@kernel
def _taylor(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, d, ends_at, columns, numbers, scratch, stop = fields(closure, 7)
    N, ends, work = doubles(numbers), words(ends_at), rows(scratch, 2 * d + 4)
    given, y = rows(source, d + 1), rows(target, d)
    norm, term, product = N[ends[d]], work[:d], work[d : 2 * d]
    substeps, h, busy, factor = work[2 * d], work[2 * d + 1], work[2 * d + 2], work[2 * d + 3]
    most = 1.0
    for p in range(LANES):
        substeps[p] = np.ceil(abs(given[d, p]) * norm)
        for i in range(d):
            y[i, p] = given[i, p] if np.isfinite(substeps[p]) else np.nan
        substeps[p] = max(substeps[p], 1.0) if np.isfinite(substeps[p]) else 1.0
        most = max(most, substeps[p])
    for substep in range(int(most)):
        if words(stop)[0]:
            return
        # Each path's own w decides its substeps and terms, so that its result is free of its neighbours'.
        for p in range(LANES):
            h[p] = given[d, p] / substeps[p] if substep < substeps[p] else 0.0
            busy[p] = 1.0
        copy(target, scratch, d * LANES)  # The first term is y.
        for k in range(1, _TERMS + d):
            active = 0
            for p in range(LANES):
                factor[p] = h[p] / k if busy[p] else 0.0
                busy[p] = 0.0
                active += factor[p] != 0
            if not active:
                break
            product[:] = 0.0
            for i in range(d):
                for place in range(ends[i], ends[i + 1]):
                    entry, j = N[place], words(columns)[place]
                    for p in range(LANES):
                        product[i, p] += entry * term[j, p]
            for i in range(d):
                for p in range(LANES):
                    term[i, p] = product[i, p] * factor[p]
                    y[i, p] += term[i, p]
                    busy[p] += abs(term[i, p]) > _NEGLIGIBLE * abs(y[i, p])
