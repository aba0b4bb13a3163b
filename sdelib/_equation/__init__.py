"""What is to be solved: an `sde`, with its `coefficient` functions and `bounds`, such as the paper's `cubic` one.

It may have a random `start` and a `correlation` matrix. `tracked` says what can be followed along its paths.
`attempts` is how one call sees the user's functions, and `structure` is what that shows of the noise.
"""
