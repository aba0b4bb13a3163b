"""What reflecting walls make of a step.

A hard wall pushes the state by as much as the free path has dipped beyond it. That is Skorokhod's reflection, with the
dip drawn from the bridge as by Lépingle (1995). It is exact for one wall and constant coefficients.
"""

import numpy as np

from ..._compiler.tracing.derivatives import finite
from ..._compiler.tracing.probe import Traced
from .primitives import StepRecorder


class Reflection:
    """The `pushed` components run freely from the distance `a` to the distance `b`, each from its nearer hard wall."""

    def __init__(self, step: StepRecorder, before: Traced, free: Traced) -> None:
        assert step.bridge and step.problem.box
        box, self.walls, self.before, self.free = step.problem.box, step.problem.walls, before, free
        self.bounds = box.walls
        self.pushed = np.flatnonzero(self.walls.hard.any(axis=0))
        if not self.pushed.size:
            return
        self.hard = low, high = np.where(self.walls.hard, box.walls, [[-np.inf], [np.inf]])[:, self.pushed]
        start = before[self.pushed]
        end = free[self.pushed]
        upper = (start + end) / 2 > (low + high) / 2
        self.inward = np.where(upper, -1.0, 1.0)
        wall = np.where(upper, high, low)
        self.a = self.inward * (start - wall)
        self.b = self.inward * (end - wall)
        noise = step.diffusion.matrix(step.time(0.5), (box.inside(before) + box.inside(free)) / 2).picked(self.pushed)
        self.loading = noise.holding(finite(noise.values * self.inward[noise.rows]))
        self.margin = self.a * self.b
        self.variance = step.bridge.variance(self.loading)

    def end(self, exponentials: Traced) -> Traced:
        """The state after the step, given the bridge's numbers for the rows of `loading`."""
        y = self.free.copy()
        if self.pushed.size:
            a = self.a
            b = self.b
            least = np.minimum(b, (a + b - np.sqrt((a - b) ** 2 + 2 * self.variance * exponentials)) / 2)
            y[self.pushed] = self._folded(y[self.pushed] - self.inward * np.minimum(least, 0.0))
        # Without noise there is no dip, and a step's overshoot is best left outside. It must only not go further.
        low, high = self.bounds
        quiet_low, quiet_high = self.walls.quiet
        if quiet_low.any():
            y = np.where(quiet_low & (self.before <= low), np.maximum(y, self.before), y)
        if quiet_high.any():
            y = np.where(quiet_high & (self.before >= high), np.minimum(y, self.before), y)
        return y

    def _folded(self, y: Traced) -> Traced:
        """A long step can pass the far wall too. It then goes back and forth between the two."""
        low, high = self.hard
        if (both := np.flatnonzero(np.isfinite(high - low))).size:
            x = y[both]
            start = low[both]
            period = 2 * (high - low)[both]
            turns = (x - start) / period
            y[both] = np.where((x < start) | (x > high[both]), start + period * abs(turns - np.rint(turns)), x)
        return np.clip(y, low, high)
