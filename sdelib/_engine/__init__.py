"""Runs paths: a scheme's `step` is compiled, and `march` drives it over blocks of paths with `noise`."""
