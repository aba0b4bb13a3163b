"""Stand-ins for the objects and arrays that a function reads. They let it read anything, and change nothing."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from ..tracing.indexing import ProbeArray
from ..tracing.probe import Probe, Traced, Untraceable, holds_probe
from ..tracing.trace import Trace


class Impure(Untraceable):
    """The function does more than compute a value, so a record of one call cannot stand for the next."""


def refuse_change(*arguments: object) -> NoReturn:
    raise Impure("it changes variables outside itself")


def original_of(value: object) -> Any:
    return value._original if isinstance(value, Proxy) else value


def is_table(value: object) -> bool:
    """Tell whether this is a plain array of real numbers."""
    return type(value) is np.ndarray and value.ndim > 0 and value.dtype.kind in "biuf"


class Constant(ProbeArray):
    """An array that the input can index. It enters the trace only once it meets the input, since it may be huge."""

    def __init__(self, trace: Trace, array: np.ndarray, writeable: bool) -> None:
        self.trace = trace
        self.dtype, self.shape, self.ndim, self.size = array.dtype, array.shape, array.ndim, array.size
        self._numbers = np.broadcast_to(array, array.shape)  # A view that is read-only.
        self._writeable = writeable

    @functools.cached_property
    def refs(self) -> np.ndarray:  # type: ignore[override]
        refs = self.trace.lift(self._numbers).refs
        refs.flags.writeable = self._writeable
        return refs

    def known(self) -> np.ndarray | None:
        return super().known() if self._writeable and "refs" in vars(self) else self._numbers

    def __getitem__(self, key: object) -> Traced:
        if self._writeable or holds_probe(key):
            return super().__getitem__(key)
        part = self._numbers[key]  # type: ignore[call-overload]
        return Constant(self.trace, part, not np.may_share_memory(part, self._numbers)) if part.ndim else part

    def __setitem__(self, key: object, value: Traced) -> None:
        (super().__setitem__ if self._writeable else refuse_change)(key, value)


class Proxy:
    """Reads from the original, and passes what it finds through `substitute`. It may have its own way to `call` it."""

    def __init__(self, original: object, substitute: Callable[[object], object], call: object = None) -> None:
        vars(self).update(_original=original, _substitute=substitute, _call=call)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._original)

    def __getattr__(self, name: str) -> Any:
        return self._substitute(getattr(self._original, name))

    def __getitem__(self, key: object) -> object:
        items = self._original
        if isinstance(key, Probe) and isinstance(items, list | tuple) and np.isscalar(items[0]):
            entry = key.trace.lift(items)[key]
            return entry.item() if type(items[0]) in (int, float) else entry
        return self._substitute(items[original_of(key)])

    def __call__(self, *args: object, **kwargs: object) -> object:
        return (self._call or self._substitute(self._original.__call__))(*args, **kwargs)

    def __iter__(self) -> Iterator[object]:
        return map(self._substitute, self._original)

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value, self._original)

    __setattr__ = __delattr__ = __setitem__ = __delitem__ = refuse_change


def _passed_on(operation: Callable[..., object], reflected: bool = False) -> Callable[..., object]:
    """Make a method of `Proxy` that applies the `operation` to the original."""

    def method(self: Proxy, *others: object) -> object:
        operands = (*others, self) if reflected else (self, *others)
        return self._substitute(operation(*map(original_of, operands)))

    return method


for _name in ("add", "sub", "mul", "truediv", "matmul", "pow"):
    setattr(Proxy, f"__{_name}__", _passed_on(getattr(operator, _name)))
    setattr(Proxy, f"__r{_name}__", _passed_on(getattr(operator, _name), reflected=True))
for _operation in (operator.neg, operator.eq, operator.contains, len, bool, hash, float, str):
    setattr(Proxy, f"__{_operation.__name__}__", _passed_on(_operation))


class SparseMatrix(Proxy):
    """One of SciPy's, which can multiply a probe."""

    __array_ufunc__ = None  # So that a probe leaves x @ matrix to this class.

    def __matmul__(self, x: Traced) -> Traced:
        if not isinstance(x, Probe):
            return self._substitute(self._original @ original_of(x))
        return x.trace.linear(self._original, x) if x.ndim == 1 else np.stack([self @ part for part in x.T], axis=1)

    def __rmatmul__(self, x: Traced) -> Traced:
        return (self.T @ x.T).T

    def __mul__(self, x: Traced) -> Traced:
        if scipy.sparse.isspmatrix(self._original) and np.ndim(x):
            return self @ x
        return self._substitute(self._original * (x.number() if isinstance(x, Probe) else original_of(x)))

    def __rmul__(self, x: Traced) -> Traced:
        return self.__rmatmul__(x) if scipy.sparse.isspmatrix(self._original) and np.ndim(x) else self * x

    dot = __matmul__


class Row:
    """Stands for ``np.r_``."""

    def __getitem__(self, parts: Any) -> Traced:
        if not isinstance(parts, tuple) or not holds_probe(parts) or any(type(p) in (str, slice) for p in parts):
            return np.r_[parts]
        return np.concatenate([np.atleast_1d(part) for part in parts])
