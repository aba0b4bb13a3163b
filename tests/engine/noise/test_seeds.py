import numpy as np
import pytest
from truth import increments

import sdelib


@pytest.mark.parametrize("rng", [None, 7, np.random.default_rng(3), np.random.SeedSequence(3), np.random.PCG64(3)])
def test_the_recorded_seed_repeats_the_run(rng):
    first = sdelib.solve(sdelib.cubic_sde(), steps=4, paths=5, rng=rng)
    np.testing.assert_array_equal(first.final, sdelib.solve(sdelib.cubic_sde(), steps=4, paths=5, rng=first.seed).final)


def test_a_generator_means_what_its_seed_means_and_moves_on():
    generator = np.random.default_rng(5)
    np.testing.assert_array_equal(increments(2, 1, 3, rng=5), increments(2, 1, 3, rng=generator))
    assert (increments(2, 1, 3, rng=5) != increments(2, 1, 3, rng=generator)).all()
