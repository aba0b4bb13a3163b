import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from truth import increments, square

import sdelib
from sdelib._compiler.vectors import trigonometric
from sdelib._compiler.vectors.native import Closure, Control, new_rows, routine
from sdelib._compiler.vectors.simd import LANES, ROW, Code
from sdelib._engine import noise, quantile, quasi
from sdelib._engine.march import Walk
from sdelib._engine.model import Model


def on_vectors(function, x):
    """Apply a function of SIMD values to each number of x."""
    code = Code()
    at, count, *_ = code.arguments
    code.loop(0, count, lambda i: (at + i * ROW).store(function((at + i * ROW).load())))
    data = np.resize(x, -(-len(x) // LANES) * LANES)
    Closure(routine(str(code)))(data.ctypes.data, len(data) // LANES)
    return data[: len(x)]


def assert_within_ulps(actual, expected, ulps):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(actual[~finite], expected[~finite])
    assert (abs(actual[finite] - expected[finite]) / np.spacing(abs(expected[finite]))).max() <= ulps


def test_cos_sin_and_the_normal_quantile():
    x = np.linspace(-np.pi / 4, np.pi / 4, 100_000)
    for k, function in enumerate((np.cos, np.sin)):
        assert_within_ulps(on_vectors(lambda v, k=k: trigonometric.cos_sin(v)[k], x), function(x), 2)
    u = (np.floor(2 ** np.linspace(0, 51, 100_000)) - 0.5) / 2**52
    u = np.concatenate([u, 1 - u])
    assert_within_ulps(on_vectors(quantile.normal_quantile, u), special.ndtri(u), 16)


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
        noise.philox([code.constant(c, "i64") for c in counter], noise.keys_at(code.closure.word(1)))
    ):
        (code.arguments[0] + i * ROW).store(word)
    Closure(routine(str(code)), noise.round_keys(key))(out.ctypes.data)
    assert (output == out.T & 0xFFFFFFFF).all()


def test_normals_have_the_right_moments_and_tails():
    source, z = noise.normals(noise.stream_key(1), 1.0), new_rows(2**15)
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
    noise.normals((1, 2), 1.0)(z.ctypes.data, 0, 0, len(z))
    cell = np.exp(-(z[:, :16] ** 2 + z[:, 16:] ** 2) / 2) * 2**32
    assert stats.kstest(cell[cell < 2**20] % 1, "uniform").pvalue > 1e-4


def test_paths_steps_components_levels_and_seeds_are_independent():
    z, other_seed = (increments(64, 3, 4096, rng=seed) * 8 for seed in (1, 2))
    levels = [new_rows(2**14), new_rows(2**14)]
    for level, out in enumerate(levels):
        noise.normals(noise.stream_key(1, level), 1.0)(out.ctypes.data, 0, 0, len(out))
    pairs = [(z[lag:], z[:-lag]) for lag in (1, 16, 32)] + [(z[:, lag:], z[:, :-lag]) for lag in (1, 2)]
    for a, b in [*pairs, (z[..., 1:], z[..., :-1]), (z, other_seed), levels]:
        for f in (np.positive, np.square):
            assert abs(np.corrcoef(f(a).ravel(), f(b).ravel())[0, 1]) < 4 / np.sqrt(a.size)


def test_a_path_depends_on_the_seed_and_its_number_alone():
    np.testing.assert_array_equal(increments(5, 3, 7, rng=4), increments(5, 3, 70_000, rng=4, workers=3)[:7])


@pytest.mark.parametrize("rng", [None, 7, np.random.default_rng(3), np.random.SeedSequence(3), np.random.PCG64(3)])
def test_the_recorded_seed_repeats_the_run(rng):
    first = sdelib.solve(sdelib.cubic_sde(), steps=4, paths=5, rng=rng)
    np.testing.assert_array_equal(first.final, sdelib.solve(sdelib.cubic_sde(), steps=4, paths=5, rng=first.seed).final)


def test_a_generator_means_what_its_seed_means_and_moves_on():
    generator = np.random.default_rng(5)
    np.testing.assert_array_equal(increments(2, 1, 3, rng=5), increments(2, 1, 3, rng=generator))
    assert (increments(2, 1, 3, rng=5) != increments(2, 1, 3, rng=generator)).all()


@given(st.integers(1, 40), st.integers(1, 9), st.integers(2, 7), st.integers(0, 70))
def test_the_coarse_path_takes_the_summed_fine_increments(m, coarse, ratio, start):
    sde = sdelib.SDE(np.ones(m), B=0.5, F=lambda x: -np.roll(x, 1), noise="diagonal")
    model, euler, fine = Model(sde, square), sdelib.SCHEMES["euler"], coarse * ratio
    legs = [(model.step(euler, n), n) for n in (fine, coarse)]
    walk = Walk.of(sde, legs, noise.PseudoRandom(noise.stream_key(3)), model.observer())
    dW = increments(fine, m, start + 5, rng=3)[start:]
    paths = dW, dW.reshape(5, coarse, ratio, m).sum(axis=2)
    expected = [(sdelib.solve(sde, "euler", dW=w).final ** 2).sum(axis=1).mean() for w in paths]
    np.testing.assert_allclose(
        walk.moments(range(start, start + 5), range(1), Control()).mean[0, [1, 3]], expected, rtol=1e-10
    )


def bridged(steps, m, points, replicates=1, T=2.0):
    source, rows = quasi.QuasiRandom((1, 2)).bind(steps, m, T, range(points)), new_rows(steps * m + 1)
    blocks = []
    for replicate, first in itertools.product(range(replicates), range(0, points, LANES)):
        source(rows.ctypes.data, (replicate * quasi.REPLICATE_STRIDE + first) // LANES, 0, steps * m)
        blocks.append(rows[:-1].T.copy())
    return np.concatenate(blocks) / np.sqrt(T / steps)


@pytest.mark.parametrize("steps, m", [(8, 1), (6, 3), (16, 40), (2, 301)])
def test_bridged_increments_are_independent_standard_normals(steps, m):
    z = bridged(steps, m, 1024, quasi.REPLICATES)
    assert abs(z.mean(axis=0)).max() < 5 / np.sqrt(len(z))
    # Some pairs of late Sobol coordinates are worse than random, so judge by the spread between scrambles.
    gaps = np.array([part.T @ part / len(part) - np.eye(steps * m) for part in np.split(z, quasi.REPLICATES)])
    stderr = np.maximum(stats.sem(gaps), np.sqrt((1 + np.eye(steps * m)) / len(z)))
    assert abs(gaps.mean(axis=0) / stderr).max() < 7


def test_scrambling_keeps_sobols_net():
    u = special.ndtr(bridged(1, 2, 1024))
    for k in range(11):
        assert (np.histogram2d(*u.T, bins=[2**k, 2 ** (10 - k)], range=[(0, 1)] * 2)[0] == 1).all()


def test_sobols_generators_are_those_that_scipy_walks_to():
    engine = stats.qmc.Sobol(quasi.DIMENSIONS, scramble=False, bits=32)
    point = engine.fast_forward(2**15 - 1).random(1)[0]
    assert [int(f"{digits:032b}"[::-1], 2) / 2**32 for digits in quasi._directions(32)[14]] == point.tolist()


@pytest.mark.parametrize("block, first", [(0, 0), (2**29 + 5, 2**33 - 10), (7, 2**40)])
def test_the_streams_are_philox_and_box_muller_as_documented(block, first):
    def philox(counter):
        a, b, c, d = counter
        for k0, k1 in noise.round_keys((1, 2)).tolist():
            (high_a, low_a), (high_c, low_c) = divmod(a * 0xD2511F53, 2**32), divmod(c * 0xCD9E8D57, 2**32)
            a, b, c, d = high_c ^ b ^ k0, low_c, high_a ^ d ^ k1, low_a
        return a, b, c, d

    z, single = new_rows(21), new_rows(21, 1)
    noise.normals((1, 2), 1.0)(z.ctypes.data, block, first, 20)
    for row, p in itertools.product(range(20), range(16)):
        words = philox([*divmod((first + row) // 2, 2**32)[::-1], *divmod(block * 16 + p, 2**32)[::-1]])
        size, turn = words[2 * (row % 2) :][:2]
        point = (
            np.sqrt(-2 * np.log((size + 0.5) / 2**32))
            * (-1) ** turn
            * np.exp(1j * np.pi * (turn // 4 + 0.5 - 2**29) / 2**31)
        )
        expected = (point.imag, point.real) if turn & 2 else (point.real, point.imag)
        np.testing.assert_allclose(z[row, [p, p + 16]], expected, rtol=1e-12 if size >= 2**20 else 1e-4)
    for p in (3, 19):
        noise.normals((1, 2), 1.0, 1)(single.ctypes.data, block * 32 + p, first, 20)
        np.testing.assert_array_equal(single[:20, 0], z[:20, p])
