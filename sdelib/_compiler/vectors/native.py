"""Machine code, and the one calling convention that generated code, numba kernels and callbacks share."""

import ctypes
import functools
import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import codegen
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from .simd import LANES

config: Any = numba.config

CALLBACK = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)


class Closure:
    """A function with its data: an array of 8-byte words, of which the first is the function's address.

    The function receives the array's address and four integers. Arrays and closures among `fields` are
    stored as addresses, and kept alive.
    """

    def __init__(self, function: Any, *fields: "int | np.ndarray | Closure") -> None:
        self._alive = (function, fields)
        self._words = np.array([_word(item) for item in self._alive[:1] + fields], dtype=np.int64)
        self.address: int = self._words.ctypes.data

    def __call__(self, a: int = 0, b: int = 0, c: int = 0, d: int = 0) -> None:
        CALLBACK(int(self._words[0]))(self.address, a, b, c, d)


def _word(item: Any) -> int:
    if isinstance(item, np.ndarray):
        return item.ctypes.data
    if isinstance(item, CALLBACK):
        return ctypes.cast(item, ctypes.c_void_p).value or 0
    return getattr(item, "address", item)


@dataclass
class Control:
    """What a running task shares with its callbacks and with whoever may want to stop it."""

    stop: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    lanes: np.ndarray = field(default_factory=lambda: np.array([0, LANES], np.int64))
    """The range of the current block's lanes that hold paths which were asked for."""
    repeats: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    """Those paths, times the rounds of any loops whose length depends on the input."""
    errors: list[BaseException] = field(default_factory=list)

    def check(self) -> None:
        if self.errors:
            raise self.errors[0]


class External(Protocol):
    """An operation with code of its own. Its closure takes the addresses of its input and output rows."""

    def bind(self, control: Control) -> Closure: ...


def new_rows(count: int, lanes: int = LANES) -> np.ndarray:
    """Zeros of shape (count, lanes) that start on a cache line, with room for a vector beyond either end."""
    # np.zeros may leave pages unmapped. A masked load from one never maps it, and stalls the CPU every time.
    raw = np.full(count * lanes + 2 * LANES + 8, 0.0)
    skip = LANES + -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count * lanes].reshape(count, lanes)


@functools.cache
def _features() -> str:
    return codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES


def has_wide_vectors() -> bool:
    return "+avx512f" in _features()


def converts_long_integers() -> bool:
    """Whether the CPU makes floats of a vector of 64-bit integers in one instruction."""
    return "+avx512dq" in _features() or "+neon" in _features()


class Routine:
    """Compiled IR. It targets the same CPU as numba does, so ``NUMBA_CPU_NAME`` applies."""

    def __init__(self, source: str) -> None:
        with global_compiler_lock:
            codegen.initialize_llvm()
            target = llvm.Target.from_triple(llvm.get_process_triple())
            cpu = config.CPU_NAME or llvm.get_host_cpu_name()
            machine = target.create_target_machine(cpu=cpu, features=_features(), opt=2, jit=True)
            module = llvm.parse_assembly(source)
            module.verify()
            self._engine = llvm.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("routine")


_routine = functools.lru_cache(maxsize=512)(Routine)
_building = threading.RLock()


def routine(source: str) -> Routine:
    with _building:
        return _routine(source)


@functools.cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha1(b"".join(path.read_bytes() for path in sources), usedforsecurity=False).hexdigest()[:12]


def kernel(*records: Any) -> Callable[[Callable[..., Any]], Callable[[], Any]]:
    """Make a function into a getter of its numba compilation, which happens on first use.

    The function's arguments are of these named tuples of integers. With none, it is the function of a `Closure`.
    """

    def decorate(function: Callable[..., Any]) -> Callable[[], Any]:
        @functools.cache
        def build() -> Any:
            if config.DISABLE_JIT:
                raise RuntimeError(
                    "sdelib runs paths in machine code that numba compiles, but NUMBA_DISABLE_JIT is set. Unset it. "
                    "To step through your own functions in Python, pass compile=False."
                )
            # numba dates a cached function by its own file alone, and not by the helpers and constants that it uses.
            function.__qualname__ = f"{function.__name__}_{_sources_digest()}"
            compiler: Callable[..., Any]
            if records:
                types = (numba.types.NamedUniTuple(numba.int64, len(record._fields), record) for record in records)
                compiler = functools.partial(numba.njit, numba.void(*types), nogil=True)
            else:
                compiler = functools.partial(numba.cfunc, "void(i8, i8, i8, i8, i8)")
            try:
                return compiler(cache=True, error_model="numpy")(function)
            except (RuntimeError, OSError):  # There is nowhere to write a cache.
                return compiler(error_model="numpy")(function)

        def get() -> Any:
            with _building:
                return build()

        return get

    return decorate


helper = numba.njit(error_model="numpy", forceinline=True)
"""For functions that only kernels call."""


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(numba.int64), generate


@intrinsic
def _invoke(typing_context: Any, closure: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 5)
        builder.call(builder.load(builder.inttoptr(args[0], function.as_pointer().as_pointer())), args)
        return context.get_dummy_value()

    return numba.void(*[numba.int64] * 5), generate


invoke: Any = _invoke
"""In a kernel, ``invoke(address, a, b, c, d)`` calls a closure."""
pointer: Any = _pointer


@helper
def words(address: int, count: int) -> np.ndarray:
    return numba.carray(pointer(address), count, np.int64)


@helper
def doubles(address: int, count: int) -> np.ndarray:
    return numba.carray(pointer(address), count, np.float64)


@helper
def rows(address: int, count: int) -> np.ndarray:
    return numba.carray(pointer(address), (count, LANES), np.float64)


@helper
def copy(source_at: int, target_at: int, size: int) -> None:
    source, target = doubles(source_at, size), doubles(target_at, size)
    for j in range(size):
        target[j] = source[j]
