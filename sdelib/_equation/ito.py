"""The equation in Itô form: the one record of it that the rest of the library reads."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .bounds import Box
from .coefficient import Coefficient
from .start import GivenStarts, RandomStart


@dataclass(frozen=True, eq=False)
class ItoForm:
    """dX = (AX + F(t, X)) dt + sum_i (B_i X + g_i(t, X)) dW_i on [0, T], with d components and m Brownian motions."""

    d: int
    m: int
    T: float
    x0: np.ndarray
    """The start; or a typical one, if the paths have `starts` of their own."""
    starts: RandomStart | GivenStarts | None
    A: scipy.sparse.csr_array
    B: tuple[scipy.sparse.csr_array, ...]
    """For diagonal noise it holds one matrix, the sum of the B_i."""
    F: Coefficient | None = field(compare=False)
    g: Coefficient | None = field(compare=False)
    """These are no part of a key, since what they do may change. A call's record of them stands in."""
    noise: str | None
    """The kind of noise, which gives g the shape (d, m) if it is "general", and (d,) otherwise."""
    C: np.ndarray | None
    """The correlation matrix of the Brownian motions, unless they are independent."""
    box: Box | None
    time_dependent: bool
    F_lacks_correction: bool = False
    """Whether F still lacks the part of Stratonovich's correction that g causes.

    That needs g's derivative, so each call adds it. A holds the part that B causes.
    """
    written: Any = field(default=None, compare=False)
    """The user's `SDE`. It is only handed on to schemes, whose public methods take one."""

    @property
    def has_B(self) -> bool:
        return any(B.nnz for B in self.B)

    @property
    def noisy(self) -> bool:
        return bool(self.g or self.has_B)

    @property
    def domain_advice(self) -> str:
        """The last sentence of a warning about paths that diverged."""
        if self.box:
            return ""
        return "If a step can leave a domain that the solution stays in, as of a square root, pass bounds= to SDE."

    def starting_from(self, x0: ArrayLike) -> Self:
        """The same equation with a given start for each path."""
        starts = GivenStarts.of(x0, self.d, self.box.walls if self.box else None)
        return replace(self, starts=starts, x0=starts.examples[1])

    def BB(self) -> scipy.sparse.csr_array:
        """The sum of C_ij B_i B_j."""
        return sum((B @ B for B in self.B), self.cross_terms() + self.cross_terms(reverse=True))

    def cross_terms(self, reverse: bool = False) -> scipy.sparse.csr_array:
        """The sum of C_ij B_i B_j over i < j, or over i > j. For diagonal noise, each such product vanishes."""
        total = scipy.sparse.csr_array((self.d, self.d))
        B = self.B
        if self.C is not None and len(B) > 1:
            for i, j in np.argwhere(np.triu(self.C, 1)):
                total = total + self.C[i, j] * (B[j] @ B[i] if reverse else B[i] @ B[j])
        return total


def all_commute(matrices: tuple[scipy.sparse.csr_array, ...]) -> bool:
    return all(
        abs(X @ Y - Y @ X).max() <= 1e-13 * (abs(X) @ abs(Y) + abs(Y) @ abs(X)).max()
        for X, Y in combinations(matrices, 2)
    )
