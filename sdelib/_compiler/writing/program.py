"""A graph as something that runs: on a block of paths, or on one."""

import functools
from dataclasses import dataclass

import numpy as np

from ..graph import Graph, Node
from ..vectors.native import Closure, Control, External, new_rows, routine
from ..vectors.simd import LANES, ROW
from .layouts import Across, Along
from .loops import Build
from .threaded import Threaded

_BULKY_ROWS = 2**15
"""Eight megabytes for a block, beyond its input and output."""
BREAK_EVEN, PROMISING = 2**17, 2**15
"""Compiling a node takes as long as threaded code loses on so many entries. A task that has that many ahead of it is
compiled. So is a graph that has done the smaller number already, since what has run that long is likely to run on."""
_WORTH_KEEPING = 2**12
"""The most operations on one path for which a closure is kept. The workspace is then at most a megabyte, and binding it
takes as long as a brief task."""


class _Forms:
    """The ways to run a graph, each made when it is first needed."""

    def __init__(self, nodes: tuple[Node, ...], builds: dict[int, Build] | None = None) -> None:
        self.nodes = nodes
        self.builds = builds or {}
        self.work = sum(node.work for node in nodes)
        self.can_thread = Threaded.suits(nodes)

    def build(self, lanes: int) -> Build:
        if lanes not in self.builds:
            writer = Along if lanes == 1 else Across
            self.builds[lanes] = writer(self.nodes).build()
        return self.builds[lanes]

    @functools.cached_property
    def threaded(self) -> Threaded:
        return Threaded(self.nodes)

    @functools.cached_property
    def rounds(self) -> np.ndarray:
        """The rounds that threaded code has run, for all graphs that would share this one's routine."""
        return _rounds(hash(tuple(node[:3] for node in self.nodes)))

    def worth_compiling(self, ahead: int) -> bool:
        entries = self.work / len(self.nodes)
        return not self.can_thread or ahead * entries >= BREAK_EVEN or self.rounds[0] * entries >= PROMISING

    def __reduce__(self) -> tuple[object, ...]:
        """Threaded code holds addresses, so it stays behind. IR is written here, once, and not on every worker."""
        if not self.builds:
            self.build(LANES)
        return _Forms, (self.nodes, self.builds)


@functools.lru_cache(maxsize=4096)
def _rounds(structure: int) -> np.ndarray:
    return np.zeros(1, np.int64)


@dataclass(frozen=True, eq=False)
class Program:
    """A graph that can be run and pickled. Where it runs, it is compiled as soon as that pays, which changes no bit.

    Its closure reads the input from the first rows of its workspace and leaves the output there. It takes the
    address of the feed's rows and the index. To run several rounds, each on the output of the last and with the next
    index, it also takes their number and the distance in bytes between their feeds.
    """

    nodes: tuple[Node, ...]
    externals: tuple[External, ...]
    bulky: bool
    """Whether a block would need so much memory that its paths had better run one at a time."""
    forms: _Forms

    def _size(self, op: str) -> int:
        return max((node.size for node in self.nodes if node.op == op), default=0)

    @property
    def outputs(self) -> int:
        return self.nodes[-1].size

    @property
    def nbytes(self) -> int:
        held = {id(node.data): node.data for node in self.nodes if node.op != "call"}.values()
        own = sum(12 * data.nnz if hasattr(data, "nnz") else getattr(data, "nbytes", 0) for data in held)
        return 2 * own + sum(getattr(x, "nbytes", 0) for x in {id(x): x for x in self.externals}.values())

    @property
    def work(self) -> int:
        """The rough number of operations on one path."""
        return self.forms.work

    @property
    def outside_work(self) -> int:
        """The work of the externals that state theirs."""
        return int(sum(getattr(external, "work", 0) for external in self.externals))

    def paths_worth_a_block(self) -> float:
        """Fewer are quicker one at a time."""

        return self.work / (self.work / 14 + 2 * len(self.nodes))

    def workspace(self, lanes: int) -> int:
        """The size of the workspace in bytes."""

        return 8 * lanes * (self.work if self.forms.can_thread else self.forms.build(lanes).rows)

    def bind(self, control: Control, lanes: int = LANES) -> tuple[Closure, np.ndarray]:
        """A closure for use by one thread, and its workspace. That may hold what an earlier task left there."""
        compiled = lanes == 1 or self.forms.worth_compiling(control.rounds)
        if control.bound is None or self in control.in_use or self.work > _WORTH_KEEPING:
            return self._bind(control, lanes, compiled)
        control.in_use.add(self)
        known = control.bound.setdefault(self, {})
        if (lanes, compiled) not in known:
            known[lanes, compiled] = self._bind(control, lanes, compiled)
        return known[lanes, compiled]

    def _bind(self, control: Control, lanes: int, compiled: bool) -> tuple[Closure, np.ndarray]:
        closures = {x: x.bind(control, lanes) for x in set(self.externals)}  # One that is called twice is bound once.
        externals = [closures[external] for external in self.externals]
        if not compiled:
            return self.forms.threaded.bind(externals, self.forms.rounds)
        build = self.forms.build(lanes)
        work = new_rows(build.rows, lanes)
        return Closure(routine(build.source), work, build.data, *externals), work

    def __call__(self, x: np.ndarray, feed: np.ndarray | None = None, index: int = 0) -> np.ndarray:
        """Apply the program to each row of `x`, with the same row of `feed`."""
        lanes = 1 if self.bulky or self.workspace(LANES) > _BULKY_ROWS * ROW else LANES
        control = Control(rounds=len(x) // lanes)
        closure, work = self.bind(control, lanes)
        inputs = min(x.shape[1], self._size("input"))
        width = self._size("feed")
        fed = new_rows(width, lanes)
        result = np.empty((len(x), self.outputs))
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
    externals = tuple(node.data for node in nodes if node.op == "call")
    gains = [external.gains_from_blocks for external in externals if hasattr(external, "gains_from_blocks")]
    most = _BULKY_ROWS * (4 if gains and all(gains) else 1)
    bulky = sum(node.size for node in nodes) > most and Across(nodes).rows > most + ends
    return Program(nodes, externals, bulky, _Forms(nodes))
