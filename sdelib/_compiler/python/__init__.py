"""From a Python `function` to a trace of it, or to a `callback` where there can be none.

`capture` leads. `rebind` copies the function, so that it sees `standins` for whatever cannot take a probe, and
`proxies` for whatever it must not change. What the trace shows is `recorded`, and a `scan` evaluates it along lines.
"""
