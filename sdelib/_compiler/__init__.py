"""Turns a Python function of arrays into machine code that applies it to many inputs at once.

The stages follow each other like this. `python` reads the function, and calls a copy of it on a stand-in for its
argument, once for each branch. `tracing` gives NumPy's calls a meaning on that stand-in, and records them as a
`graph` of the `operations`. `writing` turns the graph into vector instructions, in which each lane serves one input,
and `vectors` hands those to LLVM and keeps the result on disk. That takes tenths of a second, so a graph that has not
run for long is only `threaded` together from ready routines. A function that cannot be traced becomes a graph too,
whose one node calls back into Python. Tracing takes milliseconds, so a caller can trace afresh each time, and see the
current values of globals. In this package a *path* is the input in one lane, and a *block* is a path for each lane.

A new operation is one row in one table: `operations.OPERATIONS` if it acts on each entry by itself, and otherwise
`tracing.functions.RULES`. One with code of its own also needs a slope in `tracing.derivatives`.

Examples
--------
>>> import numpy as np
>>> from sdelib._compiler.python.capture import Captured
>>> from sdelib._compiler.python.function import Function
>>> f = Function("f", lambda t, x: t * x.sum() if x[0] > 0 else -1, size=2, shape=(), takes_t=True)
>>> program = Captured(f, samples=((0.0, np.ones(2)),)).program()
>>> program(np.array([[1.0, 2.0, 10.0], [-1.0, 2.0, 10.0]])).tolist()  # Each row is x, and then t.
[[30.0], [-1.0]]
"""
