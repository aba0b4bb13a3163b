"""What every kind of matrix provides. Vectors are probes: applying a function to one records the work in its trace."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Protocol, Self

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import program_of
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.trace import Trace
from ..._compiler.vectors.native import External
from ..._compiler.writing.program import Program
from ..._machine import one_thread
from ..sizes import SMALL
from . import rates, taylor
from .cells import StepSizes
from .tables import Halved

_PROBES = 128
"""So many products cost about as much as 25 steps of one path."""
_SHARED_ROUNDING = 1e-13
"""A transform or a series may leave this share of a field's largest value as rounding at any point."""
FAR_TAIL = 1e-12
"""A value below this share of the field's largest one lies in its far tail. Such rounding leaves hardly a digit of a
smaller value."""
AMPLIFIED = 12
"""A rate of growth times T, which lifts it to 1e-8."""


class Start(Protocol):
    """How an equation's paths begin."""

    x0: np.ndarray
    T: float

    def noise(self) -> np.ndarray:
        """The size of the noise in each component, at x0."""

    def change_of_F(self, nudge: np.ndarray) -> np.ndarray:
        """F(x0 + nudge) - F(x0)."""


class Operator(ABC):
    """A constant square `matrix` A. A new kind supplies the abstract methods; the others serve any matrix."""

    formed = False
    """Whether its functions are formed entry by entry."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self.matrix = matrix
        self.d = matrix.shape[0]
        self.nbytes = 12 * matrix.nnz
        self.diagonal = rates.is_diagonal(matrix)
        """Whether it is. A function of it then costs a step no more than a product of two vectors does."""

    @staticmethod
    @abstractmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool: ...

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array) -> Self | None:
        return cls(matrix) if cls.suits(matrix) else None

    @property
    def quick_to_prepare(self) -> bool:
        """Whether a scheme that uses its functions costs about as little as a few pilot paths of one that does not."""
        return self.diagonal or self.d <= SMALL

    def suited_to(self, start: "Start") -> Self | None:
        """The form of it whose rounding does no harm to such paths; or None if it has none."""
        return self

    def rounding(self, size: Traced) -> Traced:
        """What its functions may leave in each component of a state of this `size`, beyond that one's own rounding."""
        return size.trace.leaf("zero", size.shape)

    def _rounding_of_fields(self, size: Traced, fields: Iterable[np.ndarray], scale: np.ndarray) -> Traced:
        """The rounding in each component, as a share of the largest value in its field, in units of `scale`."""
        result = size.trace.leaf("zero", size.shape).copy()
        for places in fields:
            result[places] = _SHARED_ROUNDING * scale[places] * (size[places] * (1 / scale[places])).max()
        return result

    def one_state(self, y: Traced) -> Traced:
        if y.size != self.d:
            raise ValueError(f"A flow needs one state of shape ({self.d},), but was given shape {y.shape}.")
        return y.ravel()

    @abstractmethod
    def exponential(self, h: StepSizes, y: Traced) -> Traced:
        """e^{Ah} y."""

    def random_exponential(self, w: Traced, y: Traced) -> Traced:
        """e^{Aw} y, for a normal number w that differs from path to path."""
        return taylor.random_exponential(self.matrix, w, self.one_state(y))

    @abstractmethod
    def phi_functions(self, h: StepSizes, for_substeps: bool) -> "PhiFunctions":
        """The phi functions of Ah; and `for_substeps`, also those of Ah / 2, Ah / 4 and so on."""

    @abstractmethod
    def convolution(self, G: scipy.sparse.csr_array, dt: StepSizes, root: rates.Root) -> "ConvolutionLaw":
        """The law of the convolution of G dW. `root` is the square root of W's correlation matrix, or else None."""

    def halvings(self, h: float, size: int) -> int:
        """How often Ah must be halved for Taylor's series. That must also reach along a chain of `size` components."""
        return math.ceil(math.log2(max(4 * self.least_norm * abs(h), size / 4, 1)))

    def times(self, y: Traced) -> Traced:
        return y.trace.linear(self.matrix, y)

    @functools.cached_property
    def rate(self) -> float:
        """The largest size of an eigenvalue."""
        return rates.spectral_radius(self.matrix)

    @property
    def norm(self) -> float:
        """A sure bound on the rate. If the components have different units, it can be far too large."""
        return rates.norm(self.matrix)

    @functools.cached_property
    def least_norm(self) -> float:
        return rates.norm_in_best_units(self.matrix)

    @property
    def frequency(self) -> float:
        """The frequency of the fastest oscillation that is not damped at once; for a large matrix, a bound on it."""
        if self.d > SMALL:
            return rates.norm(self.matrix - self.matrix.T) / 2
        with one_thread():
            values = np.linalg.eigvals(self.matrix.toarray())
        lasting = abs(values.imag) > -3 * values.real
        return abs(values[lasting].imag).max(initial=0)


