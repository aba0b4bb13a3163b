"""Probes that are arrays, and indices and masks that depend on the input."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .probe import BOOL, Probe, Recorder, Traced, Untraceable, holds_probe


class Selection(Recorder):
    """``values[mask]``. Its length is not known, so all entries are computed, and the mask is applied at the end."""

    ndim = 1

    def __init__(self, values: Traced, mask: Traced) -> None:
        self.trace, self.values, self.mask, self.dtype = values.trace, values, mask, values.dtype

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.ndarray

    @property
    def size(self) -> Traced:
        return self.mask.sum().item()

    def opened(self, operand: Traced) -> Traced:
        """What meets `values` entry by entry, if `operand` meets this selection."""
        if isinstance(operand, Selection) and np.array_equal(operand.mask.refs, self.mask.refs):
            return operand.values
        return operand if not self.trace.lift(operand).ndim else self._needs_number()

    def mapped(self, function: Callable[..., Traced], operands: Sequence[Traced]) -> "Selection":
        return Selection(function(*(x if x is None else self.opened(x) for x in operands)), self.mask)

    def folded(self, function: Callable[..., object]) -> Traced:
        if function is np.size:
            return self.size
        if function is np.mean:
            return np.sum(self) / self.mask.sum()
        if function in (np.max, np.min):
            self.trace.defer(~self.mask.any(), "it takes an extreme of no numbers")
        neutral = {np.sum: 0, np.prod: 1, np.any: False, np.all: True, np.max: -math.inf, np.min: math.inf}
        if function not in neutral or function in (np.max, np.min) and self.dtype.kind != "f":
            self._needs_number()
        return function(np.where(self.mask, self.values, neutral[function]))

    __len__ = __iter__ = __getitem__ = __setitem__ = __bool__ = __array__ = Recorder._needs_number


def _as_mask(array: Probe, key: Any) -> Traced:
    """The places that ``np.nonzero`` lists index a vector just as their mask does."""
    places = key[0] if isinstance(key, tuple) and len(key) == 1 else key
    if not isinstance(places, Selection) or (values := places.values.known()) is None:
        return key
    return places.mask if np.array_equal(values, np.arange(array.shape[0])) else key


def _parts(array: Probe, key: object) -> list[Traced]:
    """Split an index into a part for each axis or new axis, but for masks and the axes at the end.

    Only what varies is left as a probe.
    """
    parts = [array.trace.lift(k) if holds_probe(k) else k for k in (key if isinstance(key, tuple) else (key,))]
    parts = [known if isinstance(k, Probe) and (known := k.known()) is not None else k for k in parts]
    parts = [k[()] if type(k) is np.ndarray and not k.ndim else k for k in parts]
    for place in (i for i, k in enumerate(parts) if k is Ellipsis):
        return parts[:place] + [slice(None)] * (array.ndim + 1 - sum(map(_axes, parts))) + parts[place + 1 :]
    return parts


def _axes(part: Traced) -> int:
    if isinstance(part, list | np.ndarray):
        array = part if isinstance(part, Probe) else np.asarray(part)
        return array.ndim if array.dtype == BOOL else 1
    return int(part is not None)


def _mask(array: Probe, parts: list[Traced]) -> Traced:
    """The mask in a key that has no other parts than it and whole axes, spread over the array; or None."""
    masks = [i for i, k in enumerate(parts) if isinstance(k, Probe) and k.dtype == BOOL]
    if not masks:
        return None
    mask = parts[masks[0]]
    axis = masks[0]
    others = parts[:axis] + parts[axis + 1 :]
    if any(type(k) is not slice or k != slice(None) for k in others) or mask.shape != array.shape[axis:][: mask.ndim]:
        raise Untraceable("it combines a mask that depends on the state with another index")
    padded = mask.refs.reshape(mask.shape + (1,) * (array.ndim - axis - mask.ndim))
    return mask.like(np.broadcast_to(padded, array.shape))


def _positions(array: Probe, parts: list[Traced]) -> Traced:
    """The positions in the flattened array that an index of integers picks."""
    shape = list(array.shape)
    key = list(parts)
    varying = {}
    axis = 0
    for place, part in enumerate(parts):
        if isinstance(part, Probe):
            if part.dtype.kind == "f":
                raise IndexError("Only integers can be indices.")
            n = shape[axis]
            array.trace.defer(np.any((part < -n) | (part >= n)), "an index that depends on the state is out of range")
            varying[axis] = np.where(part < 0, part + n, part).ravel()
            shape[axis], key[place] = part.size, np.arange(part.size).reshape(part.shape)
        axis += _axes(part)
    position: Traced = None
    for axis, grid in enumerate(np.indices(shape, sparse=True)):
        picked = np.broadcast_to(grid, shape)[tuple(key)]
        along = varying[axis][picked] if axis in varying else picked
        position = along if position is None else position * array.shape[axis] + along
    return position


def entries_at(array: Probe, position: Probe) -> Traced:
    """The entries of the flattened `array` at positions that depend on the input, and are known to be in range."""
    trace = array.trace
    if (table := array.known()) is not None:
        return trace.apply("lookup", position, dtype=array.dtype, data=table.astype(float).ravel())
    node = trace.add("take", position.size, (trace.node(array.refs), trace.node(position.refs)))
    return trace.probe(node, position.shape, array.dtype)


def _read(array: Probe, key: object) -> Traced:
    parts = _parts(array, key := _as_mask(array, key))
    if not holds_probe(parts):
        return array.like(array.refs[tuple(parts)])
    if (mask := _mask(array, parts)) is not None:
        if parts[0] is not key or key.shape != array.shape:
            raise Untraceable("it selects rows or columns by a mask that depends on the state")
        return Selection(array.copy(), mask.copy())
    result = entries_at(array, _positions(array, parts))
    # On numbers this may be a view, and a write into it would reach the array.
    result.refs.flags.writeable = any(isinstance(part, Probe) and part.ndim for part in parts)
    return result


def _write(array: Traced, key: object, value: Traced) -> None:
    parts = _parts(array, _as_mask(array, key))
    if not holds_probe(parts):
        array[tuple(parts)] = value
    elif (mask := _mask(array, parts)) is not None:
        array[...] = np.where(mask, Selection(array, mask).opened(value), array)
    else:
        position = _positions(array, parts)
        places = np.arange(array.size).reshape(array.shape)
        values = np.broadcast_to(array.trace.lift(value), position.shape)
        for chosen, entry in zip(position.ravel(), values.ravel()):
            array[...] = np.where(chosen == places, entry, array)


class ProbeArray(Probe):
    """Stands for an array."""

    def __len__(self) -> int:
        return len(self.refs)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Traced) -> Traced:
        return _read(self, key) if holds_probe(key) else self.like(self.refs[key])

    def __setitem__(self, key: Traced, value: Traced) -> None:
        if holds_probe(key):
            _write(self, key, value)
        else:
            self.refs[key] = self.trace.lift(value).astype(self.dtype, copy=False).refs

    def fill(self, value: Traced) -> None:
        self[...] = value

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        if (values := self.known()) is not None:
            return np.array(values, dtype, copy=copy or None)
        if dtype not in (None, object):
            self._needs_number()
        entries = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            entries[index] = self[index]
        entries.flags.writeable = bool(copy)  # A write could not reach this probe, as it would an array.
        return entries
