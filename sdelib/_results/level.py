"""One level of a multilevel estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

Numbers: TypeAlias = Any
"""A float; or, for a phi with several entries or at several times, an array."""


@dataclass(frozen=True)
class Level:
    """One level, sampled independently: phi on a grid, minus phi on a coarse grid if there is one.

    `mean` has the standard error `stderr`. `variance` and `kurtosis` are those of one sample. `cost` is
    the path-steps of all its `samples`. On the coarsest level of `expectation` with ``"gbm_etd"``, a sample may
    be the mean of an antithetic pair of paths. The four statistics have the shape of the result's value.
    """

    scheme: str
    steps: int
    coarse_scheme: str | None
    coarse_steps: int | None
    samples: int
    mean: Numbers
    stderr: Numbers
    variance: Numbers
    kurtosis: Numbers
    cost: int
    diverged: bool
