"""Stand-ins for numbers and arrays, which record what is done to them.

A probe holds an array of references, each naming one entry of a node. Indexing, views, assignment and
stacking are NumPy's own, applied to the references, so they mean exactly what they mean on numbers.
Every entry is stored as a float, and the probe's dtype says what it stands for.
"""

import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

BOOL, INT, FLOAT = np.dtype(bool), np.dtype(np.int64), np.dtype(float)
_MOVES = ("reshape", "ravel", "flatten", "squeeze", "transpose", "swapaxes", "diagonal", "repeat", "copy")
_METHODS = "sum prod mean max min argmax argmin any all dot clip cumsum cumprod var std round take searchsorted"
_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor")


class Untraceable(BaseException):
    """The function needs actual numbers. Not an `Exception`, so that the function cannot swallow it."""


class Deferred(BaseException):
    """Only Python can run the rest of this branch."""


def holds_probe(value: object) -> bool:
    return isinstance(value, Recorder) or isinstance(value, list | tuple) and any(map(holds_probe, value))


class Recorder(NDArrayOperatorsMixin):
    """Sends operators, NumPy's functions and the methods of their names to its trace, which knows the rules."""

    trace: Any

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> "Traced":
        return self.trace.apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: object, types: object, args: object, kwargs: object) -> "Traced":
        return self.trace.apply_function(function, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        # NumPy looks for a method of a ufunc's name on the entries of an object array.
        if name in _METHODS.split() or isinstance(vars(np).get(name), np.ufunc):
            return functools.partial(getattr(np, name), self)
        if name.startswith("_") or not hasattr(self.__class__, name):
            raise AttributeError(name)
        raise Untraceable(f"it uses the attribute .{name}")

    def _needs_number(self, *args: object, **options: object) -> NoReturn:
        raise Untraceable("it passes the state to code that needs an actual number")

    __hash__ = _needs_number


class Probe(Recorder):
    """Stands for one of NumPy's numbers."""

    def __init__(self, trace: Any, refs: np.ndarray, dtype: np.dtype) -> None:
        self.trace = trace
        self.refs = refs
        self.dtype = dtype
        self.shape, self.ndim, self.size = refs.shape, refs.ndim, refs.size

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Claim the class of a number, so that ``isinstance`` answers as it would in Python."""
        return np.ndarray if self.ndim else self.dtype.type

    if TYPE_CHECKING:  # Only a `ProbeArray` has these, or NumPy would take a number for a sequence.

        def __getitem__(self, key: object) -> "Traced": ...
        def __setitem__(self, key: object, value: object) -> None: ...
        def __iter__(self) -> Iterator["Traced"]: ...

    def like(self, refs: np.ndarray) -> "Traced":
        return self.trace.wrap(refs, self.dtype)

    def known(self) -> np.ndarray | None:
        """The value, if it does not depend on the input. A write into it could not reach this probe."""
        if self.size and self.trace[self.refs.item(0) >> 32].op not in ("constant", "zero"):  # The quick, usual case.
            return None
        if not self.trace.is_constant(self.refs).all():
            return None
        values = self.trace.constants(self.refs).astype(self.dtype)
        values.flags.writeable = False
        return values

    def number(self) -> Any:
        return self._needs_number() if (values := self.known()) is None else values[()]

    def __getattr__(self, name: str) -> Any:
        if name in _MOVES:
            return lambda *args, **kw: self.like(getattr(self.refs, name)(*args, **kw))
        if name in _METHODS.split() or name.startswith("_") or (values := self.known()) is None:
            return Recorder.__getattr__(self, name)
        return getattr(values, name)

    T = property(lambda self: self.transpose())
    real = property(lambda self: self)

    def astype(self, dtype: DTypeLike, copy: bool = True) -> "Traced":
        if (dtype := np.dtype(dtype)) not in (BOOL, INT, FLOAT, np.int32):
            raise Untraceable(f"it converts the state to {dtype}")
        if dtype == BOOL and self.dtype != BOOL:
            return np.not_equal(self, 0)
        refs = self.refs.copy() if copy or dtype != self.dtype else self.refs
        if dtype.kind == "i" and not np.can_cast(self.dtype, dtype):
            limit = min(np.iinfo(dtype).max, 2.0**53)
            self.trace.defer(~np.all(np.absolute(self) < limit), "it makes an integer of a number that is too large")
            refs = self.trace.apply("add", np.trunc(self), 0.0).refs
        return self.trace.wrap(refs, dtype)

    def item(self) -> "Traced":
        return PythonProbe(self.trace, self.refs.reshape(()).copy(), {"b": BOOL, "f": FLOAT}.get(self.dtype.kind, INT))

    def tolist(self) -> "Traced":
        return [self.like(part).tolist() for part in self.refs] if self.ndim else self.item()

    def __bool__(self) -> bool:
        return self.trace.decide(self.trace.node(self.item().refs))

    def __index__(self) -> int:
        if self.ndim or self.dtype.kind == "f":
            raise TypeError("Only an integer can be an index.")
        return self.trace.count_up_to(self) if self.known() is None else int(self.number())

    def __float__(self) -> float:
        return float(self.number())

    def __int__(self) -> int:
        return int(self.number()) if self.dtype.kind == "f" else self.__index__()

    def __round__(self, digits: int | None = None) -> "Traced":
        return np.rint(self.astype(float)).astype(int).item() if digits is None else np.round(self, digits)

    def __floor__(self) -> "Traced":
        return np.floor(self.astype(float)).astype(int).item()

    def __ceil__(self) -> "Traced":
        return np.ceil(self.astype(float)).astype(int).item()

    def __trunc__(self) -> "Traced":
        return self.astype(int).item()

    def __copy__(self, *memo: object) -> "Traced":
        return self.like(self.refs.copy()) if self.ndim else self

    def __format__(self, *specification: str) -> str:
        """A placeholder for the message of an error, which Python will write again if a path meets it."""
        return "<state>"

    __deepcopy__, __repr__ = __copy__, __format__


Traced: TypeAlias = Probe | Any
"""A probe, or what NumPy's functions make of one. That is a probe too, but NumPy's own types call it an array."""


class PythonProbe(Probe):
    """Stands for one of Python's own numbers. Among these, truth values add as integers, and errors are raised."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return {"b": bool, "i": int, "f": float}[self.dtype.kind]

    def __round__(self, digits: int | None = None) -> "Traced":
        return Probe.__round__(self) if digits is None else self._needs_number()


def _among_python_numbers(name: str, reflected: bool = False) -> Callable[..., Traced]:
    in_numpy = getattr(NDArrayOperatorsMixin, f"__{'r' * reflected}{name}__")

    def operate(self: PythonProbe, *other: object) -> "Traced":
        if other and type(other[0]) not in (bool, int, float, PythonProbe):
            return in_numpy(self, *other)
        operands = [self.trace.lift(x) for x in (self, *other)]
        if name not in ("and", "or", "xor"):
            operands = [x.astype(int) if x.dtype == BOOL else x for x in operands]
        a = operands[-reflected]
        b = operands[reflected - 1]
        if name == "pow" and not (b.known() is not None and b.known() >= 0):
            operands = [x.astype(float) for x in operands]
        if name in ("truediv", "floordiv", "mod"):
            self.trace.raise_if_handled(lambda: np.equal(b, 0), ZeroDivisionError)
        result = in_numpy(*operands)
        if name == "pow":
            self.trace.raise_if_handled(lambda: np.isinf(result) & np.equal(a, 0), ZeroDivisionError)
            self.trace.raise_if_handled(lambda: np.isinf(result) & np.isfinite(a), OverflowError)
        return result.item()

    return operate


for _name in (*_ARITHMETIC, "lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert"):
    setattr(PythonProbe, f"__{_name}__", _among_python_numbers(_name))
for _name in _ARITHMETIC:
    setattr(PythonProbe, f"__r{_name}__", _among_python_numbers(_name, reflected=True))
    setattr(PythonProbe, f"__i{_name}__", _among_python_numbers(_name))
