"""A level's variance by importance sampling, for one Brownian motion that drives a linear noise.

With the noise b X dW, the square of a difference in |X|^2 grows like exp(4 b W). So its mean comes from paths that end
near W = 4b, which plain sampling meets once in 30,000 times at b = 1. Here W ends anywhere up to there, and each path
has a weight.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

SHIFTS = np.linspace(0, 4, 5)
"""Of the end of W, in units of b. The first is no shift, so that no weight exceeds their number."""


def tilted_variance(solve: Callable[..., Any], b: float, steps: int, paths: int, seed: int) -> float:
    """Of |Y|^2 on `steps` steps less that on half as many. `solve(dW=...)` gives the paths up to time one."""
    shifts = b * SHIFTS
    dW = np.random.default_rng(seed).normal(0, steps**-0.5, (paths, steps, 1))
    dW += shifts[np.arange(paths) % len(shifts), None, None] / steps
    weights = 1 / np.exp(dW.sum(axis=1) * shifts - shifts**2 / 2).mean(axis=1)
    fine, coarse = ((solve(dW=w).final ** 2).sum(axis=1) for w in (dW, dW[:, ::2] + dW[:, 1::2]))
    difference = fine - coarse
    return float(np.mean(weights * (difference - np.mean(weights * difference)) ** 2))
