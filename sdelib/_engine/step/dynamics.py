"""An equation's F and g as they behave during one call, and all that a step needs to know about them."""

import functools
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import scipy.sparse

from ..._compiler.graph import fingerprint
from ..._compiler.python.capture import Captured
from ..._compiler.python.recorded import Recorded
from ..._compiler.python.scan import Scan, most_segments
from ..._compiler.writing.program import Program
from ..._equation.attempts import current, near
from ..._equation.bounds import Box, is_finite
from ..._equation.coefficient import Coefficient
from ..._equation.correlation import square_root
from ..._equation.ito import ItoForm
from ..linear import Operator, operator_of
from . import linearise
from .additive import Additive
from .cache import Result, remembered
from .diffusion import Diffusion
from .drift import Drift, split
from .features import Singularities, jumps_in, moves_of
from .walls import Walls


class Dynamics:
    """An equation's functions, captured anew for each call, because the globals that they read may have changed."""

    def __init__(self, equation: ItoForm, pilot: Callable[[Any], Any]) -> None:
        """`pilot` runs a few paths of a `Dynamics`, and returns their states and the times of these."""
        self.equation, self.attempt, self._pilot = equation, current(), pilot
        self.box = self.box_for(equation.F, equation.g)
        capture = functools.partial(self.attempt.capture, equation=equation, box=self.box)
        self.given_F, self.g = (capture(f) if f else None for f in (equation.F, equation.g))
        self.compiled = all(f.compiled for f in (self.given_F, self.g) if f)
        self.diffusion = Diffusion(equation, self.g, self.box)
        self.F = self._corrected(self.given_F)
        """The Itô form's F, with all of Stratonovich's correction."""

        self.reflects = bool(self.box and self.box.reflect)
        arrays = equation.A, equation.B, equation.C, equation.x0, equation.starts and equation.starts.examples
        functions = (f and f.key for f in (self.F, self.g))
        self._key = equation.T, equation.noise, equation.m, fingerprint(arrays), self.box and self.box.key, *functions
        self._for_this_call: dict[Hashable, Any] = {}
        if equation.F_lacks_correction and self.jumps_within(()):
            self.remember("Stratonovich", self._refuse_jumps_along_the_noise)

    def _refuse_jumps_along_the_noise(self) -> None:
        """Stratonovich's correction then has a delta function, which no derivative shows."""
        assert self.g
        states, times = self._pilot(self)
        starts, ends, _ = moves_of(
            np.insert(states, 0, self.equation.x0, axis=1), np.append(0, times), most_segments(self.g)
        )
        for sides in jumps_in(Scan.of(self.g, starts, ends, each=False)) if len(starts) else ():
            if self.diffusion.crosses(float(sides[0, -1]), sides[:, :-1]):
                raise ValueError(
                    f"g jumps near x={sides[0, :-1].round(6) + 0.0}, where Stratonovich's correction is no function. "
                    "Smooth the jump, as with tanh, or write the equation in a variable whose noise has none."
                )

    def box_for(self, *functions: Coefficient | None, x0: np.ndarray | None = None) -> Box | None:
        """The bounds, with a mirror at each wall on which one of the functions fails. They are tried beside `x0`."""
        at_start = [functools.partial(f.on_path, 0.0) for f in functions if f]
        box, x0 = self.equation.box, self.equation.x0 if x0 is None else x0
        return box and box.widened(x0.size - self.equation.d).suited_to(at_start, x0)

    @functools.cached_property
    def walls(self) -> Walls:
        """Only for an equation with bounds."""
        assert self.box
        return Walls.of(self.box, self.equation, self.diffusion.strength)

    @functools.cached_property
    def _singularities(self) -> Singularities:
        find = functools.partial(Singularities.of, self.equation, self.g, self.diffusion.strength)
        return self.remember("singularities", find)

    @functools.cached_property
    def roots(self) -> np.ndarray:
        """For each component, a low and a high place at which its noise vanishes like a root; or else infinities."""
        guarded = self._singularities.roots
        return np.where(self.walls.roots, self.box.walls, guarded) if self.box else guarded

    @property
    def singular(self) -> bool:
        """Whether the noise has a root, or meets a pole at a wall."""
        return bool(np.isfinite(self.roots).any() or self.box and self.walls.blur.any())

    def jumps_within(self, walls: Iterable[Captured]) -> bool:
        """Whether g jumps in the state, short of the `walls` at which paths stop."""
        jumps = self._singularities.jumps
        for wall in walls if len(jumps) else ():
            jumps = jumps[(wall.at(jumps.reshape(-1, jumps.shape[2]))[0] > 0).all(axis=1).reshape(-1, 2).all(axis=1)]
            if not len(jumps):
                break
        return bool(len(jumps))

    def singular_at_T(self, f: Captured | None) -> bool:
        """Whether f is not finite at T, as the drift of a bridge is not."""
        if not (f and f.reads_t):
            return False
        T, x0 = self.equation.T, self.equation.x0

        def fails(x: np.ndarray) -> bool:
            return is_finite(functools.partial(f.value, T / 3), x) and not is_finite(functools.partial(f.value, T), x)

        return self.remember(("singular", f.key), lambda: fails(x0) or fails(near(x0)), share=f.compiled)

    def _corrected(self, F: Captured | None) -> Recorded | None:
        equation, g, correction = self.equation, self.g, self.diffusion.correction
        if not (g and equation.F_lacks_correction) or g.constant and not equation.has_B:
            return F
        return Recorded((lambda t, x: F(t, x) + correction(t, x)) if F else correction, equation.d, g.inside)

    def remember(self, what: Hashable, build: Callable[[], Result], share: bool = True) -> Result:
        """Build something once. Later calls `share` it if they have this equation, with the same start and walls.

        Nothing is shared if F or g runs in Python, since it may behave otherwise in the next call.
        """
        if share and self.compiled:
            return remembered((self._key, what), build)
        if what not in self._for_this_call:
            self._for_this_call[what] = build()
        return self._for_this_call[what]

    @functools.cached_property
    def A(self) -> Operator:
        return self.remember("A", lambda: self.operator(self.equation.A))

    def operator(self, matrix: scipy.sparse.csr_array) -> Operator:
        """The one that applies functions of this matrix to the paths."""
        return operator_of(matrix, linearise.Beginning(self.equation, lambda: self.F_at if self.F else None))

    @property
    def vast(self) -> bool:
        """Whether the state is a field so large that a path or two must do for a pilot."""
        return self.equation.d > linearise.VAST and not self.A.diagonal

    @functools.cached_property
    def pilot_paths(self) -> int:
        return 2 if self.vast else 32 if self.compiled or not self.attempt.compile else 4

    @functools.cached_property
    def root(self) -> scipy.sparse.csr_array | None:
        """The square root of the correlation matrix, if there is one."""
        if (C := self.equation.C) is None:
            return None
        return remembered(("root", fingerprint(C)), lambda: scipy.sparse.csr_array(square_root(C)))

    @functools.cached_property
    def additive(self) -> Additive | None:
        find = functools.partial(Additive.of, self.equation, self.g, self.attempt.may_presume, self.A)
        return self.remember("additive", find)

    @functools.cached_property
    def F_at(self) -> Program:
        """The program that evaluates F on rows of numbers, which each hold a state and then a time."""
        assert self.F
        return self.remember("F", self.F.program)

    @property
    def work(self) -> int:
        """The size of the largest array in F or g."""
        return max((f.work for f in (self.F, self.g) if f), default=self.equation.d)

    def rates_of_F(self, states: np.ndarray, times: np.ndarray, extent: np.ndarray) -> np.ndarray:
        """How fast F acts at the finite `states`, of shape (paths, times, d), whose components move by `extent`."""
        if self.singular_at_T(self.given_F):  # Substeps see to the rates that come just before T.
            states, times = states[:, times < self.equation.T], times[times < self.equation.T]
        points, size = linearise.Visited.of(states, times)
        if not self.F or self.F.constant or not points.size:
            return np.zeros(len(points))
        scale = np.where(extent > 0, np.minimum(size, extent), size)
        return linearise.rates(self.F_at, linearise.Visited(points, scale))

    def frequency(self) -> float:
        """The frequency of the drift's fastest lasting oscillation at x0. In a large system, F is left out."""
        equation = self.equation
        if not self.F or equation.d > linearise.LARGEST_JACOBIAN:
            return self.A.frequency
        nudges = 1e-6 * linearise.at_start(self.F_at, equation).scale
        pattern: Any = self.F.pattern(linearise.MOST_ENTRIES)
        return operator_of(equation.A + linearise.jacobian(self.F_at, equation, nudges, pattern)).frequency

    def substeps_help(self) -> bool:
        """Whether substeps can improve the drift's flow. They cannot if F is free of the state, or random."""
        if not self.F or self.F.constant:
            return False
        return not (self.given_F and self.given_F.random)

    @functools.cached_property
    def drift(self) -> Drift:
        return split(self, self._pilot)
