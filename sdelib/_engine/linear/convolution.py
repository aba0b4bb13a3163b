"""The stochastic convolution Z = int e^{A(h - s)} G dW(s) of additive noise, over each half of a step.

A coarse path folds the fine path's values together, so that both follow one Brownian motion.
"""

import functools
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import program_of
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.trace import Trace
from ..._compiler.writing.program import Program
from .cells import StepSizes
from .interface import ConvolutionLaw, Operator


@dataclass(frozen=True, eq=False)
class Convolution:
    """How steps of length `dt` draw Z. The noise that such a step reads is dW, followed by Z over each half."""

    A: Operator
    G: scipy.sparse.csr_array
    motions: np.ndarray
    """The Brownian motions that G reads, and those that are correlated with them."""
    root: scipy.sparse.csr_array | None
    """The square root of their correlation matrix, if they have one."""
    dt: StepSizes
    _programs: dict[int, Program] = field(init=False, default_factory=dict)

    @functools.cached_property
    def law(self) -> ConvolutionLaw:
        return self.A.convolution(self.G, self.dt, self.root)

    @property
    def draws(self) -> int:
        """Normal numbers in a step besides dW: those that split dW between the halves, and those of each half."""
        return len(self.motions) + 2 * self.law.draws

    @functools.cached_property
    def spread(self) -> np.ndarray:
        """The rough spread of Z in each component, from four draws with a seed of their own."""
        d, m = self.G.shape
        normals = np.random.default_rng(0).normal(size=(2, m + self.draws)) * np.sqrt(self.dt.only)
        return abs(self.program(0)(np.empty((2, 0)), normals)[:, m:]).reshape(4, d).mean(axis=0)

    def halves(self, dW: Traced, normals: Traced) -> list[Traced]:
        """Z over each half, from dW and `draws` normal numbers of variance dt."""
        gap = dW.trace.leaf("zero", dW.shape).copy()  # The first half's increment less the second's.
        gap[self.motions] = normals[: len(self.motions)]
        if self.root is not None:
            gap = dW.trace.linear(self.root, gap)
        first, second = normals[len(self.motions) :].reshape(2, -1)
        return [self.law.sample(dW + gap, first), self.law.sample(dW - gap, second)]

    def read(self, trace: Trace) -> list[Traced]:
        """Z over each half, as a step finds it in the feed that `program` has made."""
        d, m = self.G.shape
        return self._split(trace.leaf("feed", (m + 2 * d,)))[1:]

    def _split(self, noise: Traced) -> list[Traced]:
        d, m = self.G.shape
        return [noise[:m], noise[m : m + d], noise[m + d :]]

    def program(self, refinement: int) -> Program:
        """Turns dW and `draws` more numbers, all of variance dt, into a step's noise.

        Unless `refinement` is zero, the noise of a step that many times longer follows, gathered from call to call.
        A last row then says how many fine steps of that one went before. Its index numbers the fine step.
        """
        if refinement in self._programs:
            return self._programs[refinement]
        trace = Trace()
        d, m = self.G.shape
        noise = trace.leaf("feed", (m + self.draws,))
        before = trace.leaf("input", (2 * (m + 2 * d) + 1,))
        dW = noise[:m]
        halves = self.halves(dW, noise[m:])
        output = [dW, *halves]
        if refinement:
            total, first, second = self._split(before[m + 2 * d : -1])
            place = before[-1]
            for half, Z in enumerate(halves):
                earlier = 2 * place + half  # Fine halves, of which each coarse half has `refinement`.
                second = Z + np.where((earlier == 0) | (earlier == refinement), 0, self.law.decay(second))
                first = np.where(earlier == refinement - 1, second, first)
            output += [dW + np.where(place == 0, 0, total), first, second, before[-1:]]
        return self._programs.setdefault(refinement, program_of(trace.lift(np.concatenate(output))))
