"""Runs paths.

A `model` holds the equation's `terms`, and compiles schemes' `steps` from the `primitives`: `flows`, `substeps`, a
`convolution` and `newton`'s method. A `walk` has such steps `march` over blocks of paths with `noise`, while `watchers`
look on. A `runner` shares walks among the workers, and the `audit` holds compiled functions to Python's answers.
"""
