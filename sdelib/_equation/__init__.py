"""What is to be solved. A user writes an `sde`, such as the paper's `cubic` one; the library reads its `ito` form.

That has `coefficient` functions, and may have `bounds`, a random `start` and a `correlation` matrix. `tracked` says
what can be followed along its paths. `attempts` is how one call sees the functions.
"""
