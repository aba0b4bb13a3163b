"""Runs a user's function in Python from within machine code, path by path, here or on an executor's worker."""

import pickle
import threading
import weakref
from collections.abc import Hashable
from dataclasses import dataclass

import cloudpickle
import numpy as np

from ..graph import fingerprint
from ..vectors.native import Closure, Control, in_python, rows_at
from .function import Function, Samples

_locks: "weakref.WeakValueDictionary[str, threading.RLock]" = weakref.WeakValueDictionary()
_making_a_lock = threading.Lock()
_HERE = "Use workers= in place of executor=."


class NotSteady(Exception):
    """An entry that was taken to be free of x is not."""


@dataclass(frozen=True, eq=False)
class Callback:
    """An `External` whose input rows are x, t, and whether the path wants a value.

    A user's function need not be thread-safe, so those with the same `turn` wait for one another. Others do not,
    and so a function may call sdelib itself.
    """

    function: Function
    samples: Samples
    turn: str
    steady: np.ndarray | None = None
    """The entries that must be the same at any x as at the first sample's."""
    random: bool = False
    """Whether the function is known to draw random numbers."""

    def _identity(self) -> Hashable:
        f = self.function
        return id(f.function), f.name, f.size, f.shape, f.takes_t, fingerprint((self.samples, self.steady))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Callback) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[object, ...]:
        """It travels by cloudpickle. What that misses shows in the function's values, which the worker compares."""
        name = self.function.name
        try:
            payload = cloudpickle.dumps(self.function)
        except Exception as error:
            raise TypeError(f"{name} needs Python, but cannot be pickled for the executor: {error}. {_HERE}") from error
        values = self._values()
        if self.random or not np.array_equal(values, self._values(), equal_nan=True):
            raise TypeError(
                f"{name} draws random numbers or keeps a state, and the executor's workers would each start from a "
                f"copy of the same one. {_HERE}"
            )
        return _received, (payload, values, self.samples, self.turn, self.steady)

    def _values(self) -> np.ndarray:
        with self._lock():
            return self.function.on_rows(np.array([np.append(x, t) for t, x in self.samples]))

    def _lock(self) -> "threading.RLock":
        with _making_a_lock:
            return _locks.setdefault(self.turn, threading.RLock())

    def same_at_samples(self) -> np.ndarray:
        """Mark the entries that look free of x."""
        t = self.samples[-1][0]
        values = self.function.on_rows(np.array([np.append(x, t) for _, x in self.samples]))
        return (values == values[0]).all(axis=0).reshape(self.function.shape)

    def bind(self, control: Control, lanes: int) -> Closure:
        f = self.function
        lock = self._lock()
        size = int(np.prod(f.shape))
        at_first: dict[float, np.ndarray] = {}

        def value(t: float, x: np.ndarray) -> np.ndarray:
            if self.steady is None:
                return f.on_path(t, x)
            if (when := t * f.takes_t) not in at_first:
                at_first.clear()
                at_first[when] = f.on_path(t, self.samples[0][1])[self.steady]
            if (abs((result := f.on_path(t, x))[self.steady] - at_first[when]) > 0).any():
                raise NotSteady
            return result

        def run(source: int, target: int) -> None:
            inputs = rows_at(source, f.size + 2, lanes).T.copy()
            outputs = rows_at(target, size, lanes).T
            outputs[...] = np.nan
            wanted = np.isfinite(inputs).all(axis=1) & (inputs[:, -1] != 0)
            times = inputs[:, -2].tolist()
            with lock, np.errstate(all="ignore"):
                for lane in range(*control.lanes):
                    if wanted[lane] and not control.stop[0]:
                        outputs[lane] = value(times[lane], inputs[lane, : f.size]).ravel()

        return in_python(control, run)


def _received(payload: bytes, values: np.ndarray, samples: Samples, turn: str, steady: np.ndarray | None) -> Callback:
    callback = Callback(pickle.loads(payload), samples, turn, steady)
    scale = np.nan_to_num(abs(values), posinf=0).max()
    if not np.allclose(callback._values(), values, rtol=1e-9, atol=1e-12 * scale, equal_nan=True):
        raise RuntimeError(
            f"{callback.function.name} gives other values on the executor's worker than here. It depends on something "
            "that was not sent along, such as a module's global that was set after its import. Pass such values "
            f"through a closure or functools.partial, or call cloudpickle.register_pickle_by_value(module). {_HERE}"
        )
    return callback
