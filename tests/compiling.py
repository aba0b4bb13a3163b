"""Ways into the compiler, for its tests."""

from unittest import mock

import numpy as np

from sdelib._compiler.python.capture import Captured
from sdelib._compiler.python.function import Function
from sdelib._compiler.vectors.native import Closure, routine
from sdelib._compiler.vectors.simd import LANES, ROW, Code


def captured(function, x, takes_t=False, **options):
    """With the shape that the function has at x."""
    x = np.array(x, float)
    with np.errstate(all="ignore"):
        shape = np.shape(function(0.0, x.copy()) if takes_t else function(x.copy()))
    return Captured(Function("f", function, x.size, shape, takes_t), ((0.0, x),), **options)


def applied(f, points, t=0.0):
    """A captured function's flattened value at each row of `points`, from its own compiled routine."""
    with compiled(True):
        return f.program()(np.column_stack([points, np.full(len(points), t)]))


def compiled(always):
    """Compile every program, or only those that have no threaded code."""
    limit = 0 if always else np.inf
    return mock.patch.multiple("sdelib._compiler.writing.program", BREAK_EVEN=limit, PROMISING=limit)


def on_vectors(function, x):
    """Apply a function of SIMD values to each number of x."""
    code = Code()
    at, count, *_ = code.arguments
    code.loop(0, count, lambda i: (at + i * ROW).store(function((at + i * ROW).load())))
    data = np.resize(x, -(-len(x) // LANES) * LANES)
    Closure(routine(str(code)))(data.ctypes.data, len(data) // LANES)
    return data[: len(x)]
