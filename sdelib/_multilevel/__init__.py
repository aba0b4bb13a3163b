"""Multilevel Monte Carlo: the `terms` of a telescoping sum, and the `sampler` through which every estimator draws them.

The sampler has their `error_bars` judged after each draw. An `allocation` says how many samples each should have, and a
`ladder` of them estimates an expectation.
"""
