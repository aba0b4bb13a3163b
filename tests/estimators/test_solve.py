import pickle

import numpy as np
import pytest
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
    assert run.scheme == (scheme or "gbm_tamed") and run.dW.shape == (70, 32, 1)
    for again in (
        sdelib.solve(sde, run.scheme, rng=1, **options),
        sdelib.solve(sde, scheme, dW=pickle.loads(pickle.dumps(run.dW.copy())), track=track),
        sdelib.solve(sde, scheme, dW=run.dW.tolist(), rng=run.seed, track=track),
    ):
        np.testing.assert_array_equal(again.final, run.final)
        np.testing.assert_array_equal(again.tracked, run.tracked)
    assert type(2 * run.dW) is np.ndarray and isinstance(run.dW.sum(), float)
