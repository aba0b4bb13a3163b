"""The calls that users make: `solve`, `expectation`, `weak_error`, `strong_error`, `diagnose` and the `exact` solvers.

Those that estimate get their samples and error bars from `_multilevel`, and their reasons for doubt from `_safeguards`.
Those that measure an error have their `reference` measured too.
"""
