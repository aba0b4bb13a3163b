"""Runs paths.

A `model` holds the equation's `terms`, and compiles schemes' `steps` from the `primitives`: `flows`, `substeps`, a
`convolution` and `newton`'s method. A `walk` has such steps `march` over blocks of paths with `noise`, while `watchers`
look on. A `mesh` leads the steps through given times. `tracking` follows quantities along the path, with a `bridge`
between the steps; it and the Milstein terms rest on the `diffusion`'s derivatives. A `runner` shares walks among the
workers, and the `audit` holds compiled functions to Python's answers.
"""
