"""From a Python `function` to a trace of it, or to a `callback` where there can be none.

`capture` leads. `rebind` copies the function with `standins` and `proxies` for whatever cannot take a probe, and
`effects` undoes what the trace changes. `shipping` sends a callback to another process.
"""
