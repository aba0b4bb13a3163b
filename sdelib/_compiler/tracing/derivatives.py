"""The Jacobian of a recorded function, as further operations in a trace.

The chain rule carries a `Sparse` matrix from node to node, so the work follows the number of entries that are not zero.
"""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ..graph import Graph, Node
from .probe import Probe, Traced
from .sparse import Sparse, admit

Values = TypeVar("Values", bound=ArrayLike | Probe)


class NoRule(Exception):
    """The function has an operation whose derivative is not known."""


_SLOPES: dict[str, Callable[..., tuple[Traced | int, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "subtract": lambda y, a, b: (1, -1),
    "multiply": lambda y, a, b: (b, a),
    "muladd": lambda y, a, b, c: (b, a, 1),
    "divide": lambda y, a, b: (1 / b, -y / b),
    "negative": lambda y, a: (-1,),
    "positive": lambda y, a: (1,),
    "fmod": lambda y, a, b: (1, (y - a) / b),
    "absolute": lambda y, a: (np.copysign(1.0, a),),
    "copysign": lambda y, a, b: (np.copysign(1.0, a * b), 0),
    "where": lambda y, condition, a, b: (0, condition != 0, condition == 0),
    **dict.fromkeys(("maximum", "minimum"), lambda y, a, b: (y == a, y != a)),
    "power": lambda y, a, b: (b * a ** (b - 1), y * np.log(a)),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "hypot": lambda y, a, b: (a / y, b / y),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "exp2": lambda y, a: (y * math.log(2),),
    "log": lambda y, a: (1 / a,),
    "log2": lambda y, a: (math.log2(math.e) / a,),
    "log10": lambda y, a: (math.log10(math.e) / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "arcsin": lambda y, a: (1 / np.sqrt(1 - a * a),),
    "arccos": lambda y, a: (-1 / np.sqrt(1 - a * a),),
    "arctan": lambda y, a: (1 / (1 + a * a),),
    "arctan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (1 - y * y,),
    "arcsinh": lambda y, a: (1 / np.sqrt(a * a + 1),),
    "arccosh": lambda y, a: (1 / np.sqrt(a * a - 1),),
    "arctanh": lambda y, a: (1 / (1 - a * a),),
    "erf": lambda y, a: (np.exp(-a * a) * (2 / math.sqrt(math.pi)),),
    "erfc": lambda y, a: (np.exp(-a * a) * (-2 / math.sqrt(math.pi)),),
}
"""Each entry takes an operation's result and operands, and gives its slope in each operand. A truth value selects, and
stops a NaN."""


def finite(values: Values) -> Values:
    """Where there is no slope, as at the tip of a norm or the foot of a root, zero stands for it."""
    return cast(Values, np.where(np.isfinite(values), values, 0.0))


def jacobian(graph: Graph, output: int, x: Traced, t: Traced) -> Sparse:
    """The Jacobian of `graph[output]` with respect to its input, at the probes `x` and `t` of another trace."""
    trace = x.trace
    nowhere = np.zeros(0, int)
    copies = trace.copies(graph, output, trace.node(x.refs), trace.node(t.refs))
    values = {i: trace.probe(copy, (graph[i].size,)) for i, copy in copies.items()}
    slopes: dict[int, Sparse] = {}
    for i in copies:
        node = graph[i]
        given = [slopes[a] for a in graph[i].args]
        slopes[i] = Sparse((node.size, x.size), nowhere, nowhere, trace.lift(np.zeros(0)))
        if node.op == "input":
            slopes[i] = Sparse((x.size, x.size), np.arange(x.size), np.arange(x.size), trace.lift(np.ones(x.size)))
        elif any(slope.rows.size for slope in given) and not (node.entrywise and node.jumps):
            operands = [values[a] for a in node.args]
            for part in (_entrywise if node.entrywise else _coupled)(node, values[i], operands, given):
                slopes[i] = slopes[i].plus(part) if slopes[i].rows.size else part
    return slopes[output]


def _scaled(slope: Sparse, factor: Traced) -> Sparse:
    """Row by row."""
    if isinstance(factor, int):
        return slope if factor == 1 else slope.holding(slope.values * factor)
    factor = factor[slope.rows % factor.size]
    return slope.holding(np.where(factor, slope.values, 0.0) if factor.dtype == bool else slope.values * factor)


def _entrywise(node: Node, result: Traced, operands: list[Traced], given: list[Sparse]) -> list[Sparse]:
    if node.op == "whole_power":
        factors: Traced = (node.data * operands[0] ** (node.data - 1),)
    else:
        factors = _SLOPES[node.op](result, *operands)
    parts = []
    for slope, factor in zip(given, factors):
        if slope.rows.size and (not isinstance(factor, int) or factor):
            if node.op not in ("multiply", "muladd") and not isinstance(factor, int) and factor.dtype != bool:
                factor = finite(factor)
            broadcast = slope if slope.shape[0] == node.size else slope.picked(np.zeros(node.size, int))
            parts.append(_scaled(broadcast, factor))
    return parts


def _coupled(node: Node, result: Traced, operands: list[Traced], given: list[Sparse]) -> list[Sparse]:
    slope = given[0]
    op, size, _, data = node
    if op == "gather":
        return [Sparse.stacked(given).picked(data)]
    if op == "linear":
        return [slope.after(data)]
    if op == "take" and not slope.rows.size:
        return []
    if op == "scan" and data[0] == "add":
        admit(size**2 // data[1] // 2)
        return [slope.after(scipy.sparse.kron(scipy.sparse.eye_array(data[1]), np.tri(size // data[1])))]
    if op != "reduce" or data == "multiply":
        raise NoRule
    stretches = operands[0].reshape(size, -1)
    if data != "add":  # Of equal extremes, the first counts.
        places = np.arange(stretches.shape[1])
        first = np.where(stretches == result[:, None], places, len(places)).min(axis=1)
        slope = _scaled(slope, (places == first[:, None]).ravel())
    return [slope.after(scipy.sparse.kron(scipy.sparse.eye_array(size), np.ones((1, stretches.shape[1]))))]
