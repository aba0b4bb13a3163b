"""Turns Python functions of one state into machine code for a block of paths.

A function runs once on a `probe`, which records a `graph` of array operations. `emit` fuses the graph
into loops of SIMD instructions (`simd`, `elementary`), and `native` hands them to numba's LLVM. That
takes milliseconds, so every call can trace afresh and sees the current values of globals.
"""
