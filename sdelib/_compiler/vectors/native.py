"""Machine code, and the one calling convention that generated code, numba kernels and callbacks share."""

import array
import ctypes
import functools
import math
import os
import re
import sys
import threading
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Protocol

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from .simd import LANES
from .store import stored

CALLBACK = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)
_FORMAT = 2
"""Part of each stored routine's key. Raise it when the same IR is to be compiled in another way."""


class Closure:
    """A function with its data: an array of 8-byte words, of which the first is the function's address.

    The function receives the array's address and four integers. Arrays and closures among `fields` are
    stored as addresses, and kept alive. So is whatever else it must `keep`.
    """

    def __init__(self, function: object, *fields: "int | np.ndarray | Closure", keep: object = None) -> None:
        self._alive = (function, fields, keep)
        self._words = array.array("q", [item if type(item) is int else _word(item) for item in (function, *fields)])
        self.address: int = self._words.buffer_info()[0]

    def __call__(self, a: int = 0, b: int = 0, c: int = 0, d: int = 0) -> None:
        CALLBACK(self._words[0])(self.address, a, b, c, d)


def _word(item: Any) -> int:
    if isinstance(item, np.ndarray):
        return item.ctypes.data
    if isinstance(item, CALLBACK):
        return ctypes.cast(item, ctypes.c_void_p).value or 0
    return getattr(item, "address", item)


class TooLong(Exception):
    """A task would overrun its `Control.allowance`."""


@dataclass
class Control:
    """What a running task shares with its callbacks and with whoever may want to stop it."""

    stop: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    lanes: np.ndarray = field(default_factory=lambda: np.array([0, LANES], np.int64))
    """The range of the current block's lanes that hold paths which were asked for."""
    repeats: np.ndarray = field(default_factory=lambda: np.array([0, 2**62], np.int64))
    """The paths asked for, times the rounds of any loops whose length depends on the input; and how many set `stop`."""
    errors: list[BaseException] = field(default_factory=list)
    rounds: int = 0
    """How often the task is going to run its busiest program, as far as that is known."""
    allowance: float | None = None
    """The work that is left to a task which must be brief."""
    bound: MutableMapping[object, dict[tuple[int, bool], tuple[Closure, np.ndarray]]] | None = None
    """If it serves one task after another: the closures that programs have made for it."""
    in_use: set[object] = field(default_factory=set)
    """The programs that the present task has bound."""

    def claim(self, rounds: float = math.inf, each: int = 1) -> None:
        """Announce so many rounds of work; by default, work whose length cannot be told."""
        if self.allowance is not None:
            if rounds * each > self.allowance:
                raise TooLong
            self.allowance -= rounds * each
            self.repeats[1] = rounds + self.allowance // each

    def check(self) -> None:
        if self.errors:
            raise self.errors[0]


class External(Protocol):
    """An operation with code of its own. Its closure takes the addresses of its input and output rows.

    It may state its `work` on a path, in multiply-adds, and that it `gains_from_blocks` even if those overflow the
    cache.
    """

    def bind(self, control: Control, lanes: int) -> Closure: ...


def in_python(control: Control, run: Callable[[int, int], None]) -> Closure:
    """An `External`'s closure that calls back into Python."""
    control.claim()

    def guarded(closure: int, source: int, target: int, *unused: int) -> None:
        try:
            run(source, target)
        except BaseException as error:  # It cannot cross machine code; the task raises it afterwards.
            control.errors.append(error)
            control.stop[0] = 1

    return Closure(CALLBACK(guarded))


def rows_at(address: int, count: int, lanes: int = LANES) -> np.ndarray:
    return np.asarray((ctypes.c_double * (count * lanes)).from_address(address)).reshape(count, lanes)


def new_rows(count: int, lanes: int = LANES) -> np.ndarray:
    """Zeros of shape (count, lanes) that start on a cache line, with room for a vector beyond either end."""
    # np.zeros may leave pages unmapped. A masked load from one never maps it, and stalls the CPU every time.
    raw = np.full(count * lanes + 2 * LANES + 8, 0.0)
    skip = LANES + -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count * lanes].reshape(count, lanes)


@functools.cache
def _cpu() -> tuple[str, str]:
    """The CPU's name and features. numba's variables ``NUMBA_CPU_NAME`` and ``NUMBA_CPU_FEATURES`` choose others."""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    try:
        features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot find them out on every platform.
        features = ""
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


def has_wide_vectors() -> bool:
    return "+avx512f" in _cpu()[1]


def require(package: ModuleType, least: tuple[int, int]) -> None:
    """Refuse a package that is older than its declared floor. An upgrade does not reach a process that has it."""
    if tuple(map(int, re.findall(r"\d+", package.__version__)[:2])) < least:
        raise RuntimeError(
            f"sdelib needs numba 0.62 and llvmlite 0.45, or later ones, but this process has {package.__name__} "
            f"{package.__version__}. Run `pip install --upgrade numba`, and then restart Python or the notebook's "
            "kernel, which keeps the version that it has already imported."
        )


def _machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _foreign_symbols(module: llvm.ModuleRef) -> list[str]:
    """What it needs besides LLVM's intrinsics and C's mathematical functions, whose names Python's `math` shares.

    Some versions and settings of numba leave calls to its runtime. A process without numba would crash on those.
    """
    needed = (value.name for value in (*module.functions, *module.global_variables) if value.is_declaration)
    return [name for name in needed if not name.startswith("llvm.") and not hasattr(math, name)]


class Routine:
    """The machine code of the function ``@routine`` in the IR that `write` gives. The `key` must decide that IR."""

    def __init__(self, key: str, write: Callable[[], str]) -> None:
        require(llvmlite, (0, 45))
        if numba := sys.modules.get("numba"):
            require(numba, (0, 62))
        machine = _machine()
        foreign = list[str]()

        def compiled() -> bytes:
            module = llvm.parse_assembly(write())
            module.verify()
            foreign.extend(_foreign_symbols(module))
            module.triple = machine.triple
            module.data_layout = str(machine.target_data)
            return machine.emit_object(module)

        tools = _FORMAT, llvmlite.__version__, llvm.llvm_version_info, machine.triple, _cpu()
        code = stored(f"{tools}{key}", compiled, may_keep=lambda: not foreign)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("routine")


building = threading.RLock()


@functools.lru_cache(maxsize=512)
def _routine(source: str) -> Routine:
    return Routine(source, lambda: source)


def routine(source: str) -> Routine:
    with building:
        return _routine(source)
