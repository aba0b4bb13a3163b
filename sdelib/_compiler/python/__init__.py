"""Turns a Python `function` into a trace of it, or into a `callback` where there can be none.

`capture` leads. `rebind` copies the function, so that it sees `standins` for whatever cannot take a probe, and
`proxies` for whatever it must not change. What the trace shows is `recorded`, and a `scan` evaluates it along lines.
"""
