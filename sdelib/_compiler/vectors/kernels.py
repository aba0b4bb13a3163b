"""Loops that are written in Python and compiled by numba, as functions of a `Closure`.

A kernel sees only addresses and numbers. It allocates nothing and cannot raise, so its machine code needs nothing of
numba's, and a process that finds that code in the store does not even import numba.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import re
from collections.abc import Callable, Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .native import Routine, building, require

Function = TypeVar("Function", bound=Callable[..., object])

_new_helpers: list[Callable[..., object]] = []


def kernel(function: Callable[[int, int, int, int, int], None], **settings: object) -> Callable[[], Routine]:
    """Make a function into a getter of its machine code, which is compiled with numba's `settings` or loaded."""

    @functools.cache
    def build() -> Routine:
        source = function.__module__, function.__qualname__, function.__code__.co_firstlineno, _surroundings()
        return Routine(repr(source), lambda: _translated(function, settings))

    @functools.wraps(function)
    def get() -> Routine:
        with building:
            return build()

    return get


def helper(function: Function) -> Function:
    """Let kernels call this function."""
    _new_helpers.append(function)
    return function


def _only_in_kernels(*arguments: object) -> Any:
    raise TypeError("Only a kernel can use an address.")


def invoke(closure: int, a: int, b: int, c: int, d: int) -> None:
    """Call the closure at this address."""
    _only_in_kernels()


def fields(address: int, count: int) -> tuple[int, ...]:
    """A tuple of the integers that start at this address. Their `count` must be a constant."""
    return _only_in_kernels()


def words(address: int) -> np.ndarray:
    """A pointer to integers, which can be indexed. It compiles several times as quickly as an array."""
    return _only_in_kernels()


def doubles(address: int) -> np.ndarray:
    """The floats that begin at this address."""
    return _only_in_kernels()


def rows(address: int, count: int, lanes: int) -> np.ndarray:
    """An array of shape (count, lanes)."""
    return _only_in_kernels()


def copy(source: int, target: int, size: int) -> None:
    """Copy so many numbers from one address to another."""
    _only_in_kernels()


def _sources(folder: Traversable) -> Iterator[bytes]:
    """The modules in a folder or a zip. An editor's lock or backup has no module's name."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.removesuffix(".py").isidentifier():
            if entry.is_dir():
                yield from _sources(entry)
            elif entry.name.endswith(".py") and entry.is_file():
                yield entry.read_bytes()


_SOURCES = hashlib.sha256(b"".join(_sources(files(__name__.partition(".")[0]))) or os.urandom(16)).hexdigest()
"""Taken now, since the files may change under a process. One that has no sources shares its kernels with no other."""


@functools.cache
def _surroundings() -> object:
    """What decides a kernel's code: the helpers and constants that it uses, numba, and numba's settings."""
    settings = sorted(item for item in os.environ.items() if re.match("NUMBA_(?!CACHE_DIR|NUM_THREADS)", item[0]))
    with contextlib.suppress(OSError):
        settings.append(("file", Path(".numba_config.yaml").read_bytes().hex()))
    return _SOURCES, importlib.metadata.version("numba"), settings


def _translated(function: Callable[..., None], settings: dict[str, object]) -> str:
    """The function as optimised IR, under the name that a `Routine` needs."""
    numba = _numba()
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "sdelib runs paths in machine code that numba compiles, but NUMBA_DISABLE_JIT is set. Unset it. "
            "To step through your own functions in Python, pass compile=False."
        )
    options = dict(error_model="numpy", boundscheck=False, forceinline=True, _nrt=False)
    while _new_helpers:
        numba.extending.register_jitable(**options)(_new_helpers.pop())
    compiled = numba.cfunc("void(i8, i8, i8, i8, i8)", **options, **settings)(function)
    return re.sub(f'@"?{re.escape(compiled.native_name)}"?', "@routine", compiled.inspect_llvm())


@functools.cache
def _numba() -> Any:
    """numba, once it has been taught what the functions of addresses mean."""
    import numba
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.core.base import BaseContext
    from numba.core.typing import Signature
    from numba.extending import lower_builtin, type_callable

    require(numba, (0, 62))
    word = ir.IntType(64)

    def define(function: Callable[..., object], typer: Any, write: Any) -> None:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Integer))(write)

    def pointer(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]) -> ir.Value:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    def unpack(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]) -> ir.Value:
        return builder.load(builder.inttoptr(args[0], ir.ArrayType(word, len(signature.return_type)).as_pointer()))

    def array(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]) -> ir.Value:
        result = context.make_array(signature.return_type)(context, builder)
        data = builder.inttoptr(args[0], result.data.type)
        shape = args[1:]
        strides = [builder.mul(args[2], word(8)), word(8)]
        context.populate_array(result, data=data, shape=shape, strides=strides, itemsize=word(8), meminfo=None)
        return result._getvalue()

    def call(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]) -> ir.Value:
        function = ir.FunctionType(ir.VoidType(), [word] * 5)
        builder.call(builder.load(builder.inttoptr(args[0], function.as_pointer().as_pointer())), args)
        return context.get_dummy_value()

    def move(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]) -> ir.Value:
        source, target = (builder.inttoptr(address, word.as_pointer()) for address in args[:2])
        cgutils.raw_memmove(builder, target, source, args[2], 8)
        return context.get_dummy_value()

    def counted(address: types.Type, count: types.Type) -> types.Type | None:
        return types.UniTuple(types.int64, count.literal_value) if isinstance(count, types.Literal) else None

    define(words, lambda address: types.CPointer(types.int64), pointer)
    define(doubles, lambda address: types.CPointer(types.float64), pointer)
    define(fields, counted, unpack)
    define(rows, lambda address, count, lanes: types.float64[:, ::1], array)
    define(invoke, lambda closure, a, b, c, d: types.void, call)
    define(copy, lambda source, target, size: types.void, move)
    return numba
