"""e^{Nw} y by Taylor's series, for a number w that differs from path to path."""

from dataclasses import dataclass

import numpy as np

from ..._compiler.vectors.native import Closure, Control, doubles, kernel, new_rows, rows, words
from ..._compiler.vectors.simd import LANES


@dataclass(frozen=True, eq=False)
class Taylor:
    """An `External` from y and w. It takes substeps of norm at most one, and needs no eigenvectors."""

    N: np.ndarray
    norm: float

    def bind(self, control: Control) -> Closure:
        d = len(self.N)
        return Closure(_taylor(), d, np.append(self.N, self.norm), new_rows(2 * d + 4), control.stop)


@kernel()
def _taylor(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, d, numbers, scratch, stop = words(closure, 5)
    N, work = doubles(numbers, d * d + 1), rows(scratch, 2 * d + 4)
    given, y = rows(source, d + 1), rows(target, d)
    norm, term, product = N[d * d], work[:d], work[d : 2 * d]
    substeps, h, bound, factor = work[2 * d], work[2 * d + 1], work[2 * d + 2], work[2 * d + 3]
    for p in range(LANES):
        substeps[p] = np.ceil(abs(given[d, p]) * norm)
        for i in range(d):
            y[i, p] = given[i, p] if np.isfinite(substeps[p]) else np.nan
        substeps[p] = max(substeps[p], 1.0) if np.isfinite(substeps[p]) else 1.0
    for substep in range(int(substeps.max())):
        if words(stop, 1)[0]:
            return
        # Each path's own w decides its substeps and terms, so that its result is free of its neighbours'.
        for p in range(LANES):
            h[p] = given[d, p] / substeps[p] if substep < substeps[p] else 0.0
            bound[p] = 1.0
        for i in range(d):
            for p in range(LANES):
                term[i, p] = y[i, p]
        for k in range(1, 22):
            active = 0
            for p in range(LANES):
                factor[p] = h[p] / k if bound[p] > 1e-18 else 0.0
                bound[p] *= abs(factor[p]) * norm
                active += factor[p] != 0
            if not active:
                break
            product[:] = 0.0
            for i in range(d):
                for j in range(d):
                    entry = N[i * d + j]
                    if entry:
                        for p in range(LANES):
                            product[i, p] += entry * term[j, p]
            for i in range(d):
                for p in range(LANES):
                    term[i, p] = product[i, p] * factor[p]
                    y[i, p] += term[i, p]
