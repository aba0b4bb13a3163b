import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats
from truth import square

import sdelib
from sdelib import SDE, expectation, solve

COVARIANCE = [[4e6, -1.0], [-1.0, 1e-6]]


def starts(sde, paths=20_000, **options):
    return solve(sde, "euler", steps=1, paths=paths, save_every=1, rng=1, **options).x[:, 0]


def test_each_component_has_its_own_law_and_is_independent_of_the_noise():
    laws = [stats.norm(1, 0.2), stats.gamma(2), stats.Uniform(a=3, b=4)]
    run = solve(SDE([*laws, 7], g=lambda x: 1, noise="diagonal"), steps=1, paths=20_000, save_every=1, rng=1)
    x0 = run.x[:, 0]
    assert all(stats.kstest(x, law.cdf).pvalue > 1e-3 for x, law in zip(x0.T, laws)) and (x0[:, 3] == 7).all()
    assert abs(np.corrcoef(np.hstack([x0[:, :3], run.final - x0]).T) - np.eye(7)).max() < 0.03


def test_a_multivariate_normal_in_mixed_units():
    x0 = starts(SDE(stats.multivariate_normal([1, 2], stats.Covariance.from_cholesky(np.linalg.cholesky(COVARIANCE)))))
    np.testing.assert_allclose(np.cov(x0.T), COVARIANCE, rtol=0.06)


def test_a_start_depends_on_the_paths_number_alone_and_leaves_its_increments_alone():
    sde = SDE(stats.poisson(3), g=np.cos)
    np.testing.assert_array_equal(starts(sde, 70), starts(pickle.loads(pickle.dumps(sde)), 200_000, workers=2)[:70])
    kept = (solve(e, steps=4, keep_noise=True, rng=1).dW for e in (sde, dataclasses.replace(sde, x0=0.0)))
    np.testing.assert_array_equal(*kept)


@pytest.mark.parametrize("method", ["mlmc", "mlqmc"])
def test_both_legs_share_a_start(method):
    sde = SDE(stats.lognorm(0.5), A=-1, g=lambda x: 1)
    result = expectation(sde, square, "euler", method=method, atol=2e-3, rng=1)
    assert result.value == pytest.approx(np.exp(-1.5) + (1 - np.exp(-2)) / 2, abs=6e-3)
    assert result.levels[-1].variance < 0.01


def test_sobol_points_serve_the_start_too():
    sde = SDE(stats.uniform(0, 10), g=lambda x: 1)
    base = expectation(sde, square, method="mlqmc", atol=2e-3, rng=1).levels[0]
    assert base.stderr < 0.05 * np.sqrt(base.variance / base.samples)


@pytest.mark.parametrize("law", [stats.norm(1, 0.2), stats.poisson(2)])
def test_the_exact_solvers_average_over_the_start(law):
    sde = SDE(law, A=-1, B=1)
    assert sdelib.kolmogorov_expectation(sde, square) == pytest.approx(law.moment(2) / np.e, rel=1e-6)
    assert sdelib.scheme_expectation(sde, square, "euler", steps=2) == pytest.approx(law.moment(2) * 0.5625, rel=1e-6)


def test_given_starts():
    x0 = np.random.default_rng(0).normal(size=(100_000, 2))
    run = solve(SDE([0, 0], A=[[-1, 0], [0, 2]]), x0=x0, steps=3, save_every=3)
    np.testing.assert_allclose(run.x, np.stack([x0, x0 * np.exp([-1, 2])], axis=1), rtol=1e-13)


def test_the_scheme_is_checked_on_the_given_starts():
    sde = SDE(0.1, F=lambda x: -x)
    solve(sde, "gbm_tamed", steps=50)
    with pytest.warns(sdelib.AccuracyWarning, match="taming"):
        solve(sde, "gbm_tamed", x0=np.linspace(0, 1e4, 1000)[:, None], steps=50)
    run = solve(sde, x0=np.linspace(0, 1e4, 1000)[:, None], steps=50)
    assert run.final[-1, 0] == pytest.approx(1e4 / np.e, rel=1e-3)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: solve(SDE(1.0), x0=np.ones(5), steps=2), r"shape \(5,\).*x0\[:, None\]"),
        (lambda: solve(SDE([1, 1]), x0=np.ones((2, 5)), steps=2), "with d=2"),
        (lambda: solve(SDE(1.0), x0=np.ones((5, 1)), paths=4, steps=2), r"\(paths, d\) is \(4, 1\)"),
        (lambda: solve(SDE(1.0, bounds=(0, 2)), x0=[[1], [3]], steps=2), r"x0\[1, 0\] is 3, outside"),
        (lambda: solve(SDE(1.0), x0=stats.norm(), steps=2), "Pass a distribution to SDE"),
        (lambda: SDE(stats.dirichlet([1, 2])), "dirichlet.* quantiles are not known"),
        (lambda: SDE(stats.gamma), "with its parameters"),
        (lambda: SDE(stats.norm(0, -1)), "Check its parameters"),
        (lambda: SDE(stats.norm(1), bounds=(0, None)), "reaches outside its bounds"),
    ],
)
def test_bad_starts_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_the_papers_equation_takes_a_distribution_for_all_components_or_for_each():
    one, each = (starts(sdelib.cubic_sde(3, x0=x0), 100) for x0 in (stats.norm(0, 0.1), [stats.norm(0, 0.1)] * 3))
    np.testing.assert_array_equal(one, each)
    assert one.shape == (100, 3) and np.unique(one).size == 300
