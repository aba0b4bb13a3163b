"""Newton's method for z - h (Az + F(z)) = b, on all paths of a block at once.

The Jacobian comes from differences and is kept as a band, whose width is read from A and from the
structure of F. A path that has converged is left alone, so its result is free of its neighbours'.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..._compiler.python.recorded import Recorded
from ..._compiler.subprograms import loop_of, program_of
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.trace import Trace
from ..._compiler.vectors.kernels import copy, doubles, fields, helper, invoke, kernel, rows
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.vectors.simd import ROW
from ..._compiler.writing.program import Program
from ..._machine import fits_in_memory

MAX_ITERATIONS = 200
SHORTEST_MOVE = 2.0**-29
"""The share of Newton's move at which the search for a smaller residual ends."""


def solution(A: scipy.sparse.csr_array, F: Recorded | None, h: float, rounding: float, *given: Traced) -> Traced:
    """Record the z for the `given` guess, b and time. A residual of the relative size `rounding` counts as zero."""
    d = A.shape[0]
    trace = Trace()
    M = (scipy.sparse.eye_array(d) - h * A).tocoo()
    point = trace.leaf("input", (d + 1,))
    hF = h * F(point[d], point[:d]) if F else trace.leaf("zero", (d,))
    F_below, F_above = F.bandwidths() if F else (0, 0)
    below = int((M.row - M.col).max(initial=F_below))
    above = int((M.col - M.row).max(initial=F_above))
    size = float(d) * (2 * below + above + 1) * ROW
    fits_in_memory("Newton's Jacobians", size, "Number the components so that coupled ones are close.")
    band = np.zeros((d, 2 * below + above + 1))
    band[M.row, M.col - M.row + below] = M.data
    newtons_move = _Move(program_of(hF), band, below, F_below, F_above)

    def iterate(z: Traced, busy: Traced, move: Traced, b: Traced, progress: Traced) -> Sequence[Traced]:
        """Try a share of the last move. If the residual has grown, halve that share, or else find the next move."""
        t, share, before, iteration = progress
        trial = z - share * move
        linear = z.trace.linear
        force = h * F(t, trial) if F else z.trace.leaf("zero", (d,))
        residual = linear(M, trial) - force - b
        after = abs(residual).sum()
        largest = abs(trial).max()
        # A component is solved if its residual is rounding, or if Newton's full step no longer moves it.
        solved = abs(residual) <= rounding * (linear(abs(M), abs(trial)) + abs(force) + abs(b))
        still = (abs(move) <= 1e-11 * abs(trial) + (1e-15 * largest + 1e-300)) & (iteration > 0)
        unsolved = (busy != 0) & ~((solved | still).all() & np.isfinite(after))
        retry = unsolved & (iteration > 0) & ~(after <= before) & (share > SHORTEST_MOVE)
        moves = unsolved & ~retry & np.isfinite(after) & (iteration < MAX_ITERATIONS)
        scale = np.maximum(abs(trial), 1e-6 * largest)
        nudge = 1.5e-8 * np.where(scale > 1e-290, scale, 1.0)
        following = z.trace.call(newtons_move, (d,), residual, force, nudge, trial, t, when=moves)
        z = np.where(retry, z, np.where(unsolved & ~moves, np.nan, trial))
        progress = [t, np.where(retry, share / 2, 1.0), np.where(retry, before, after), iteration + moves]
        return z, retry | moves, np.where(retry, move, np.where(moves, following, 0.0)), b, progress

    guess, b, t = given
    loop = loop_of(iterate, (d,), (), (d,), (d,), (4,))
    return b.trace.call(loop, (d,), guess, 1.0, np.zeros(d), b, t, [1.0, np.inf, 0.0])


@dataclass(frozen=True, eq=False)
class _Move:
    """An `External` from the residual, hF, the nudges for its differences, z and the time, to Newton's move."""

    hF: Program
    band: np.ndarray
    """I - hA, with entry (i, j) at [i, j - i + below], and room for what pivoting fills in."""
    below: int
    F_below: int
    F_above: int

    def bind(self, control: Control, lanes: int) -> Closure:
        sizes = *self.band.shape, self.below, self.F_below, self.F_above, lanes
        return Closure(_move(), *self.hF.bind(control, lanes), self.band, new_rows(self.band.size + 1, lanes), *sizes)


@kernel
def _move(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, hF, work, band, scratch, d, width, below, F_below, F_above, lanes = fields(closure, 11)
    given = rows(source, 4 * d + 1, lanes)
    value = rows(work, d + 1, lanes)
    J = rows(scratch, d * width + 1, lanes)
    force = given[d:]
    nudge = given[2 * d :]
    for k in range(d * width):
        for p in range(lanes):
            J[k, p] = doubles(band)[k]
    stride = max(min(F_below + F_above + 1, d), 1)  # A step that might be zero would need numba's runtime.
    for first in range(stride):  # Columns further apart than F's band is wide share one evaluation.
        copy(source + 24 * d * lanes, work, (d + 1) * lanes)
        for j in range(first, d, stride):
            for p in range(lanes):
                value[j, p] += nudge[j, p]
        invoke(hF, 0, 0, 0, 0)
        for j in range(first, d, stride):
            for i in range(max(0, j - F_above), min(d, j + F_below + 1)):
                entry = J[i * width + j - i + below]
                for p in range(lanes):
                    entry[p] -= (value[i, p] - force[i, p]) / nudge[j, p]
    copy(source, target, d * lanes)
    _eliminate(J, rows(target, d, lanes), below, width, J[-1])


@helper
def _eliminate(J: np.ndarray, x: np.ndarray, below: int, width: int, factor: np.ndarray) -> None:
    """Overwrite x with J^-1 x. Entry (i, j) is row i * width + j - i + below; pivoting fills `below` more."""
    d, lanes = x.shape
    for k in range(d):
        pivot = k * width + below
        span = min(width - below, d - k)
        for i in range(k + 1, min(k + below + 1, d)):
            row = i * width + k - i + below
            swaps = 0
            for p in range(lanes):
                swaps += abs(J[row, p]) > 4 * abs(J[pivot, p])
            for p in range(lanes if swaps else 0):
                if abs(J[row, p]) > 4 * abs(J[pivot, p]):
                    x[i, p], x[k, p] = x[k, p], x[i, p]
                    for j in range(span):
                        J[row + j, p], J[pivot + j, p] = J[pivot + j, p], J[row + j, p]
            for p in range(lanes):
                factor[p] = J[row, p] / J[pivot, p] if J[row, p] else 0.0
            _subtract(x[i], factor, x[k])
            for j in range(1, span):
                _subtract(J[row + j], factor, J[pivot + j])
    for k in range(d - 1, -1, -1):
        pivot = k * width + below
        for j in range(1, min(width - below, d - k)):
            _subtract(x[k], J[pivot + j], x[k + j])
        unknown = x[k]
        diagonal = J[pivot]
        for p in range(lanes):
            unknown[p] /= diagonal[p]


@helper
def _subtract(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for p in range(len(total)):
        total[p] -= a[p] * b[p]
