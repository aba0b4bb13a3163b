import math
import pickle

import numpy as np
import pytest
import scipy.stats
from scipy import stats
from truth import MEANS

import sdelib
from sdelib import SDE, cubic_sde, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")  # The steps are too large on purpose.


@pytest.mark.parametrize("T", [0.1, 0.7, np.pi, 1e-7, 123.456])
def test_an_awkward_dt_takes_exactly_its_steps(T):
    result = solve(SDE(1, T=T), dt=T / 11, save_every=1)
    assert (result.steps, len(result.t), result.t[-1]) == (11, 12, T)


def test_save_every_keeps_the_start_each_kth_state_and_the_end():
    every, some = (solve(cubic_sde(3), steps=7, paths=40, save_every=k, rng=1) for k in (1, 3))
    np.testing.assert_array_equal(some.x, every.x[:, [0, 3, 6, 7]])
    np.testing.assert_allclose(some.t, np.array([0, 3, 6, 7]) / 7)
    np.testing.assert_array_equal(some.final, solve(cubic_sde(3), steps=7, paths=40, rng=1).final)


CUBIC = cubic_sde()


@pytest.mark.parametrize("row", [row for row in MEANS["schemes"] if row["steps"] in (8, 64)])
def test_sampled_means_of_the_schemes(row):
    values = sdelib.solve(CUBIC, row["scheme"], steps=row["steps"], paths=400_000, rng=1).final ** 2
    assert abs(values.mean() - row["mean"]) < 4 * stats.sem(values)


@pytest.mark.parametrize("scheme", [None, "euler", "gbm_etd"])
@pytest.mark.parametrize("x0, track", [(1.0, []), (stats.norm(), [sdelib.minimum(np.sum)])])
def test_kept_noise_replays_the_run(scheme, x0, track):
    sde, options = sdelib.SDE(x0, A=-50, g=lambda x: 1.0), {"steps": 32, "paths": 70, "track": track}
    run = sdelib.solve(sde, scheme, keep_noise=True, rng=1, **options)
    assert run.scheme == (scheme or "gbm_etd") and run.dW.shape == (70, 32, 1)
    for again in (
        sdelib.solve(sde, run.scheme, rng=1, **options),
        sdelib.solve(sde, scheme, dW=pickle.loads(pickle.dumps(run.dW.copy())), track=track),
        sdelib.solve(sde, scheme, dW=run.dW.tolist(), rng=run.seed, track=track),
    ):
        np.testing.assert_array_equal(again.final, run.final)
        np.testing.assert_array_equal(again.tracked, run.tracked)
    assert type(run.dW.sum(axis=1)) is np.ndarray and isinstance(run.dW.sum(), float)


@pytest.mark.parametrize(
    "coarsen",
    [
        lambda dW: dW.reshape(10, 100, 2, 1).sum(axis=2),
        lambda dW: dW[:, ::2] + dW[:, 1::2],
        lambda dW: np.add.reduceat(dW, range(0, 200, 4), axis=1),
    ],
)
@pytest.mark.parametrize("kept", [True, False])
def test_summed_increments_keep_their_random_starts(coarsen, kept):
    sde = sdelib.SDE(scipy.stats.uniform(0, 2), F=np.sin, g=lambda x: 0.3)
    dW = np.random.default_rng(1).normal(0, 200**-0.5, (10, 200, 1))
    fine = sdelib.solve(sde, keep_noise=True, **({"steps": 200, "paths": 10, "rng": 5} if kept else {"dW": dW}))
    np.testing.assert_allclose(sdelib.solve(sde, dW=coarsen(fine.dW if kept else dW)).final, fine.final, atol=0.02)


def test_every_result_with_an_exit_time_says_how_many_paths_had_not_left():
    sde, phi = sdelib.SDE(0.0, g=lambda x: 1.0), lambda x, top, tau: tau
    options = {"track": [sdelib.maximum(lambda x: x[0]), sdelib.exit_time(lambda x: 1 - x[0])], "rng": 1}
    for result in (
        sdelib.solve(sde, steps=16, paths=4096, **options),
        sdelib.expectation(sde, phi, **options),
        sdelib.weak_error(sde, phi, steps=[4, 8], atol=0.01, **options),
        sdelib.diagnose(sde, phi, steps=[4, 8], **options),
    ):
        assert result.not_exited == pytest.approx([math.erf(0.5**0.5)], abs=4 * 0.0073)
        assert f"{100 * result.not_exited[0]:.3g}% of the paths had not left" in repr(result)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: sdelib.solve(sdelib.cubic_sde(), dt=1e-12), "too long.*1e.10 steps"),
        (lambda: sdelib.solve(sdelib.cubic_sde(), steps=10**9, paths=10**6), "too long.*1e.14"),
        (lambda: sdelib.expectation(sdelib.cubic_sde(), np.sum, times=np.linspace(0, 1, 10**6)), "times.*100,000"),
        (lambda: sdelib.cubic_sde(10**7), "d must.*4,194,304"),
        (lambda: sdelib.SDE(np.zeros(10**7)), "size of x0.*4,194,304"),
        (lambda: sdelib.scheme_expectation(sdelib.cubic_sde(), np.sum, steps=10**12), "steps.*10,000,000"),
    ],
)
def test_what_would_never_end_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
