"""Newton's method for z - h (Az + F(z)) = b, on all paths of a block at once.

The Jacobian comes from differences and is kept as a band, whose width is read from A and from the
structure of F. A path that has converged is left alone, so its result is free of its neighbours'.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from ..._compiler.python.recorded import Recorded
from ..._compiler.subprograms import program_of
from ..._compiler.tracing.trace import Trace
from ..._compiler.vectors.kernels import copy, doubles, fields, helper, invoke, kernel, rows, words
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.vectors.simd import LANES, ROW
from ..._compiler.writing.program import Program
from ..._machine import fits_in_memory

MAX_ITERATIONS = 200
MAX_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Newton:
    """The solver as an `External`. Its input rows are b, the first guess and the time."""

    hF: Program
    band: np.ndarray
    """I - hA, with entry (i, j) at [i, j - i + below]."""
    widths: tuple[int, int, int, int]
    """Below and above the diagonal: of the whole Jacobian, then of F's."""
    rounding: float
    """The relative size of a residual that is put down to rounding."""

    @classmethod
    def build(cls, A: scipy.sparse.csr_array, F: Recorded | None, h: float, rough: bool) -> Self:
        """Prepare the solver for one h. F is `rough` if it may hold a difference quotient, and so fewer digits."""
        d, trace = A.shape[0], Trace()
        given = trace.leaf("input", (d + 1,))
        value = h * F(given[d], given[:d]) if F else trace.leaf("zero", (d,))
        F_below, F_above = F.bandwidths() if F else (0, 0)
        M = (scipy.sparse.eye_array(d) - h * A).tocoo()
        below, above = (M.row - M.col).max(initial=F_below), (M.col - M.row).max(initial=F_above)
        size = float(d) * (2 * int(below) + int(above) + 1) * ROW
        fits_in_memory("Newton's Jacobians", size, "Number the components so that coupled ones are close.")
        band = np.zeros((d, below + above + 1))
        band[M.row, M.col - M.row + below] = M.data
        widths = int(below), int(above), F_below, F_above
        return cls(program_of(value), band, widths, 1e-9 if rough else 1e-14)

    def bind(self, control: Control) -> Closure:
        control.claim()
        d, (below, above, *_) = len(self.band), self.widths
        scratch = new_rows(d * (2 * below + above + 7) + 6)
        hF, rounding = self.hF.bind(control), np.array([self.rounding])
        return Closure(_newton(), *hF, self.band, scratch, d, *self.widths, control.stop, rounding)


@helper
def _evaluate(hF: int, workspace: int, z: np.ndarray, t: np.ndarray) -> None:
    """Leave h F(t, z) in the `workspace` of the program hF."""
    copy(z.ctypes.data, workspace, z.size)
    copy(t.ctypes.data, workspace + len(z) * ROW, LANES)
    invoke(hF, 0, 0, 0, 0)


@helper
def _eliminate(J: np.ndarray, x: np.ndarray, below: int, width: int, factor: np.ndarray) -> None:
    """Overwrite x with J^-1 x. Entry (i, j) is row i * width + j - i + below; pivoting fills `below` more."""
    d = len(x)
    for k in range(d):
        pivot, span = k * width + below, min(width - below, d - k)
        for i in range(k + 1, min(k + below + 1, d)):
            row = i * width + k - i + below
            swaps = 0
            for p in range(LANES):
                swaps += abs(J[row, p]) > 4 * abs(J[pivot, p])
            for p in range(LANES if swaps else 0):
                if abs(J[row, p]) > 4 * abs(J[pivot, p]):
                    x[i, p], x[k, p] = x[k, p], x[i, p]
                    for j in range(span):
                        J[row + j, p], J[pivot + j, p] = J[pivot + j, p], J[row + j, p]
            for p in range(LANES):
                factor[p] = J[row, p] / J[pivot, p] if J[row, p] else 0.0
            _subtract(x[i], factor, x[k])
            for j in range(1, span):
                _subtract(J[row + j], factor, J[pivot + j])
    for k in range(d - 1, -1, -1):
        pivot = k * width + below
        for j in range(1, min(width - below, d - k)):
            _subtract(x[k], J[pivot + j], x[k + j])
        unknown, diagonal = x[k], J[pivot]
        for p in range(LANES):
            unknown[p] /= diagonal[p]


