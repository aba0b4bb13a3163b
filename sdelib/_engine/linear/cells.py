"""The step sizes that one program serves: a single one, or one for each cell of an uneven mesh.

Whatever depends on the step size is formed with a *layer* for each. A step picks its layer by its own number.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.trace import Trace

_STACK_BYTES = 2**23
"""The memory for all layers of one function of a matrix. A flow keeps three, and tables of them for its substeps."""


class NeedsOneStepSize(Exception):
    """Each cell must have a program of its own."""


class StepSizes(NamedTuple):
    """A grid with `each` steps in every cell. Step k, if it is in cell c, starts at ``offsets[c] + k * dts[c]``."""

    dts: tuple[float, ...]
    offsets: tuple[float, ...] = (0.0,)
    each: int = 1

    @property
    def several(self) -> bool:
        return len(self.dts) > 1

    @property
    def only(self) -> float:
        """The step size, for work that can serve no more than one."""
        if self.several:
            raise NeedsOneStepSize
        return self.dts[0]

    def times(self, fraction: float) -> "StepSizes":
        """The lengths of this fraction of each step."""
        return StepSizes(tuple(fraction * dt for dt in self.dts), each=self.each)

    def apart(self) -> list["StepSizes"]:
        """The step size of each cell by itself."""
        return [StepSizes((dt,), (offset,)) for dt, offset in zip(self.dts, self.offsets)]

    def cell(self, trace: Trace) -> int:
        """The node for the cell of the step that the trace's index numbers."""
        cell = np.minimum(np.floor((trace.leaf("index") + 0.5) * (1 / self.each)), len(self.dts) - 1.0)
        return trace.node(cell.refs)

    def pick(self, trace: Trace, layers: ArrayLike) -> Traced:
        """The step's own layer."""
        stack = np.asarray(layers)
        return trace.probe(trace.pick(stack, self.cell(trace)), stack.shape[1:]) if self.several else stack[0]

    def admit(self, numbers: int) -> None:
        """Refuse to stack layers that each hold so many numbers, if they are too many."""
        if self.several and 8 * numbers * len(self.dts) > _STACK_BYTES:
            raise NeedsOneStepSize
