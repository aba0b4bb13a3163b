"""Checks the text that a reader gives for phi, which a notebook will evaluate."""

import ast

import numpy as np

_NAMES = "np", "abs", "min", "max", "sum", "len"
_UFUNCS = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_ATTRIBUTES = {"linalg", "norm", "sum", "mean", "prod", "max", "min", "dot", "where", "clip", "pi", "inf", "size"}
_POWER = "a power is written **, as in 'x[0]**2' or 'sum(x**2)'"


def check_expression(text: str) -> None:
    """Raise an error unless `text` calculates with a state x, and does nothing else."""
    try:
        tree = ast.parse(text, mode="eval")
    except SyntaxError:
        raise ValueError(_POWER if {*"^²³⁴"} & {*text} else "it is no Python expression, nor module:name") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.BitXor):
            raise ValueError(_POWER)
        if isinstance(node, ast.Name) and node.id not in (*_NAMES, "x"):
            raise ValueError(f"it may use x, {', '.join(_NAMES)}, but not {node.id}")
        if isinstance(node, ast.Attribute) and node.attr not in _UFUNCS | _ATTRIBUTES:
            raise ValueError(f"it may use NumPy's mathematical functions, but not {node.attr}")
