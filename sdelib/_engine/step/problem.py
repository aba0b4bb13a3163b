"""What one call asks of the engine, with the user's functions as they behave during that call."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Concatenate, NamedTuple, ParamSpec

import numpy as np
import scipy.sparse

from ..._compiler.python.capture import Captured
from ..._compiler.python.recorded import Recorded
from ..._compiler.tracing.probe import Traced
from ..._compiler.writing.program import Program
from ..._equation.attempts import near
from ..._equation.bounds import Box, is_finite
from ..._equation.correlation import square_root
from ..._equation.ito import ItoForm
from ..._schemes.lookup import AT_WALLS, UNIT_FREE, is_built_in
from ..._schemes.scheme import Scheme
from ..linear import Operator, Root, operator_of
from ..sizes import LARGE
from .additive import Additive
from .cache import Result, key_of, key_of_fields, remembered
from .diffusion import Diffusion
from .features import Singularities
from .linearise import Beginning
from .mesh import Mesh
from .walls import Walls

Arguments = ParamSpec("Arguments")


class TrackedQuantity(NamedTuple):
    """What a user's `Tracked` asks for, with its function captured."""

    kind: str
    f: Captured
    stop: bool = False

    @property
    def needs_bridge(self) -> bool:
        """Whether the quantity depends on the path between the steps."""
        return self.kind != "integral"

    @property
    def sign(self) -> float:
        """The sign of f: minus one for a maximum, which is followed as the minimum of -f."""
        return -1.0 if self.kind == "maximum" else 1.0

    def at_start(self, y: Traced, T: float) -> Traced:
        """The quantity's value for a path that has only its start y."""
        value = self.f(0.0, y)
        if self.kind == "exit_time":
            return np.where(value.min() <= 0, 0.0, T)
        return 0.0 if self.kind == "integral" else value


def cached(
    build: "Callable[Concatenate[Problem, Arguments], Result]",
) -> "Callable[Concatenate[Problem, Arguments], Result]":
    """Make a function run once for each problem and positional arguments. It is not shown the problem's phi.

    Later calls share its result, unless Python or a user's scheme is involved, which may behave otherwise by then.
    Keyword arguments are for tools that change no result, such as workers.
    """

    @functools.wraps(build)
    def get(problem: "Problem", /, *args: Arguments.args, **tools: Arguments.kwargs) -> Result:
        problem = problem.without_phi
        key = build, problem.key, key_of(args)
        make = functools.partial(build, problem, *args, **tools)
        if all(is_built_in(x) if isinstance(x, Scheme) else getattr(x, "compiled", True) for x in (problem, *args)):
            make = functools.partial(remembered, key, make)
            if problem.mesh.even:  # The programs of another can overflow the shared cache, so the call keeps them too.
                return make()
        if key not in problem.memo:
            problem.memo[key] = make(), args  # While the arguments are held, no other object takes their id.
        return problem.memo[key][0]

    return get


def _probed(find: Callable[["Problem"], Result]) -> functools.cached_property[Result]:
    """Make a property of what is found out about the equation alone."""
    get = cached(find)
    return functools.cached_property(functools.wraps(find)(lambda problem: get(problem.bare)))