@helper
def _subtract(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for p in range(LANES):
        total[p] -= a[p] * b[p]


@kernel
def _newton(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    """Each iteration shortens its move until the residual falls, tests for a solution, and finds the next move."""
    _, hF, value_at, band_at, scratch, d, below, above, F_below, F_above, stop, rounding_at = fields(closure, 12)
    rounding = doubles(rounding_at)[0]
    given, z, value = rows(source, 2 * d + 1), rows(target, d), rows(value_at, d + 1)
    entries, width = below + above + 1, 2 * below + above + 1
    band, work, t = doubles(band_at), rows(scratch, d * (width + 6) + 6), given[2 * d]
    f, delta, trial, residual = work[:d], work[d : 2 * d], work[2 * d : 3 * d], work[3 * d : 4 * d]
    bound, nudge, J = work[4 * d : 5 * d], work[5 * d : 6 * d], work[6 * d : -6]
    busy, length, before, after, size, spare = work[-6], work[-5], work[-4], work[-3], work[-2], work[-1]
    copy(source + d * ROW, target, d * LANES)  # z starts as the guess.
    delta[:], busy[:], before[:] = 0.0, 1.0, np.inf

    for iteration in range(MAX_ITERATIONS):
        # Move to z - length * delta, halving the length on paths where the residual would grow.
        length[:] = 1.0
        for _ in range(MAX_HALVINGS):
            for i in range(d):
                for p in range(LANES):
                    trial[i, p] = z[i, p] - length[p] * delta[i, p]
            _evaluate(hF, value_at, trial, t)
            after[:], size[:] = 0.0, 0.0
            for i in range(d):
                for p in range(LANES):
                    f[i, p] = value[i, p]
                    residual[i, p] = -value[i, p] - given[i, p]
                    bound[i, p] = abs(value[i, p]) + abs(given[i, p])
                for j in range(max(0, i - below), min(d, i + above + 1)):
                    entry = band[i * entries + j - i + below]
                    for p in range(LANES):
                        residual[i, p] += entry * trial[j, p]
                        bound[i, p] += abs(entry * trial[j, p])
                for p in range(LANES):
                    after[p] += abs(residual[i, p])
                    size[p] = max(size[p], abs(trial[i, p]))
            # A component is solved if its residual is rounding, or if Newton's full step no longer moves it.
            for p in range(LANES):
                spare[p] = 0.0 if np.isfinite(after[p]) else 1.0
            for i in range(d):
                for p in range(LANES):
                    solved = abs(residual[i, p]) <= rounding * bound[i, p]
                    still = abs(delta[i, p]) <= 1e-11 * abs(trial[i, p]) + 1e-15 * size[p] + 1e-300
                    spare[p] += not (solved | (still & (iteration > 0)))
            retries = 0
            for p in range(LANES):
                retry = (iteration > 0) & (busy[p] * spare[p] > 0) & (not after[p] <= before[p])
                length[p] *= 0.5 if retry else 1.0
                retries += retry
            if not retries:
                break
        remaining = 0
        for p in range(LANES):
            failed = not np.isfinite(after[p]) or iteration == MAX_ITERATIONS - 1
            # From here `spare` is NaN on paths that are given up, and zero on the others.
            busy[p], before[p] = busy[p] * (spare[p] > 0), after[p]
            spare[p] = np.nan if failed and busy[p] else 0.0
            busy[p] *= not failed
            remaining += busy[p] > 0
        for i in range(d):
            for p in range(LANES):
                z[i, p] = trial[i, p] + spare[p]
        if not remaining or words(stop)[0]:
            return

        for i in range(d):
            for j in range(width):
                entry = band[i * entries + j] if j < entries else 0.0
                for p in range(LANES):
                    J[i * width + j, p] = entry
            for p in range(LANES):
                scale = max(abs(z[i, p]), 1e-6 * size[p])
                nudge[i, p] = 1.5e-8 * (scale if scale > 1e-290 else 1.0)
        # Columns further apart than F's band is wide share one evaluation.
        stride = min(F_below + F_above + 1, d)
        for first in range(stride):
            for i in range(d):
                moved = 1.0 if i % stride == first else 0.0
                for p in range(LANES):
                    trial[i, p] = z[i, p] + moved * nudge[i, p]
            _evaluate(hF, value_at, trial, t)
            for j in range(first, d, max(stride, 1)):  # A step that might be zero would need numba's runtime.
                for i in range(max(0, j - F_above), min(d, j + F_below + 1)):
                    column = J[i * width + j - i + below]
                    for p in range(LANES):
                        column[p] -= (value[i, p] - f[i, p]) / nudge[j, p]
        _eliminate(J, residual, below, width, spare)
        for i in range(d):
            for p in range(LANES):
                delta[i, p] = residual[i, p] if busy[p] else 0.0
