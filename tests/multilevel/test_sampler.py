import tracemalloc

import numpy as np
import pytest
from truth import square

import sdelib

SDE = sdelib.SDE(
    [1, 0.5], A=[[-1, 1], [0, -2]], B=0.3, F=lambda x: -(x**3), g=lambda x: np.sin(x) / 5, noise="diagonal"
)


def test_an_estimator_stores_neither_paths_nor_increments():
    sdelib.diagnose(SDE, square, steps=[2], paths=2)
    for steps, paths in ((2, 5_000_000), (500_000, 32)):  # Storing either would take more than 40 MB.
        tracemalloc.start()
        sdelib.diagnose(SDE, square, steps=[steps], paths=paths, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8e6


@pytest.mark.slow
def test_neither_does_it_with_tracking_or_many_times():
    track, times = [sdelib.minimum(np.sum), sdelib.integral(square)], np.linspace(0, 1, 101)
    for run in (
        lambda n: sdelib.diagnose(SDE, lambda x, a, b: a + b, steps=[n // 2, n], track=track, paths=32, workers=1),
        lambda n: sdelib.expectation(SDE, square, times=times, atol=n**-0.5 / 5, workers=1, rng=1),
    ):
        run(4)
        tracemalloc.start()
        run(100_000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 12e6
