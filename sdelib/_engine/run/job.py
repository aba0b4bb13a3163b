"""The description of a job. It holds all that a worker needs to run any of a level's paths, and does nothing itself."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._compiler.vectors.simd import LANES
from ..._compiler.writing.program import Program
from ..._equation.start import RandomStart
from ..noise import Noise
from ..step import Mesh, StepProgram
from .observers import Observer

_OPERATIONS = 256
"""Multiply-adds that take as long as a step of one component of a simple equation."""


class Discretisation(NamedTuple):
    """A grid of so many `steps`, with a scheme's programs.

    It has one program for all of them, or one for each cell of an uneven mesh.
    """

    programs: tuple[StepProgram, ...]
    steps: int


@dataclass(frozen=True, eq=False)
class Job:
    """Paths of one discretisation, or of a fine and a coarse one that follow the same Brownian paths."""

    discretisations: tuple[Discretisation, ...]
    mesh: Mesh
    noise: Noise
    starts: np.ndarray | RandomStart
    """Path p starts from row p, taken round and round; or from a draw."""
    convolutions: tuple[Program, ...] = ()
    """If there are any, they turn the noise into what the steps read. They take turns as the steps' programs do."""
    observer: Observer | None = None
    antithetic: bool = False
    """Whether the second discretisation gets the first one's noise negated. """
    skipped: int = 0
    """The fine steps that lie before the `starts`."""
    lanes: int = LANES
    """Paths that march together. It changes no bit."""
    T: float = math.nan
    """If paths can stop: the exit time of one that has not."""
    lifetime: float = 1.0
    """The share of the steps after which a block's paths have all stopped, as far as that can be foreseen."""

    def with_noise(self, **changes: Any) -> Self:
        return replace(self, noise=replace(self.noise, **changes))

    @property
    def fine(self) -> Discretisation:
        return self.discretisations[0]

    @property
    def first_step(self) -> StepProgram:
        return self.fine.programs[0]

    @property
    def d(self) -> int:
        """The rows of a state: the equation's components, and then any tracked quantities."""
        return self.first_step.outputs

    @property
    def refinement(self) -> int:
        """Fine steps in a coarse one, or zero if there are no coarse ones."""
        return self.fine.steps // self.discretisations[1].steps if self.discretisations[1:] else 0

    @property
    def steps(self) -> int:
        """The fine steps that are taken."""
        return self.fine.steps - self.skipped

    @property
    def cost(self) -> int:
        """Path-steps in one sample, if it does not stop."""
        return self.steps + (self.steps // self.refinement if self.refinement else 0)

    @property
    def likely_cost(self) -> int:
        return self.lived(self.cost)

    def lived(self, steps: int) -> int:
        """As many of these steps as fall within the `lifetime`."""
        return steps if self.lifetime == 1 else math.ceil(steps * self.lifetime)

    @property
    def step_work(self) -> int:
        """The work of one path-step, in steps of one component of a simple equation."""
        return max(self.d, self.noise.width, self.first_step.work // _OPERATIONS, self.linear_work)

    @functools.cached_property
    def linear_work(self) -> int:
        """The part of `step_work` that goes to transforms and series."""
        return sum(program.outside_work for program in (self.first_step, *self.convolutions[:1])) // _OPERATIONS

    def checkpoints(self, every: int, start: bool = False) -> np.ndarray:
        """The step counts `every`, 2 * `every`, ... and the last; with the `start`, zero first."""
        return np.minimum(np.arange(0 if start else every, self.steps + every, every), self.steps)

    def time(self, taken: Any) -> Any:
        """The time at which so many fine steps have been taken."""
        return self.mesh.time((self.skipped + taken) / self.fine.steps)
