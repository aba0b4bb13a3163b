"""Sends a function that runs in Python to another process as it behaves now, not as its module would on import."""

import contextlib
import hashlib
import io
import itertools
import os
import pickle
import random
import sys
import threading
import types
import uuid
import weakref
from collections.abc import Iterable
from typing import Any

import cloudpickle
import numpy as np

from .effects import Surroundings, home
from .function import Function, Samples

_originals: weakref.WeakValueDictionary[tuple[str, int, int], Function] = weakref.WeakValueDictionary()
_INTERPRETER = uuid.uuid4().hex
_registry, _parcels = threading.RLock(), itertools.count()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Copies of a generator would all draw the same numbers, so each gets a seed of its own.
        if isinstance(value, np.random.Generator):
            return np.random.default_rng, (int.from_bytes(value.bytes(16)),)
        if isinstance(value, np.random.RandomState):
            return np.random.RandomState, (np.frombuffer(value.bytes(16), np.uint32),)
        if type(value) is random.Random:
            return random.Random, (value.getrandbits(128),)
        is_error = isinstance(value, type) and issubclass(value, BaseException) and value.__module__ != "__main__"
        if is_error and getattr(sys.modules.get(value.__module__), value.__qualname__, None) is value:
            return NotImplemented  # By name, so that the user can catch what comes back.
        if isinstance(value, types.FunctionType) and getattr(value, "__annotate__", None):
            try:
                value.__annotations__  # noqa: B018  From Python 3.14 on this evaluates them, and so does cloudpickle.
            except NameError:
                return self._without_annotations(value)
        return super().reducer_override(value)

    def _without_annotations(self, function: Any) -> Any:
        annotate, function.__annotate__ = function.__annotate__, None
        try:
            return super().reducer_override(function)
        finally:
            function.__annotate__ = annotate


def _pickled(value: Any, by_value: Iterable[str]) -> bytes:
    with _registry, contextlib.ExitStack() as stack:
        for name in set(by_value) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def _values(function: Function, samples: Samples) -> np.ndarray | None:
    try:
        return np.array([np.array(function.on_path(t, x), float) for t, x in samples])
    except Exception:
        return None


class Parcel:
    """Unpickles as the function. The user's own modules travel by value, and installed ones by name.

    What that misses shows in the function's values, which the worker compares with those here.
    """

    def __init__(self, function: Function, samples: Samples) -> None:
        key, surroundings = (_INTERPRETER, os.getpid(), id(function)), Surroundings(function.function)
        _originals[key] = function

        def is_own(name: str) -> bool:
            path = str(getattr(sys.modules.get(name), "__file__", None) or "site-packages")
            installed = "site-packages" in path or "dist-packages" in path
            return name in sys.modules and (not installed or name == home(function.function))

        try:
            payload = _pickled(function, filter(is_own, surroundings.modules))
        except Exception:
            try:
                payload = _pickled(function, ())
            except Exception as error:
                raise TypeError(
                    f"{function.name} needs Python, so it must be sent to the executor, but it cannot be pickled: "
                    f"{error}. Use workers= in place of executor=."
                ) from error
        values = _repeatable_values(function, samples, surroundings)
        self._contents = key, payload, samples, values, _new_seed(surroundings) if values is None else None

    def __reduce__(self) -> Any:
        return _unpacked, self._contents


def _repeatable_values(function: Function, samples: Samples, surroundings: Surroundings) -> np.ndarray | None:
    if surroundings.random or surroundings.iterates:
        return None
    randomness = surroundings.randomness()
    with surroundings.kept():
        values = _values(function, samples)
        return None if surroundings.changed() or surroundings.randomness() != randomness else values


def _new_seed(surroundings: Surroundings) -> np.random.SeedSequence:
    """Another for each parcel. A program that seeds its generators gets the same ones each time that it runs."""
    states = pickle.dumps(surroundings.generators or np.random.get_state(legacy=False))  # noqa: NPY002
    return np.random.SeedSequence([int.from_bytes(hashlib.sha256(states).digest()), next(_parcels)])


def _reseed(function: Function, seed: np.random.SeedSequence) -> None:
    """Generators that were not sent along, such as NumPy's global one, may be in the same state in every worker."""
    generators = [np.random, random, *Surroundings(function.function).generators]
    for generator, own in zip(generators, seed.spawn(len(generators))):
        if isinstance(bits := getattr(generator, "bit_generator", generator), np.random.BitGenerator):
            bits.state = type(bits)(own).state
        elif generator is random or isinstance(generator, random.Random):
            generator.seed(own.generate_state(4).tobytes())
        else:
            generator.seed(own.generate_state(4))


def _unpacked(
    key: tuple[str, int, int], payload: bytes, samples: Samples, values: np.ndarray | None, seed: Any
) -> Function:
    if key[1] == os.getpid() and key in _originals:
        return _originals[key]
    function = pickle.loads(payload)
    if values is None:
        _reseed(function, seed)
    else:
        here = _values(function, samples)
        scale = np.nan_to_num(abs(values), posinf=0).max()
        if here is None or not np.allclose(here, values, rtol=1e-9, atol=1e-12 * scale, equal_nan=True):
            raise RuntimeError(
                f"{function.name} gives other values on the executor's worker than here. It depends on something that "
                "could not be sent along, such as a global of an installed module that was set after its import. "
                "Pass such values through a closure or functools.partial, or use workers= in place of executor=."
            )
    return function
