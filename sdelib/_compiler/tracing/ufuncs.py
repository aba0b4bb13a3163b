"""What NumPy's ufuncs mean on probes. NumPy itself says in which type each one computes."""

import functools
from typing import Any

import numpy as np

from ..operations import OPERATIONS, Operation
from . import algebra
from .indexing import ProbeArray
from .probe import BOOL, FLOAT, Probe, PythonProbe, Traced, Untraceable


@functools.lru_cache(maxsize=1024)
def _types(ufunc: np.ufunc, *kinds: str | type) -> tuple[np.dtype, ...]:
    """The types of the operands as a ufunc computes with them, and that of its result."""
    return ufunc.resolve_dtypes((*(np.dtype(k) if isinstance(k, str) else k for k in kinds), None))


def _kind(operand: Traced, probe: Traced) -> Traced:
    """Python's own numbers adapt to the other operand's type."""
    if type(operand) in (int, float, PythonProbe) and probe.dtype != BOOL:
        return float if probe.dtype == FLOAT else int
    return probe.dtype.str


def _operation(ufunc: np.ufunc) -> Operation:
    if ufunc is np.matmul:
        return Operation(formula=algebra.matmul)
    if ufunc is np.vecdot:
        return Operation(formula=lambda a, b: algebra.einsum(a.trace, "...i,...i", a, b))
    if not (operation := OPERATIONS.get(ufunc.__name__)) or operation.meaning:
        raise Untraceable(f"it calls {ufunc.__name__}")
    return operation


_PLAIN = {
    getattr(np, name)
    for name, operation in OPERATIONS.items()
    if (operation.code or operation.compares) and not operation.formula and hasattr(np, name)
}


def on_floats(trace: Any, ufunc: np.ufunc, operands: tuple[Traced, ...]) -> Traced:
    """A shortcut for most of what a step does: arithmetic on floats and on vectors of one length. Otherwise None."""
    if ufunc not in _PLAIN:
        return None
    name = ufunc.__name__
    shape = ()
    probes = [trace.lift(float(x)) if type(x) in (int, float) else x for x in operands]
    for x in probes:
        if type(x) not in (Probe, ProbeArray) or x.dtype is not FLOAT or x.trace is not trace or trace.is_zero(x):
            return None
        if x.ndim > 1 or not x.size or x.shape != (shape := shape or x.shape) and x.ndim:
            return None
    result = trace.entrywise(name, *[trace.node(x.refs, broadcast=True) for x in probes])
    return trace.probe(result, shape, BOOL if OPERATIONS[name].compares else FLOAT)


def call(trace: Any, ufunc: np.ufunc, *operands: Any) -> Traced:
    if ufunc is np.matmul:  # The commonest product, without a reference for each entry of the matrix.
        for matrix, x in (operands, operands[::-1]):
            weights = matrix.known() if isinstance(matrix, Probe) else matrix
            if type(weights) is np.ndarray and (weights.ndim, np.ndim(x)) == (2, 1) and weights.dtype == FLOAT:
                return trace.linear(weights if matrix is operands[0] else weights.T, trace.lift(x).astype(float, False))
    name = ufunc.__name__
    probes = [trace.lift(x) for x in operands]
    if name == "divmod":
        return np.floor_divide(*operands), np.remainder(*operands)
    operation = _operation(ufunc)
    working, *_, dtype = _types(ufunc, *map(_kind, operands, probes))
    if dtype.kind == "i" and dtype.itemsize < 4 or dtype.kind not in "bi" and dtype != FLOAT or working.char in "efg":
        raise Untraceable(f"it computes in {working}")
    if working == BOOL and operation.on_booleans:
        name = operation.on_booleans
        operation = OPERATIONS[operation.on_booleans]
    # From here on, numbers are floats. Truth values stay what they are for logic, and for products of matrices.
    keeps_truth = name.startswith(("logical", "matmul"))
    probes = [trace.wrap(p.refs, BOOL if p.dtype == BOOL and keeps_truth else FLOAT) for p in probes]
    if dtype.kind == "i" and name in ("floor_divide", "remainder", "fmod", "power", "reciprocal"):
        unusual = probes[-1] < 0 if name == "power" else probes[-1] == 0 if name != "reciprocal" else True
        trace.defer(np.any(unusual), "it divides by an integer zero, or inverts an integer")
    if operation.formula:
        result = operation.formula(*probes)
    elif operation.code or operation.compares:
        result = trace.apply(name, *probes)
    else:
        raise Untraceable(f"it calls {name} on integers")
    if dtype.kind == "i" and name not in ("add", "subtract", "maximum", "minimum"):
        result = trace.apply("add", result, 0.0)  # An integer zero has no sign.
    return trace.wrap(result.refs, dtype)
