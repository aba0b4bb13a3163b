import itertools

import numpy as np
import pytest
from scipy import special, stats

from sdelib._compiler.vectors.native import new_rows
from sdelib._compiler.vectors.simd import LANES
from sdelib._engine.noise import Source, sobol


def bridged(steps, m, points, replicates=1, T=2.0, **options):
    source = sobol.QuasiRandom((1, 2), **options).bind(steps, m, T, range(points), LANES)
    rows = new_rows(steps * m + 1)
    blocks = []
    for replicate, first in itertools.product(range(replicates), range(0, points, LANES)):
        source(rows.ctypes.data, (replicate * Source.MOST_PATHS + first) // LANES, 0, steps * m)
        blocks.append(rows[:-1].T.copy())
    return np.concatenate(blocks) / np.sqrt(T / steps)


@pytest.mark.parametrize("steps, m", [(8, 1), (6, 3), (16, 40), (2, 301)])
def test_bridged_increments_are_independent_standard_normals(steps, m):
    z = bridged(steps, m, 1024, sobol.REPLICATES)
    assert abs(z.mean(axis=0)).max() < 5 / np.sqrt(len(z))
    # Some pairs of late Sobol coordinates are worse than random, so judge by the spread between scrambles.
    gaps = np.array([part.T @ part / len(part) - np.eye(steps * m) for part in np.split(z, sobol.REPLICATES)])
    stderr = np.maximum(stats.sem(gaps), np.sqrt((1 + np.eye(steps * m)) / len(z)))
    assert abs(gaps.mean(axis=0) / stderr).max() < 7


def test_scrambling_keeps_sobols_net():
    u = special.ndtr(bridged(1, 2, 1024))
    for k in range(11):
        assert (np.histogram2d(*u.T, bins=[2**k, 2 ** (10 - k)], range=[(0, 1)] * 2)[0] == 1).all()


def test_sobols_generators_are_those_that_scipy_walks_to():
    engine = stats.qmc.Sobol(sobol.DIMENSIONS, scramble=False, bits=32)
    point = engine.fast_forward(2**15 - 1).random(1)[0]
    assert [int(f"{digits:032b}"[::-1], 2) / 2**32 for digits in sobol._directions(15)[14]] == point.tolist()


@pytest.mark.parametrize("steps, m", [(2, 1), (8, 3), (64, 1)])
def test_principal_components_are_the_eigenvectors_of_brownian_motion(steps, m):
    plain, rotated = (bridged(steps, m, 512, principal=flag) for flag in (False, True))
    Q = np.linalg.lstsq(plain, rotated)[0]
    np.testing.assert_allclose(Q.T @ Q, np.eye(steps * m), atol=1e-10)  # So the law is the bridge's.
    t = np.arange(1, steps + 1)
    values, vectors = np.linalg.eigh(np.minimum.outer(t, t))
    scores = rotated[:, ::m].cumsum(axis=1) @ vectors / np.sqrt(values)
    # Each score is one coordinate of the net, so it has one point in each of 512 strata.
    assert (np.sort(np.floor(512 * special.ndtr(scores)), axis=0) == np.arange(512)[:, None]).all()
