import itertools

import numpy as np
import pytest
from scipy import stats
from truth import increments

from sdelib._compiler.vectors.native import Closure, new_rows, routine
from sdelib._compiler.vectors.simd import LANES, ROW, Code
from sdelib._engine.noise import philox, stream_key


@pytest.mark.parametrize(
    "counter, key, output",  # From Random123's kat_vectors.
    [
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344", "a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox_known_answers(counter, key, output):
    counter, key, output = ([int(word, 16) for word in text.split()] for text in (counter, key, output))
    code, out = Code(), np.zeros((4, LANES), np.int64)
    for i, word in enumerate(
        philox.philox([code.constant(c, "i64") for c in counter], philox.keys_at(code.closure.word(1)))
    ):
        (code.arguments[0] + i * ROW).store(word)
    Closure(routine(str(code)), philox.round_keys(key))(out.ctypes.data)
    assert (output == out.T & 0xFFFFFFFF).all()


def test_normals_have_the_right_moments_and_tails():
    source, z = philox.normals(stream_key(1), 1.0), new_rows(2**15)
    cuts, blocks = np.array([1, 2, 3, 4, 4.5, 5]), 100
    counts, sums = np.zeros((2, len(cuts))), np.zeros(4)
    for block in range(blocks):
        source(z.ctypes.data, block, 0, len(z))
        far = z[abs(z) > 1]
        counts += [[(sign * far > cut).sum() for cut in cuts] for sign in (1, -1)]
        sums += [z.sum(), (z2 := z * z).sum(), (z2 * z).sum(), (z2 * z2).sum()]
    n = blocks * z.size
    assert (abs(sums / n - [0, 1, 0, 3]) < 4 * np.sqrt(np.array([1, 2, 15, 96]) / n)).all()
    assert (abs(counts - n * stats.norm.sf(cuts)) < 4 * np.sqrt(n * stats.norm.sf(cuts))).all()
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4


def test_radii_in_the_tail_have_more_than_32_bits():
    z = new_rows(2**16)
    philox.normals((1, 2), 1.0)(z.ctypes.data, 0, 0, len(z))
    cell = np.exp(-(z[:, :16] ** 2 + z[:, 16:] ** 2) / 2) * 2**32
    assert stats.kstest(cell[cell < 2**20] % 1, "uniform").pvalue > 1e-4


def test_paths_steps_components_levels_and_seeds_are_independent():
    z, other_seed = (increments(64, 3, 4096, rng=seed) * 8 for seed in (1, 2))
    levels = [new_rows(2**14), new_rows(2**14)]
    for level, out in enumerate(levels):
        philox.normals(stream_key(1, level), 1.0)(out.ctypes.data, 0, 0, len(out))
    pairs = [(z[lag:], z[:-lag]) for lag in (1, 16, 32)] + [(z[:, lag:], z[:, :-lag]) for lag in (1, 2)]
    for a, b in [*pairs, (z[..., 1:], z[..., :-1]), (z, other_seed), levels]:
        for f in (np.positive, np.square):
            assert abs(np.corrcoef(f(a).ravel(), f(b).ravel())[0, 1]) < 4 / np.sqrt(a.size)


def test_a_path_depends_on_the_seed_and_its_number_alone():
    np.testing.assert_array_equal(increments(5, 3, 7, rng=4), increments(5, 3, 70_000, rng=4, workers=3)[:7])


@pytest.mark.parametrize("block, first", [(0, 0), (2**29 + 5, 2**33 - 10), (7, 2**40)])
def test_the_streams_are_philox_and_box_muller_as_documented(block, first):
    def by_hand(counter):
        a, b, c, d = counter
        for k0, k1 in philox.round_keys((1, 2)).tolist():
            (high_a, low_a), (high_c, low_c) = divmod(a * 0xD2511F53, 2**32), divmod(c * 0xCD9E8D57, 2**32)
            a, b, c, d = high_c ^ b ^ k0, low_c, high_a ^ d ^ k1, low_a
        return a, b, c, d

    z, single = new_rows(21), new_rows(21, 1)
    philox.normals((1, 2), 1.0)(z.ctypes.data, block, first, 20)
    for row, p in itertools.product(range(20), range(16)):
        words = by_hand([*divmod((first + row) // 2, 2**32)[::-1], *divmod(block * 16 + p, 2**32)[::-1]])
        size, turn = words[2 * (row % 2) :][:2]
        point = (
            np.sqrt(-2 * np.log((size + 0.5) / 2**32))
            * (-1) ** turn
            * np.exp(1j * np.pi * (turn // 4 + 0.5 - 2**29) / 2**31)
        )
        expected = (point.imag, point.real) if turn & 2 else (point.real, point.imag)
        np.testing.assert_allclose(z[row, [p, p + 16]], expected, rtol=1e-12 if size >= 2**20 else 1e-4)
    for p in (3, 19):
        philox.normals((1, 2), 1.0, 1)(single.ctypes.data, block * 32 + p, first, 20)
        np.testing.assert_array_equal(single[:20, 0], z[:20, p])
