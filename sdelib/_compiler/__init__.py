"""Turns Python functions of one state into machine code for a block of paths.

`capture` runs a function on a `probe` once for each of its branches, with `rebind` supplying what cannot take
one and `effects` undoing what it changes. The `rules` for NumPy's calls make that into a `trace`, which is a
`graph` of array operations. A `program` has that written as vector instructions (`writer`, `loops`,
`operations`), and `native` hands them to numba's LLVM. What cannot be traced runs through a `callback`. All this
takes milliseconds, so every call can trace afresh and sees the current values of globals.
"""
