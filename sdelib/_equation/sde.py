"""The equation."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks
from .bounds import Box
from .coefficient import Coefficient

_NOISE_KINDS = (
    'Pass noise="scalar" for one Brownian motion shared by all components, noise="diagonal" for one per '
    'component, or noise="general" for B of shape (m, d, d) and g(x) of shape (d, m).'
)


@dataclass(frozen=True, eq=False, repr=False)
class SDE:
    r"""The Itô equation :math:`dX = (AX + F(X))\,dt + \sum_i (B_i X + g_i(X))\,dW_i` on :math:`[0, T]`.

    Parameters
    ----------
    x0 : number or sequence of d numbers
        The initial state.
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
    d: int = field(init=False)
    m: int = field(init=False)
    _A: scipy.sparse.csr_array = field(init=False)
    _B: tuple[scipy.sparse.csr_array, ...] = field(init=False)  # For diagonal noise, the sum of the B_i.
    _F: Coefficient | None = field(init=False)
    _g: Coefficient | None = field(init=False)
    _box: Box | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        x0 = _checks.real_array("x0", self.x0)
        if not x0.size or x0.ndim > 2 or x0.ndim == 2 and 1 not in x0.shape:
            raise ValueError(f"x0 must be a number or a non-empty vector, but has shape {x0.shape}.")
        self._set(x0=x0.ravel(), d=x0.size, T=_checks.positive("T", self.T))
        self._set(A=_frozen("A", self.A), B=_frozen("B", self.B))
        self._set(_box=Box.of(self.bounds, self.x0), bounds=deepcopy(self.bounds))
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
        for coefficient in (self._F, self._g):
            if coefficient:
                coefficient(0.0, self.x0.copy())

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
        try:
            inspect.signature(function, follow_wrapped=False).bind(*[None] * (2 if self.time_dependent else 1))
        except TypeError:
            if self.time_dependent:
                raise TypeError(f"With time_dependent=True, {name} must take (t, x).") from None
            raise TypeError(f"{name} must take one argument, x. For {name}(t, x), pass time_dependent=True.") from None
        except ValueError:
            pass  # Some built-in functions have no signature.
        return coefficient

    def _set_diffusion(self) -> None:
        d = self.d
        g = self._coefficient("g", self.g, f'noise="{self.noise}" needs ({d},). {_NOISE_KINDS}')
        m = d if self.noise == "diagonal" else max(1, len(self._B))
        if g and self.noise == "general":
            if not self._B:
                shape = g.raw(0.0, self.x0.copy()).shape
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
        present = {"A": self._A.nnz, "B": any(B.nnz for B in self._B), "F": self._F, "g": self._g}
        terms = " ".join(name for name, term in present.items() if term) or "none"
        terms += ", bounded" * bool(self._box)
        return f"SDE(d={self.d}, m={self.m}, T={self.T:g}, noise={self.noise!r}, terms: {terms})"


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


def _nonzero(matrix: Any) -> bool:
    return bool(matrix.count_nonzero() if scipy.sparse.issparse(matrix) else np.any(matrix))


def _frozen(name: str, matrix: Any) -> Any:
    """A private, read-only copy: a float, an array or a CSR array."""
    if scipy.sparse.issparse(matrix):
        copy = scipy.sparse.csr_array(matrix, copy=True)
        copy.sum_duplicates()
        copy.data = _checks.real_array(name, copy.data)
        return copy
    if isinstance(matrix, list | tuple):
        matrix = [part.toarray() if scipy.sparse.issparse(part) else part for part in matrix]
    array = _checks.real_array(name, 0.0 if matrix is None else matrix)
    return array if array.ndim else float(array)
