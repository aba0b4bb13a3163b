"""The equation as a user writes it. It is checked here, and turned into its `ItoForm`."""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .. import _checks
from . import correlation as correlations
from .bounds import Box
from .coefficient import Coefficient, takes
from .ito import ItoForm, all_commute
from .start import RandomStart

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
        A number means that multiple of the identity. For a fine grid, pass a sparse matrix.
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
        bias that vanishes with the step. If the equation pushes through a wall, an `AccuracyWarning` says so.
    reflect : bool
        Whether the finite walls of `bounds` reflect, along their normals. For a wall that absorbs, see `exit_time`.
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
    F: Callable[..., ArrayLike] | None = None
    g: Callable[..., ArrayLike] | None = None
    noise: str | None = None
    time_dependent: bool = False
    bounds: Any = None
    reflect: bool = False
    correlation: Any = None
    calculus: str = "ito"
    d: int = field(init=False)
    m: int = field(init=False)
    _form: ItoForm = field(init=False)

    def __post_init__(self) -> None:
        x0, starts = self._read_start()
        box = Box.of(self.bounds, x0, _checks.flag("reflect", self.reflect))
        starts = starts.within(box.walls) if starts and box else starts
        self._set(d=x0.size, T=_checks.positive("T", self.T), bounds=deepcopy(self.bounds))
        self._set(A=_frozen("A", self.A), B=_frozen("B", self.B))
        self._read_noise()
        A = self._square("A", self.A, "For a diagonal matrix, pass np.diag(A).")
        B = self._noise_matrices()
        F = self._coefficient("F", self.F, f"the state has shape ({self.d},).")
        g = self._read_diffusion(x0, len(B))
        self._set(calculus=_checks.choice("calculus", _unaccented(self.calculus), ("ito", "stratonovich")))
        C = self._read_correlation()
        for coefficient in filter(None, (F, g)):
            coefficient(0.0, x0.copy())

        form = ItoForm(self.d, self.m, self.T, x0, starts, A, B, F, g, self.noise, C, box, bool(self.time_dependent))
        if self.calculus == "stratonovich":
            form = replace(form, A=self._square("A", A + form.BB() / 2), F_lacks_correction=bool(g))
        self._set(_form=form)

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _read_start(self) -> tuple[np.ndarray, RandomStart | None]:
        """The start, or else the median of a random one and its distribution."""
        if starts := RandomStart.of(self.x0):
            self._set(x0=copy(self.x0) if isinstance(self.x0, list) else self.x0)
            return _checks.real_array("x0", starts.quantile(0.0)), starts
        x0 = _checks.real_array("x0", self.x0)
        if not x0.size or x0.ndim > 2 or x0.ndim == 2 and 1 not in x0.shape:
            hint = " For one start per path, pass x0= to solve." * (x0.ndim == 2)
            raise ValueError(f"x0 must be a number or a non-empty vector, but has shape {x0.shape}.{hint}")
        _checks.count("d, the size of x0,", x0.size, most=_checks.MAX_COMPONENTS)
        self._set(x0=x0.ravel())
        return self.x0, None

    def _read_noise(self) -> None:
        if self.noise is not None:
            self._set(noise=_checks.choice("noise", self.noise, ("scalar", "diagonal", "general")))
        elif self.g is not None or _nonzero(self.B):
            if self.d > 1:
                raise ValueError(f"With d={self.d} and a noise term, noise must be given. {_NOISE_KINDS}")
            self._set(noise="scalar")

    def _read_correlation(self) -> np.ndarray | None:
        if self.correlation is None:
            return None
        self._set(correlation=correlations.checked(self.correlation, self.m, self.noise))
        return self.correlation if np.count_nonzero(self.correlation) > self.m else None

    def _read_diffusion(self, x0: np.ndarray, matrices: int) -> Coefficient | None:
        """g, in the shape that the kind of noise asks for. Without B's `matrices`, that shape gives m."""
        d = self.d
        g = self._coefficient("g", self.g, f'noise="{self.noise}" needs ({d},). {_NOISE_KINDS}')
        m = d if self.noise == "diagonal" else max(1, matrices)
        if g and self.noise == "general":
            if not matrices:
                shape = g.raw(0.0, x0.copy()).shape
                m = max(1, shape[-1]) if len(shape) == 2 or len(shape) == d == 1 else 1
            needs = (
                f'noise="general" needs ({d}, {m if matrices else "m"}). '
                'For one Brownian motion per component, pass noise="diagonal".'
            )
            g = replace(g, shape=(d, m), needs=needs)
        elif g and self.noise == "diagonal":
            g = replace(g, accepts_column=False)
        self._set(m=m)
        return g

    def _square(self, name: str, matrix: Any, advice: str = "") -> scipy.sparse.csr_array:
        d = self.d
        if np.ndim(matrix) == 0 or d == 1 and np.shape(matrix) == (1,):
            matrix = scipy.sparse.eye_array(d) * np.asarray(matrix).item()
        if matrix.shape != (d, d):
            raise ValueError(f"{name} has shape {matrix.shape}, but must be a number or ({d}, {d}). {advice}")
        matrix = scipy.sparse.csr_array(matrix, copy=True)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def _noise_matrices(self) -> tuple[scipy.sparse.csr_array, ...]:
        B = self.B
        d = self.d
        shape = np.shape(self.B)
        if self.noise == "general":
            if shape == () and B == 0:
                return ()
            if len(shape) != 3 or shape[1:] != (d, d) or not shape[0]:
                raise ValueError(f'B has shape {shape}, but noise="general" needs (m, {d}, {d}). {_NOISE_KINDS}')
            return tuple(self._square("B", matrix) for matrix in B)
        if self.noise == "diagonal" and shape:
            if shape != (d,):
                raise ValueError(f'B has shape {shape}, but noise="diagonal" needs a number or ({d},). {_NOISE_KINDS}')
            B = scipy.sparse.diags_array(B)
        return (self._square("B", B, _NOISE_KINDS),)

    def _coefficient(self, name: str, function: Callable[..., ArrayLike] | None, needs: str) -> Coefficient | None:
        if function is None:
            return None
        coefficient = Coefficient(name, function, self.d, (self.d,), bool(self.time_dependent), needs)
        if takes(function, 2 if self.time_dependent else 1):
            return coefficient
        if self.time_dependent:
            raise TypeError(f"With time_dependent=True, {name} must take (t, x).")
        raise TypeError(f"{name} must take one argument, x. For {name}(t, x), pass time_dependent=True.")

    @property
    def commutes(self) -> bool:
        """Whether A and all the B_i commute with one another, as the paper's theorems assume."""
        A = self._form.A
        B = self._form.B
        if self.noise == "diagonal":
            noisy = B[0].diagonal() != 0
            i, j = A.nonzero()
            return not np.any((i != j) & (noisy[i] | noisy[j]))
        return all_commute((A, *B))

    def __repr__(self) -> str:
        form = self._form
        present = {"A": _nonzero(self.A), "B": form.has_B, "F": form.F, "g": form.g}
        terms = " ".join(name for name, term in present.items() if term) or "none"
        terms += (", reflected" if self.reflect else ", bounded" * bool(form.box)) + ", random start" * bool(
            form.starts
        )
        terms += ", correlated" * (form.C is not None) + ", Stratonovich" * (self.calculus != "ito")
        return f"SDE(d={self.d}, m={self.m}, T={self.T:g}, noise={self.noise!r}, terms: {terms})"


def ito_form(sde: object) -> ItoForm:
    """The Itô form of the argument `sde` of a public call."""
    if not isinstance(sde, SDE):
        raise TypeError(f"sde must be an sdelib.SDE, but is {sde!r}.")
    return replace(sde._form, written=sde)


def _unaccented(name: object) -> object:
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
