"""Turns what a reader types as a parameter into what sdelib takes."""

import ast
import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_NAMES = {"np": np, "abs": abs, "min": min, "max": max, "sum": sum, "len": len}
_UFUNCS = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_ATTRIBUTES = {"linalg", "norm", "sum", "mean", "prod", "max", "min", "dot", "where", "clip", "pi", "inf", "size"}


def parse_phi(text: str) -> Callable[[np.ndarray], Any]:
    """The function of an expression in x, such as ``np.cos(x.sum())``. It may only calculate."""
    try:
        tree = ast.parse(text.strip(), mode="eval")
    except SyntaxError:
        raise ValueError("it is not a Python expression") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id not in (*_NAMES, "x"):
            raise ValueError(f"it may use x, {', '.join(_NAMES)}, but not {node.id}")
        if isinstance(node, ast.Attribute) and node.attr not in _UFUNCS | _ATTRIBUTES:
            raise ValueError(f"it may use NumPy's mathematical functions, but not {node.attr}")
    return eval(f"lambda x: ({ast.unparse(tree)})", dict(_NAMES))


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or None."""
    if address is None:
        yield None
    else:
        from distributed import Client

        with Client(address) as client:
            yield client
