"""The checks that say when a number cannot be trusted.

Every estimator makes a `search` for the paths that its error bars cannot allow for. `expectation` also has `doubts`
about its grids, of which the last is a `verification` on finer ones. `solve` makes a `comparison` of its paths with
those of the default scheme, which the calls that fit `orders` borrow. Both rest on a few `pilots`, as does the review
of bounds for `leaks`.
"""
