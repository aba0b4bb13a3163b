"""Two ways to fill a vector, which give the same bits.

`Across` serves a block of paths: a vector holds one entry of each. `Along` serves one path: a vector holds
neighbouring entries, and the workspace is 32 times smaller.
"""

import numpy as np

from ..graph import Node
from ..vectors.simd import LANES, ROW, Value
from .loops import Loops


class Across(Loops):
    lanes, vector, heights = LANES, LANES, {5: 5, 4: 4, 1: 1.6}

    def loop_length(self, node: Node) -> int:
        return self.nodes[node.args[0]].size if node.op == "reduce" and node.size == 1 else super().loop_length(node)

    def reads_in_place(self, gather: Node, user: Node) -> bool:
        return self.loop_length(user) > 0

    def read_scattered(self, sources: np.ndarray, i: Value | int) -> Value:
        return (self.work + self.pool(sources * ROW).word(i)).load()

    def gather(self, index: int) -> None:
        sources = self.sources(self.nodes[index])
        self.code.loop(0, len(sources), lambda i: self.address(index, i).store(self.read_scattered(sources, i)))


class Along(Loops):
    """Loops run on to the end of their last vector, so every node has room for that."""

    lanes, vector, heights = 1, 16, {32: 5, 1: 2}

    def padded(self, size: int) -> int:
        return -(-size // self.vector) * self.vector

    def _by_vector(self, places: np.ndarray) -> np.ndarray:
        stride = int(places.size > 1 and places[-1] != places[-2])
        padding = places[-1] + stride * np.arange(1, 1 - places.size % -self.vector)
        return np.append(places, padding).reshape(-1, self.vector)

    def _stride(self, places: np.ndarray) -> int | None:
        """The stride, zero or one, if each vector is at most two runs with that stride.

        Broadcasts, slices and rolls are.
        """
        steps = np.diff(self._by_vector(places))
        return next((stride for stride in (1, 0) if (steps != stride).sum(axis=1).max() <= 1), None)

    def _in_runs(self, gather: Node) -> bool:
        ends = np.cumsum([self.nodes[a].size for a in gather.args])
        apart = gather.data + np.searchsorted(ends, gather.data, "right") if len(ends) > 1 else gather.data
        return self._stride(apart) is not None  # No run goes on from one source into the next.

    def reads_in_place(self, gather: Node, user: Node) -> bool:

        return self.loop_length(user) > 0 and self._in_runs(gather)

    def read_scattered(self, sources: np.ndarray, i: Value | int) -> Value:
        stride = self._stride(sources) or 0
        vectors = self._by_vector(sources)
        origins = vectors - stride * np.arange(self.vector)  # Where each entry's run would begin in the first lane.
        table = np.column_stack([8 * origins[:, 0], 8 * origins[:, -1], (origins == origins[:, :1]).sum(axis=1)])
        row = self.pool(table) + (self.work.like(i) >> 4) * 24
        first, second = ((self.work + row.word(k)).load("double", self.vector * bool(stride)) for k in (0, 1))
        in_first_run = self.code.integers(range(self.vector)).compare("slt", row.word(2))
        return in_first_run.select(first if stride else first.splat(self.vector), second)

    def gather(self, index: int) -> None:
        sources = self.sources(self.nodes[index])
        if self._in_runs(self.nodes[index]):
            rounds = -(-len(sources) // self.vector)
            size = self.vector
            self.code.loop(
                0, rounds, lambda i: self.address(index, i * size).store(self.read_scattered(sources, i * size))
            )
        else:
            table = self.pool(8 * sources)
            self.code.loop(
                0, len(sources), lambda i: self.address(index, i).store((self.work + table.word(i)).load(width=1))
            )