@dataclass(frozen=True, eq=False)
class Problem:
    """An equation, and what is wanted of its paths. `make_problem` makes one for each call, since globals change."""

    equation: ItoForm
    box: Box | None
    """The bounds, with a mirror at each wall on which F or g fails."""
    given_F: Captured | None
    g: Captured | None
    mesh: Mesh
    pilot: Callable[["Problem"], tuple[np.ndarray, np.ndarray]]
    """It runs a few paths, and returns their states and the times of these. Only the wing above can do that."""
    compile: bool
    may_presume: bool
    """This and `compile` are those of the call's `Attempt`."""
    tracked: tuple[TrackedQuantity, ...] = ()
    phi: Captured | None = None
    moved: scipy.sparse.csr_array | None = None
    """The part of F that goes into A, while pilot paths try that out. Otherwise `drift_of` finds it."""
    memo: dict[Hashable, Any] = field(default_factory=dict, compare=False)
    """What has been `cached` during this call."""

    @property
    def d(self) -> int:
        return self.equation.d

    @property
    def T(self) -> float:
        return self.equation.T

    @functools.cached_property
    def key(self) -> Hashable:
        return key_of_fields(self)

    @functools.cached_property
    def without_phi(self) -> "Problem":
        return replace(self, phi=None) if self.phi else self

    @functools.cached_property
    def bare(self) -> "Problem":
        """The equation alone, over all of its time."""
        return replace(self, mesh=Mesh.whole(self.T), tracked=(), phi=None, moved=None)

    # The functions

    @functools.cached_property
    def functions(self) -> Sequence[Captured]:
        return [f for f in (self.given_F, self.g, self.phi, *(quantity.f for quantity in self.tracked)) if f]

    @functools.cached_property
    def compiled(self) -> bool:
        return all(f.compiled for f in self.functions)

    @property
    def reads_time(self) -> bool:
        return any(f.reads_t for f in self.functions)

    @property
    def random(self) -> bool:
        return self.equation.noisy or self.equation.starts is not None

    @functools.cached_property
    def diffusion(self) -> Diffusion:
        return Diffusion(self.equation, self.g, self.box)

    @functools.cached_property
    def F(self) -> Recorded | None:
        """The Itô form's F, with all of Stratonovich's correction."""
        equation, F, g, correction = self.equation, self.given_F, self.g, self.diffusion.correction
        if not (g and equation.F_lacks_correction) or g.constant and not equation.has_B:
            return F
        if self.tracked or self.phi:
            return self.bare.F
        return Recorded((lambda t, x: F(t, x) + correction(t, x)) if F else correction, equation.d, g.inside)

    @_probed
    def F_at(self) -> Program:
        """The program that evaluates F on rows of numbers, which each hold a state and then a time."""
        assert self.F
        return self.F.program()

    def singular_at_T(self, f: Captured | None) -> bool:
        """Whether f is not finite at T, as the drift of a bridge is not."""
        return bool(f and f.reads_t and _fails_at_T(self.bare, f))

    # The linear part and the noise

    @_probed
    def A(self) -> Operator:
        return self.operator(self.equation.A)

    def operator(self, matrix: scipy.sparse.csr_array) -> Operator:
        """The one that applies functions of this matrix to the paths."""
        return operator_of(matrix, Beginning(self.equation, lambda: self.F_at if self.F else None))

    @property
    def large_field(self) -> bool:
        """Whether the state has so many coupled components that a path or two must do for a pilot."""
        return self.d > LARGE and not (self.A.diagonal and (self.moved is None or operator_of(self.moved).diagonal))

    @property
    def pilot_paths(self) -> int:
        return 2 if self.large_field else 32 if self.bare.compiled or not self.compile else 4

    @_probed
    def root(self) -> Root:
        return None if self.equation.C is None else scipy.sparse.csr_array(square_root(self.equation.C))

    @_probed
    def additive(self) -> Additive | None:
        return Additive.of(self.equation, self.g, self.may_presume, self.A)

    # Walls, roots and jumps

    @property
    def reflects(self) -> bool:
        return bool(self.box and self.box.reflect)

    @_probed
    def walls(self) -> Walls:
        """The kind of each wall. Only an equation with bounds has any."""
        assert self.box
        return Walls.of(self.box, self.equation, self.diffusion.strength)

    @_probed
    def _singularities(self) -> Singularities:
        return Singularities.of(self.equation, self.g, self.diffusion.strength)

    @functools.cached_property
    def roots(self) -> np.ndarray:
        """For each component, a low and a high place at which its noise vanishes like a root; or else infinities."""
        guarded = self._singularities.roots
        return np.where(self.walls.roots, self.box.walls, guarded) if self.box else guarded

    @functools.cached_property
    def singular(self) -> bool:
        """Whether the noise has a root, or meets a pole at a wall."""
        return bool(np.isfinite(self.roots).any() or self.box and self.walls.blur.any())

    @functools.cached_property
    def g_jumps(self) -> bool:
        """Whether g jumps in the state, short of the walls at which paths stop."""
        jumps = self._singularities.jumps
        for wall in self.stopping_walls:
            if len(jumps):
                jumps = jumps[(wall.at(jumps.reshape(-1, self.d + 1))[0] > 0).reshape(len(jumps), -1).all(axis=1)]
        return bool(len(jumps))

    @property
    def walled(self) -> bool:
        """Whether paths can meet a wall, a root or a jump in g, at which those of two grids part."""
        return bool(self.stops or self.box or self.singular or self.g_jumps)

    @property
    def best_scheme(self) -> Scheme:
        """The one that runs wherever the library chooses, and that all others are checked against."""
        return AT_WALLS if self.singular else UNIT_FREE

    # Tracked quantities. Each is one more row of a state.

    @property
    def exits(self) -> list[int]:
        """The rows of all exit times."""
        return [row for row, quantity in enumerate(self.tracked, self.d) if quantity.kind == "exit_time"]

    @property
    def stops(self) -> list[int]:
        """The rows of the exit times at which a path stops."""
        return [row for row, quantity in enumerate(self.tracked, self.d) if quantity.stop]

    @property
    def stopping_walls(self) -> tuple[Captured, ...]:
        return tuple(quantity.f for quantity in self.tracked if quantity.stop)

    @property
    def dips(self) -> bool:
        return any(quantity.needs_bridge for quantity in self.tracked)

    @property
    def bridged(self) -> bool:
        return self.dips or self.reflects

    @property
    def has_barrier(self) -> bool:
        """Whether phi may jump when a path just reaches some threshold between two steps."""
        return bool(self.exits) or self.dips and not (self.phi and self.phi.continuous)

    def example(self, x: np.ndarray) -> np.ndarray:
        """The start, followed by values that the tracked quantities could have on a path from there to x."""
        values = []
        x0 = self.equation.x0
        T = self.T
        for kind, f, _ in self.tracked:
            ends = np.array([f.value(0.0, x0), f.value(T, x)], float)
            values.append({"integral": T * ends.mean(), "minimum": ends.min(), "maximum": ends.max()}.get(kind, T))
        return np.append(x0, np.nan_to_num(values, nan=1.0, posinf=1.0, neginf=1.0))

    @functools.cached_property
    def at_rest(self) -> np.ndarray:
        """The state of a path that never moves."""
        return self.example(self.equation.x0)

    def not_exited(self, states: np.ndarray) -> tuple[float, ...]:
        """For each exit time, the share of these last states that have not left."""
        return tuple((states[:, self.exits] == self.T).mean(axis=0).tolist())

    def running(self, states: np.ndarray) -> np.ndarray:
        """Which of these states belong to paths that have not stopped."""
        return (states[..., self.stops] == self.T).all(axis=-1)


@cached
def _fails_at_T(problem: Problem, f: Captured) -> bool:
    T = problem.T
    x0 = problem.equation.x0
    before = functools.partial(f.value, T / 3)
    at_T = functools.partial(f.value, T)
    return any(is_finite(before, x) and not is_finite(at_T, x) for x in (x0, near(x0)))
