"""The constant data of a routine."""

import numpy as np

from .simd import LANES, Value


class Pool:
    """Numbers that a routine finds through its closure. They are not part of its code, which so serves other values."""

    def __init__(self, address: Value) -> None:
        self._address = address
        self._parts = [np.zeros(0, np.int64)]
        self._size = 0
        self._known: dict[int, tuple[np.ndarray, int]] = {}

    def __call__(self, values: np.ndarray) -> Value:
        """The address of these floats or integers."""
        if id(values) not in self._known:
            words = values.astype(float if values.dtype.kind == "f" else np.int64).ravel().view(np.int64)
            gap = -self._size % 8 if words.size >= 8 else 0  # Start on a cache line.
            self._known[id(values)] = values, self._size + gap
            self._parts += [np.zeros(gap, np.int64), words]
            self._size += gap + words.size
        return self._address + 8 * self._known[id(values)][1]

    def number(self, value: float) -> Value:
        return self(np.array([value], float)).word(0, "double")

    def contents(self) -> np.ndarray:
        """All the numbers, with room for a vector that starts at the last one."""
        raw = np.zeros(self._size + LANES + 8, np.int64)
        words = raw[-raw.ctypes.data % 64 // 8 :]
        np.concatenate(self._parts, out=words[: self._size])
        return words