class PhiFunctions(ABC):
    """phi_0(Z) = e^Z, phi_1(Z) = (e^Z - I) / Z and phi_2(Z) = (e^Z - I - Z) / Z^2, for Z = Ah."""

    def __init__(self, A: Operator, h: StepSizes) -> None:
        self.A = A
        self.h = h
        self.depth = A.halvings(max(h.dts), A.d)
        """The greatest n for which `halved` knows Z / 2^n."""
        self._programs: dict[int, list[Program]] = {}

    @abstractmethod
    def apply(self, k: int, v: Traced) -> Traced:
        """Record phi_k(Z) v."""

    def forced(self, y: Traced, force: Traced) -> Traced:
        """The solution of y' = Ay + force after the time h."""
        return self.apply(0, y) + self.h.only * self.apply(1, force)

    def halved(self, k: int) -> External:
        """The operation from v and a path's own n to phi_k(Z / 2^n) v; or to phi_k(0) v, if n is zero.

        With several step sizes, the n of each cell go on from those of the one before.
        """
        return Halved(functools.partial(_programs_for, self.A, self.h), self.A.d, k, self._programs)


def _programs_for(A: Operator, h: StepSizes, n: int) -> list[Program]:
    functions = A.phi_functions(h.times(0.5**n), False)
    v = Trace(fused=True).leaf("input", (A.d,))
    return [program_of(functions.apply(k, v)) for k in range(3)]


class ConvolutionLaw(Protocol):
    """The Gaussian law of Z = int_0^h e^{A(h - s)} G dW(s) over half a step, h = dt / 2, given the increment of W."""

    draws: int
    """How many further normal numbers one Z takes."""

    def sample(self, doubled_dW: Traced, normals: Traced | None) -> Traced:
        """Z, from twice the half's increments, and `draws` normals of variance dt.

        Without the normals, a law that is to be `probed` gives the mean of Z.
        """

    def decay(self, Z: Traced) -> Traced:
        """e^{Ah} Z."""

    def covariance(self, components: np.ndarray, motions: np.ndarray) -> np.ndarray:
        """Cov(Z[a], dW[i]), with a row for each pair (a, i) of these, and a column for each step size."""


def probed(
    law: ConvolutionLaw, m: int, root: rates.Root, dt: float, components: np.ndarray, motions: np.ndarray
) -> np.ndarray:
    """Find `ConvolutionLaw.covariance` from the mean of Z for a few increments of the m Brownian motions.

    If the motions outnumber the probes, distant ones share one, with random signs. That is exact once the step is so
    short that none reaches another, so it adds to the scheme's error, and not to its limit.
    """
    distinct, rank = np.unique(motions, return_inverse=True)
    mean = program_of(law.sample(Trace().leaf("input", (m,)), None))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], m)
    result = np.empty(len(motions))
    for probe in range(min(len(distinct), _PROBES)):
        dW = np.zeros(m)
        own = rank % _PROBES == probe
        dW[motions[own]] = signs[motions[own]]
        response = mean((dW if root is None else root @ (root @ dW))[None])[0]
        result[own] = response[components[own]] * signs[motions[own]] * dt
    return result[:, None]
