"""Stands for book.kit in the browser: the exercises' checks, and a plot that the page draws."""

import json

import numpy as np
import page
from numpy.typing import ArrayLike

from book.kit.exercises import *  # noqa: F403


def plot_errors(dt: ArrayLike, curves: dict[str, tuple[ArrayLike, ArrayLike]]) -> None:
    """Draw each curve's errors and standard errors against the step."""
    listed = lambda values: [float(x) if np.isfinite(x) else None for x in np.broadcast_to(values, np.shape(dt))]
    drawn = [dict(name=str(name), y=listed(np.abs(y)), stderr=listed(stderr)) for name, (y, stderr) in curves.items()]
    page.post("plot", json.dumps({"dt": listed(dt), "curves": drawn}))
