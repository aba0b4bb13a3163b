"""Sums a series of `sectors` for a sparse matrix, by Clenshaw's recurrence, in vector code."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._compiler.tracing.probe import Traced
from ..._compiler.vectors.native import Closure, Control, new_rows, routine
from ..._compiler.vectors.simd import LANES, Code, Value
from . import costs
from .sweeps import Sweep, padded


def _permutations(sweeps: tuple[Sweep, ...]) -> tuple[Traced, Traced]:
    """Indices that put a vector in the sweeps' order, and back in its own."""
    order = sweeps[0].order
    return (slice(None), slice(None)) if order is None else (order, np.argsort(order))


def basis_times(sweeps: tuple[Sweep, ...], recurrence: np.ndarray, v: np.ndarray) -> Iterator[np.ndarray]:
    """P_k(M) v for k = 0, 1 and so on."""
    closures = [sweep.bind(1) for sweep in sweeps]
    before = 0 * v
    vectors = new_rows(3 * padded(len(v)), 1).reshape(3, -1)[:, : len(v)]
    there, back = _permutations(sweeps)
    v = v[there]
    for pole, a, b, c in recurrence:
        yield v[back]
        vectors[0] = v
        closures[int(pole)](vectors.ctypes.data)
        with np.errstate(all="ignore"):
            v, before = a * vectors[1] + b * v + c * before, v


def stays_bounded(sweeps: tuple[Sweep, ...], recurrence: np.ndarray, scale: np.ndarray, limit: float) -> bool:
    """Whether no entry of P_k(M) v grows by over `limit` after the first terms, for a random v of this `scale`."""
    terms = map(abs, basis_times(sweeps, recurrence, np.random.default_rng(0).choice([-1.0, 1.0], len(scale)) * scale))
    usual = functools.reduce(np.maximum, itertools.islice(terms, 1 + min(len(recurrence) // 4, 4 * len(sweeps))))
    return all((term <= limit * usual).all() and np.isfinite(term).all() for term in terms)


@dataclass(frozen=True, eq=False)
class Recurrence:
    """An `External` from several vectors v_j to the sum of coefficients[k, j] P_k(M) v_j.

    It has `coefficients` for each of several rounds. In each but the first, v_0 is what the round before has given.
    """

    d: int
    sweeps: tuple[Sweep, ...]
    recurrence: np.ndarray
    coefficients: np.ndarray

    @property
    def gains_from_blocks(self) -> bool:
        """A sweep that has no form along one path is far quicker for a block, but each term reads all the v_j again."""
        return not self.sweeps[0].along and self.coefficients.shape[2] <= 3

    @property
    def nbytes(self) -> int:
        return self.coefficients.nbytes + sum(sweep.nbytes for sweep in self.sweeps)

    @property
    def work(self) -> float:
        rounds, terms, inputs = self.coefficients.shape
        return self.d * costs.series(rounds * terms, len(self.sweeps[0].rows.entries) / self.d + inputs - 1)

    def __call__(self, *vectors: Traced) -> Traced:
        """Apply the series to probes, of which all but the last may be arrays."""
        there, back = _permutations(self.sweeps)
        return vectors[-1].trace.call(self, (self.d,), *(v[there] for v in vectors))[back]

    def bind(self, control: Control, lanes: int) -> Closure:
        control.claim()
        sweeps = [sweep.bind(lanes) for sweep in self.sweeps]
        pole, a, b, c = self.recurrence.T
        factors = np.column_stack([a, b, np.append(c[1:], 0)])
        addresses = np.array([sweep.address for sweep in sweeps])[pole.astype(int)]
        vectors, before, carried = (new_rows(count * padded(self.d), lanes) for count in (3, 1, 1))
        data = addresses, factors, np.ascontiguousarray(self.coefficients), vectors, before, carried, control.stop
        sizes = self.d * lanes, padded(self.d) * lanes * 8, *self.coefficients.shape
        return Closure(routine(_clenshaw()), *sizes, *data, keep=sweeps)


@functools.cache
def _clenshaw() -> str:
    """Write Clenshaw's recurrence.

    Its loops run on to the end of their last vector. What lies there reaches no component.
    """
    code = Code()
    source, target, *_ = code.arguments
    size, to_result, rounds, terms, inputs = map(code.closure.word, range(1, 6))
    sweeps, factors, coefficients, u, before, carried, stop = map(code.closure.word, range(6, 13))
    vectors = (size + (LANES - 1)) >> 5

    def copy(origin: Value, goal: Value) -> None:
        code.loop(0, size, lambda i: (goal + i * 8).store((origin + i * 8).load("double", 0)))

    def term(weights: Value, k: Value, last: bool) -> None:
        def combine(i: Value) -> None:
            at = i * (8 * LANES)
            a, b, c = (factors.word(k * 3 + n, "double") for n in range(3))

            def add(j: Value, total: Value) -> list[Value]:
                return [(source + j * size * 8 + at).load().muladd(weights.word(k * inputs + j, "double"), total)]

            (total,) = code.loop(1, inputs, add, [(carried + at).load() * weights.word(k * inputs, "double")])
            now = code.constant(0.0) if last else (u + at).load()
            if not last:
                total = (u + to_result + at).load().muladd(a, now.muladd(b, (before + at).load().muladd(c, total)))
            (before + at).store(now)
            (u + at).store(total)

        if not last:
            sweeps.word(k).invoke(u)
        code.loop(0, vectors, combine)

    def one_round(r: Value) -> None:
        weights = coefficients + r * terms * inputs * 8
        term(weights, terms - 1, last=True)
        going = stop.load("i64", 0).compare("eq", 0).cast("zext", "i64")
        code.loop(0, (terms - 1) * going, lambda n: term(weights, terms - 2 - n, last=False))
        copy(u, carried)

    copy(source, carried)
    code.loop(0, rounds, one_round)
    copy(carried, target)
    return str(code)
