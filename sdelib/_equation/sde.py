"""The equation."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks
from . import correlation as correlations
from .bounds import Box
from .coefficient import Coefficient, takes
from .start import GivenStarts, RandomStart

_NOISE_KINDS = (
    'Pass noise="scalar" for one Brownian motion shared by all components, noise="diagonal" for one per '
    'component, or noise="general" for B of shape (m, d, d) and g(x) of shape (d, m).'
)


@dataclass(frozen=True, eq=False, repr=False)
class SDE:
    r"""The equation :math:`dX = (AX + F(X))\,dt + \sum_i (B_i X + g_i(X))\,dW_i` on :math:`[0, T]`.

    Parameters
    ----------
    x0 : number, sequence of d numbers, or distribution
        The initial state. A random one is a SciPy distribution such as ``scipy.stats.norm(1, 0.2)``, a list with a
        distribution or a number for each component, or a ``multivariate_normal``.
    T : float
        The final time.
    A : number, (d, d) array or sparse matrix
        A number means that multiple of the identity.
    B : number or array
        A number or ``(d, d)`` for scalar noise, a number or ``(d,)`` for diagonal noise, and ``(m, d, d)``
        for general noise.
    F, g : callable, optional
        Functions of one state, an array of shape ``(d,)``. Both return ``(d,)``, or one number for all
        components; for general noise `g` returns ``(d, m)``.
    noise : {"scalar", "diagonal", "general"}
        One Brownian motion, one per component, or m of them. Required if d > 1 and there is any noise.
    time_dependent : bool
        Whether `F` and `g` take ``(t, x)``.
    bounds : (low, high), optional
        A box that the solution never leaves, such as ``(0, None)`` for a square root. Each side is None, a
        number, or one of these per component. `F`, `g`, `phi` and you then see only states inside it, at a
        bias that vanishes with the step. It does not make a boundary reflect or absorb.
    correlation : (m, m) array, optional
        The correlation matrix of the Brownian motions, which may be singular. By default they are independent.
    calculus : {"ito", "stratonovich"}
        How the noise terms are read. The library turns a Stratonovich equation into its Itô form.

    Attributes
    ----------
    d, m : int
        The numbers of components and of Brownian motions.

    Examples
    --------
    >>> SDE(x0=0.5, A=-4.0, B=0.1, F=lambda x: x - x**3)
    SDE(d=1, m=1, T=1, noise='scalar', terms: A B F)
    """

    x0: Any
    _: KW_ONLY
    T: float = 1.0
    A: Any = 0.0
    B: Any = 0.0
    F: Callable[..., Any] | None = None
    g: Callable[..., Any] | None = None
    noise: str | None = None
    time_dependent: bool = False
    bounds: Any = None
    correlation: Any = None
    calculus: str = "ito"
    d: int = field(init=False)
    m: int = field(init=False)
    _A: scipy.sparse.csr_array = field(init=False)  # Of the Itô form.
    _B: tuple[scipy.sparse.csr_array, ...] = field(init=False)  # For diagonal noise, the sum of the B_i.
    _F: Coefficient | None = field(init=False)
    _g: Coefficient | None = field(init=False)
    _box: Box | None = field(init=False, default=None)
    _C: np.ndarray | None = field(init=False, default=None)  # None if the Brownian motions are independent.
    _start: RandomStart | GivenStarts | None = field(init=False, default=None)
    _median: np.ndarray | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self._set_start()
        self._set(T=_checks.positive("T", self.T), A=_frozen("A", self.A), B=_frozen("B", self.B))
        if self.noise is not None:
            self._set(noise=_checks.choice("noise", self.noise, ("scalar", "diagonal", "general")))
        elif self.d > 1 and (self.g is not None or _nonzero(self.B)):
            raise ValueError(f"With d={self.d} and a noise term, noise must be given. {_NOISE_KINDS}")
        elif self.g is not None or _nonzero(self.B):
            self._set(noise="scalar")
        advice = "For a diagonal matrix, pass np.diag(A)."
        self._set(_A=self._square("A", self.A, advice), _B=self._noise_matrices())
        self._set(_F=self._coefficient("F", self.F, f"the state has shape ({self.d},)."))
        self._set_diffusion()
        self._set_calculus()
        for coefficient in (self._F, self._g):
            if coefficient:
                coefficient(0.0, self._centre.copy())

    @property
    def _centre(self) -> np.ndarray:
        """The start, or a typical one."""
        return self.x0 if self._median is None else self._median

    def _set_start(self) -> None:
        if start := RandomStart.of(self.x0):
            x0 = _checks.real_array("x0", start.quantile(0.0))
            self._set(x0=copy(self.x0) if isinstance(self.x0, list) else self.x0, _median=x0)
        else:
            x0 = _checks.real_array("x0", self.x0)
            if not x0.size or x0.ndim > 2 or x0.ndim == 2 and 1 not in x0.shape:
                hint = " For one start per path, pass x0= to solve." * (x0.ndim == 2)
                raise ValueError(f"x0 must be a number or a non-empty vector, but has shape {x0.shape}.{hint}")
            self._set(x0=x0.ravel())
        box = Box.of(self.bounds, self._centre)
        self._set(d=x0.size, _box=box, bounds=deepcopy(self.bounds))
        self._set(_start=start.within(box.walls) if start and box else start)

    def _starting_from(self, x0: Any) -> SDE:
        """With a given start for each path."""
        other, start = copy(self), GivenStarts.of(x0, self.d, self._box.walls if self._box else None)
        other._set(_start=start, _median=start.examples[1])
        return other

    def _set_calculus(self) -> None:
        self._set(calculus=_checks.choice("calculus", _plain(self.calculus), ("ito", "stratonovich")))
        if self.correlation is not None:
            C = correlations.checked(self.correlation, self.m, self.noise)
            self._set(correlation=C, _C=C if np.count_nonzero(C) > self.m else None)
        if self.calculus == "stratonovich":  # What g adds to this is derived from its record.
            self._set(_A=self._square("A", self._A + self._BB() / 2, ""))

    def _BB(self) -> scipy.sparse.csr_array:
        """The sum of C_ij B_i B_j."""
        return sum((B @ B for B in self._B), self._crossed() + self._crossed(reverse=True))

    def _crossed(self, reverse: bool = False) -> scipy.sparse.csr_array:
        """The sum of C_ij B_i B_j over i < j, or over i > j. For diagonal noise, each such product vanishes."""
        total, B = scipy.sparse.csr_array((self.d, self.d)), self._B
        if self._C is not None and len(B) > 1:
            for i, j in np.argwhere(np.triu(self._C, 1)):
                total = total + self._C[i, j] * (B[j] @ B[i] if reverse else B[i] @ B[j])
        return total

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _square(self, name: str, matrix: Any, advice: str) -> scipy.sparse.csr_array:
        d = self.d
        if np.ndim(matrix) == 0 or d == 1 and np.shape(matrix) == (1,):
            matrix = scipy.sparse.eye_array(d) * np.asarray(matrix).item()
        if matrix.shape != (d, d):
            raise ValueError(f"{name} has shape {matrix.shape}, but must be a number or ({d}, {d}). {advice}")
        matrix = scipy.sparse.csr_array(matrix, copy=True)
        matrix.eliminate_zeros()
        return matrix

    def _noise_matrices(self) -> tuple[scipy.sparse.csr_array, ...]:
        B, d, shape = self.B, self.d, np.shape(self.B)
        if self.noise == "general":
            if shape == () and B == 0:
                return ()
            if len(shape) != 3 or shape[1:] != (d, d) or not shape[0]:
                raise ValueError(f'B has shape {shape}, but noise="general" needs (m, {d}, {d}). {_NOISE_KINDS}')
            return tuple(self._square("B", matrix, "") for matrix in B)
        if self.noise == "diagonal" and shape:
            if shape != (d,):
                raise ValueError(f'B has shape {shape}, but noise="diagonal" needs a number or ({d},). {_NOISE_KINDS}')
            B = scipy.sparse.diags_array(B)
        return (self._square("B", B, _NOISE_KINDS),)

    def _coefficient(self, name: str, function: Any, needs: str) -> Coefficient | None:
        if function is None:
            return None
        coefficient = Coefficient(name, function, self.d, (self.d,), bool(self.time_dependent), needs)
        if takes(function, 2 if self.time_dependent else 1):
            return coefficient
        if self.time_dependent:
            raise TypeError(f"With time_dependent=True, {name} must take (t, x).")
        raise TypeError(f"{name} must take one argument, x. For {name}(t, x), pass time_dependent=True.")

    def _set_diffusion(self) -> None:
        d = self.d
        g = self._coefficient("g", self.g, f'noise="{self.noise}" needs ({d},). {_NOISE_KINDS}')
        m = d if self.noise == "diagonal" else max(1, len(self._B))
        if g and self.noise == "general":
            if not self._B:
                shape = g.raw(0.0, self._centre.copy()).shape
                m = max(1, shape[-1]) if len(shape) == 2 or len(shape) == d == 1 else 1
            needs = (
                f'noise="general" needs ({d}, {m if self._B else "m"}). '
                'For one Brownian motion per component, pass noise="diagonal".'
            )
            g = replace(g, shape=(d, m), needs=needs)
        elif g and self.noise == "diagonal":
            g = replace(g, accepts_column=False)
        self._set(m=m, _g=g)

    @property
    def commutes(self) -> bool:
        """Whether A and all the B_i commute with one another, as the paper's theorems assume."""
        if self.noise == "diagonal":
            noisy, (i, j) = self._B[0].diagonal() != 0, self._A.nonzero()
            return not np.any((i != j) & (noisy[i] | noisy[j]))
        return all_commute((self._A, *self._B))

    def __repr__(self) -> str:
        present = {"A": _nonzero(self.A), "B": any(B.nnz for B in self._B), "F": self._F, "g": self._g}
        terms = " ".join(name for name, term in present.items() if term) or "none"
        terms += ", bounded" * bool(self._box) + ", random start" * isinstance(self._start, RandomStart)
        terms += ", correlated" * (self._C is not None) + ", Stratonovich" * (self.calculus != "ito")
        return f"SDE(d={self.d}, m={self.m}, T={self.T:g}, noise={self.noise!r}, terms: {terms})"


