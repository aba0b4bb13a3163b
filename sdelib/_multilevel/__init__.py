"""Multilevel Monte Carlo: the `levels` of a telescoping sum, and the `sampler` through which estimators draw them.

The sampler has their `error_bars` judged after each draw. An `allocation` says how many samples each should have, and a
`ladder` of them estimates an expectation.
"""
