"""The checks that say when a number cannot be trusted.

Every estimator makes a `search` for the paths that its error bars cannot allow for. `expectation` also has `doubts`
about its grids, of which the last is a `verification` on finer ones. `solve` makes a `choice` of scheme, and the calls
that fit `orders` borrow its review. The verification and the choice rest on a few `pilots`.
"""