def checked(sde: Any) -> SDE:
    if not isinstance(sde, SDE):
        raise TypeError(f"sde must be an sdelib.SDE, but is {sde!r}.")
    return sde


def domain_advice(sde: SDE) -> str:
    """The last sentence of a warning about paths that diverged."""
    if sde._box:
        return ""
    return "If a step can leave a domain that the solution stays in, as of a square root, pass bounds= to SDE."


def all_commute(matrices: tuple[scipy.sparse.csr_array, ...]) -> bool:
    return all(
        abs(X @ Y - Y @ X).max() <= 1e-13 * (abs(X) @ abs(Y) + abs(Y) @ abs(X)).max()
        for X, Y in combinations(matrices, 2)
    )


def _plain(name: Any) -> Any:
    return name.lower().replace("ô", "o").replace("ō", "o") if isinstance(name, str) else name


def _nonzero(matrix: Any) -> bool:
    return bool(matrix.count_nonzero() if scipy.sparse.issparse(matrix) else np.any(matrix))


def _frozen(name: str, matrix: Any) -> Any:
    """A private, read-only copy: a float, an array or a CSR array."""
    if scipy.sparse.issparse(matrix):
        own = scipy.sparse.csr_array(matrix, copy=True)
        own.sum_duplicates()
        own.data = _checks.real_array(name, own.data)
        return own
    if isinstance(matrix, list | tuple):
        matrix = [part.toarray() if scipy.sparse.issparse(part) else part for part in matrix]
    array = _checks.real_array(name, 0.0 if matrix is None else matrix)
    return array if array.ndim else float(array)
