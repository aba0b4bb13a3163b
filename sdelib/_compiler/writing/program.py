"""A graph as something that runs: on a block of paths, or on one."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..graph import Graph, Node
from ..vectors.native import Closure, Control, External, doubles, invoke, kernel, new_rows, routine, rows, words
from ..vectors.simd import LANES, ROW
from .layouts import Across, Along
from .writer import Build, Unrolled

_BULKY_ROWS = 2**15
"""Eight megabytes for a block, beyond its input and output."""


@dataclass(frozen=True, eq=False)
class Program:
    """It can be pickled, and is compiled where it runs.

    Its closure reads the input from the first rows of its workspace and leaves the output there. It takes the
    address of the feed's rows and the index. To run several rounds, each on the output of the last and with the next
    index, it also takes their number and the distance in bytes between their feeds.
    """

    nodes: tuple[Node, ...]
    externals: tuple[External, ...]
    bulky: bool
    """Whether a block would need so much memory that its paths take turns."""
    builds: dict[int, Build]
    """By the number of lanes."""

    def _size(self, op: str) -> int:
        return max((node.size for node in self.nodes if node.op == op), default=0)

    @property
    def outputs(self) -> int:
        return self.nodes[-1].size

    @property
    def nbytes(self) -> int:
        own = sum(2 * build.data.nbytes for build in self.builds.values())
        return own + sum(getattr(x, "nbytes", 0) for x in self.externals)

    @functools.cached_property
    def work(self) -> int:
        """Roughly, operations on one path."""
        return sum(node.work for node in self.nodes)

    def paths_worth_a_block(self) -> float:
        """Fewer are quicker one at a time."""
        if any(node.op == "call" and len(node.args) == 1 for node in self.nodes):
            return 1.5  # An external takes as long for one path as for a block.
        return self.work / (self.work / 14 + 2 * len(self.nodes))

    def build(self, lanes: int) -> Build:
        if lanes not in self.builds:
            writer = Along if lanes == 1 else Unrolled if Unrolled.suits(self.nodes) else Across
            self.builds[lanes] = writer(self.nodes).build()
        return self.builds[lanes]

    def workspace(self, lanes: int) -> int:
        """In bytes."""
        lanes = 1 if self.bulky else lanes
        return 8 * lanes * self.build(lanes).rows

    def bind(self, control: Control, lanes: int = LANES) -> tuple[Closure, np.ndarray]:
        """A closure for use by one thread, and its workspace."""
        if self.bulky and lanes > 1:
            sizes = self._size("input"), self.outputs, self._size("feed")
            alone, work = self.bind(replace(control, lanes=np.array([0, 1])), 1), new_rows(max(sizes[:2]))
            return Closure(_in_turn(), *alone, work, new_rows(sizes[2], 1), control.lanes, *sizes), work
        build = self.build(lanes)
        work, externals = new_rows(build.rows, lanes), [external.bind(control) for external in self.externals]
        return Closure(routine(build.source), work, build.data, *externals), work

    def __call__(self, x: np.ndarray, feed: np.ndarray | None = None, index: int = 0) -> np.ndarray:
        """Apply the program to each row of `x`, with the same row of `feed`."""
        control, lanes = Control(), 1 if self.bulky or self.workspace(LANES) > _BULKY_ROWS * ROW else LANES
        closure, work = self.bind(control, lanes)
        inputs, width = min(x.shape[1], self._size("input")), self._size("feed")
        fed, result = new_rows(width, lanes), np.empty((len(x), self.outputs))
        for start in range(0, len(x), lanes):
            block = slice(start, start + lanes)
            control.lanes[1] = count = len(x[block])
            work[:inputs, :count] = x[block, :inputs].T
            if feed is not None:
                fed[: feed.shape[1], :count] = feed[block, :width].T
            closure(fed.ctypes.data, index)
            control.check()
            result[block] = work[: self.outputs, :count].T
        return result


def emit(graph: Graph, output: int) -> Program:
    """The program that computes the node `output`."""
    output = graph.add("positive", graph[output].size, (output,)) if not graph[output].entrywise else output
    nodes = graph.pruned(output)
    ends = max(node.size for node in nodes if node.op == "input" or node is nodes[-1])
    bulky = sum(node.size for node in nodes) > _BULKY_ROWS and Across(nodes).rows > _BULKY_ROWS + ends
    program = Program(nodes, tuple(node.data for node in nodes if node.op == "call"), bulky, {})
    program.build(1 if bulky else LANES)
    return program


@kernel()
def _in_turn(closure: int, feed: int, index: int, rounds: int, stride: int) -> None:
    _, program, own_at, work_at, fed_at, lanes_at, inputs, outputs, width = words(closure, 9)
    size, lanes = max(inputs, outputs), words(lanes_at, 2)
    own, work, fed = doubles(own_at, size), rows(work_at, size), doubles(fed_at, width)
    for p in range(LANES):
        if wanted := lanes[0] <= p < lanes[1]:
            for i in range(inputs):
                own[i] = work[i, p]
            for k in range(max(rounds, 1)):
                for i in range(width):
                    fed[i] = doubles(feed + k * stride, width * LANES)[i * LANES + p]
                invoke(program, fed_at, index + k, 0, 0)
        for i in range(outputs):
            work[i, p] = own[i] if wanted else np.nan
