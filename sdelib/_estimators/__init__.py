"""The calls that users make: `solve`, `expectation`, `weak_error`, `strong_error`, `diagnose` and the `exact` solvers.

All that sample do so through `levels`. `expectation` grows a `hierarchy` of them until it has no `doubts`, of which
the last is a `verification` on finer grids; those that remain are `caveats`. The verification, and `solve`'s `choice`
of a scheme, rest on a few `pilots`.
"""
