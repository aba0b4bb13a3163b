"""Sums, products and contractions over the axes of probes."""

import math
import string
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib.array_utils import normalize_axis_tuple

from .probe import BOOL, INT, Traced, Untraceable
from .sparse import Sparse

_MAX_TERMS = 2**26


def _accumulator(op: str, dtype: np.dtype) -> np.dtype:
    return INT if op in ("add", "multiply") and dtype.kind != "f" else dtype


def reduce(op: str, a: Traced, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> Traced:
    trace = a.trace
    dtype = _accumulator(op, a.dtype)
    if (values := a.known()) is not None and not trace.is_zero(a):
        return trace.lift(getattr(np, op).reduce(values, axis, keepdims=keepdims))
    axes = sorted(range(a.ndim) if axis is None else normalize_axis_tuple(axis, a.ndim))
    shape = tuple(1 if i in axes else n for i, n in enumerate(a.shape) if keepdims or i not in axes)
    if op == "add" and trace.is_zero(a):
        return trace.leaf("zero", shape)
    if math.prod(shape) == a.size:
        return trace.wrap(a.refs.reshape(shape).copy(), dtype)
    stretches = np.moveaxis(a.refs, axes, range(-len(axes), 0))
    return trace.probe(trace.add("reduce", math.prod(shape), (trace.node(stretches),), op), shape, dtype)


def scan(op: str, a: Traced, axis: int | None = None) -> Traced:
    trace = a.trace
    refs = a.refs.ravel() if axis is None else np.moveaxis(a.refs, axis, -1)
    node = trace.add("scan", a.size, (trace.node(refs),), (op, a.size // refs.shape[-1]))
    result = trace.probe(node, refs.shape, _accumulator(op, a.dtype))
    return result if axis is None else result.like(np.moveaxis(result.refs, -1, axis))


def _stacked_product(a: Traced, b: Traced) -> Traced:
    """Multiply stacks of matrices, of shapes (s, i, k) and (s, k, j).

    Constant zeros drop out, as in a sparse matrix.
    """
    trace = a.trace
    stack, rows, inner = a.shape
    columns = b.shape[2]
    if trace.is_zero(a) or trace.is_zero(b):
        return trace.leaf("zero", (stack, rows, columns))
    if not (trace.is_constant(a.refs).any() and rows > 1 or trace.is_constant(b.refs).any() and columns > 1):
        if a.size * columns > _MAX_TERMS:
            raise Untraceable(f"it multiplies matrices in {a.size * columns:,} steps, which NumPy does better")
        return reduce("add", a[:, :, None, :] * b.transpose(0, 2, 1)[:, None], -1)
    if b.known() is not None and a.known() is None:
        return _stacked_product(b.transpose(0, 2, 1), a.transpose(0, 2, 1)).transpose(0, 2, 1)
    left = Sparse.of(a.reshape(-1, inner))
    left = left._replace(shape=(stack * rows, stack * inner), columns=left.columns + left.rows // rows * inner)
    right = Sparse.of(b.reshape(-1, columns))
    if (weights := left.values.known()) is None:
        product = left.matmul(right)
    else:
        product = right.after(scipy.sparse.coo_array((weights, (left.rows, left.columns)), left.shape))
    result = trace.lift(np.zeros(product.shape))
    result[product.rows, product.columns] = product.values
    return result.reshape(stack, rows, columns)


def _contract(a: Traced, of_a: str, b: Traced, of_b: str, wanted: str) -> tuple[Any, str]:
    """The product of two arrays with named axes, summed over the shared names that are not `wanted`."""
    length = dict(zip(of_a, a.shape)) | dict(zip(of_b, b.shape))
    for name in set(of_a) & set(of_b):
        (length[name],) = np.broadcast_shapes(a.shape[of_a.index(name)], b.shape[of_b.index(name)])
    stack, inner = ([n for n in of_a if n in of_b and (n in wanted) == kept] for kept in (True, False))
    rows = [n for n in of_a if n not in of_b]
    columns = [n for n in of_b if n not in of_a]

    def arranged(x: Traced, names: str, *groups: list[str]) -> Traced:
        order = [names.index(n) for group in groups for n in group]
        refs = np.broadcast_to(x.refs, [length[n] for n in names]).transpose(order)
        return x.trace.wrap(refs.reshape([math.prod(length[n] for n in group) for group in groups]))

    product = _stacked_product(arranged(a, of_a, stack, rows, inner), arranged(b, of_b, stack, inner, columns))
    names = "".join(stack + rows + columns)
    return product.reshape([length[n] for n in names]), names


def _subscripts(text: str, operands: list[Traced]) -> tuple[list[str], str]:
    """Spell out einsum's subscripts, with letters for the axes that dots stand for, and with those of the result."""
    given, arrow, result = text.replace(" ", "").partition("->")
    spare = "".join(c for c in string.ascii_letters if c not in text)
    terms = given.split(",")
    counts = [x.ndim - len(term) + 3 if "..." in term else 0 for term, x in zip(terms, operands, strict=True)]
    if not arrow:
        result = "..." + "".join(sorted(c for c in set(given) if c.isalpha() and given.count(c) == 1))
    dots = spare[: max(counts)]
    return [term.replace("...", dots[len(dots) - n :]) for term, n in zip(terms, counts)], result.replace("...", dots)


def einsum(trace: Any, subscripts: str, *operands: Traced, optimize: object = False) -> Traced:
    arrays = [trace.lift(x) for x in operands]
    dtype = np.result_type(*(x.dtype for x in arrays))
    terms, wanted = _subscripts(subscripts, arrays)
    if dtype.itemsize < 8 and dtype != BOOL:
        raise Untraceable(f"it computes in {dtype}")
    total = None
    names = ""
    for k, (x, term) in enumerate(zip(arrays, terms)):
        own = "".join(dict.fromkeys(term))
        later = "".join(terms[k + 1 :]) + wanted
        x = trace.wrap(np.einsum(f"{term}->{own}", x.refs))  # Diagonals.
        if alone := tuple(i for i, n in enumerate(own) if n not in names + later):
            x = reduce("add", x, alone)
            own = "".join(n for n in own if n in names + later)
        total, names = (x, own) if total is None else _contract(total, names, x, own, later)
    assert total is not None
    refs = total.refs.transpose([names.index(n) for n in wanted]).copy()
    return trace.wrap(refs) != 0 if dtype == BOOL else trace.wrap(refs, dtype)


def dot(a: Traced, b: Traced) -> Traced:
    b = a.trace.lift(b)
    if not (a.ndim and b.ndim):
        return a * b
    return matmul(a, b) if b.ndim <= 2 else np.tensordot(a, b, (-1, -2))


def matmul(a: Traced, b: Traced) -> Traced:
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[max(b.ndim - 2, 0)]:
        raise ValueError(f"Shapes {a.shape} and {b.shape} do not fit in a matrix product.")
    i = "i" * (a.ndim > 1)
    j = "j" * (b.ndim > 1)
    return einsum(a.trace, f"...{i}k,...k{j}->...{i}{j}", a, b)


def cross(a: Traced, b: Traced, *, axis: int = -1) -> Traced:
    a, b = (np.moveaxis(a.trace.lift(x), axis, -1) for x in (a, b))
    if a.shape[-1] != 3 or b.shape[-1] != 3:
        raise Untraceable("it takes a cross product of vectors that do not have three components")
    after = [1, 2, 0]
    before = [2, 0, 1]
    return np.moveaxis(a[..., after] * b[..., before] - a[..., before] * b[..., after], -1, axis)


def convolve(a: Traced, v: Traced, mode: str = "full") -> Traced:
    trace = a.trace
    short, long = sorted((trace.lift(np.atleast_1d(trace.lift(x))) for x in (a, v)), key=len)
    n = len(short)
    first, count = {"full": (0, n - 1), "same": ((n - 1) // 2, 0), "valid": (n - 1, 1 - n)}[mode]
    places = np.arange(first, first + len(long) + count)[:, None] - np.arange(n)
    inside = (places >= 0) & (places < len(long))
    if (kernel := short.known()) is not None and long.dtype.kind == "f":
        i, k = np.nonzero(inside)
        matrix = scipy.sparse.coo_array((kernel[k] * 1.0, (i, places[i, k])), (len(places), len(long)))
        return trace.linear(matrix, long)
    return matmul(long.like(np.where(inside, long.refs.take(places, mode="clip"), trace.lift(0.0).refs)), short)


def correlate(a: Traced, v: Traced, mode: str = "valid") -> Traced:
    v = a.trace.lift(v)
    return convolve(a, v[::-1], mode) if len(a) >= len(v) else convolve(v, a[::-1], mode)[::-1]
