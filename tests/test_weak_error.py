import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from truth import MEANS, STOCK, call, scheme_mean, square

import sdelib
from sdelib import cubic_sde, weak_error
from sdelib._engine.moments import Moments
from sdelib._estimators.levels import allocate
from sdelib._results.fit import fit_order

ESTIMATORS = ["trad", "mlmc", "mlmcl0", "mlmcsr"]
CUBIC = cubic_sde()


def run(estimator, scheme="gbm_tamed", **options):
    reference = scheme if estimator == "mlmcsr" else "exp_tamed"
    curve = weak_error(
        CUBIC,
        square,
        scheme,
        estimator=estimator,
        reference=reference,
        steps=[8, 16, 32],
        reference_steps=512,
        **options,
    )
    return curve, np.array([scheme_mean(reference, 512) - scheme_mean(scheme, n) for n in curve.steps])


@pytest.mark.parametrize("scheme", ["gbm_tamed", "semi_tamed_euler"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_errors_match_quadrature_with_their_sign(estimator, scheme):
    curve, exact = run(estimator, scheme, rtol=0.01, rng=1)
    assert curve.converged and (curve.stderr <= 0.01 * curve.error).all()
    assert (abs(curve.error - exact) < 4 * curve.stderr).all()
    assert curve.cost == sum(level.cost for level in curve.levels)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_intervals_cover_about_95_percent(estimator):
    runs = [run(estimator, rtol=0.05, rng=seed) for seed in range(100)]
    z = np.array([(curve.error - exact) / curve.stderr for curve, exact in runs])
    orders, stderrs = np.array([curve.fit() for curve, _ in runs]).T
    assert 0.95 - 3 * 0.022 < (abs(z) < 1.96).mean() < 0.995
    assert orders.std() / stderrs.mean() == pytest.approx(1, abs=3 / np.sqrt(200))
    assert orders.mean() == pytest.approx(0.93, abs=0.03)  # The slope of the tabulated errors is 0.93.


def test_the_estimators_sample_what_the_paper_defines_and_cost_accordingly():
    curves = [run(estimator, atol=3e-7, rng=1)[0] for estimator in ESTIMATORS]
    assert [len(curve.levels) for curve in curves] == [7 + 1 + 2 + 3, 7 + 3, 7 + 2, 6]
    first = curves[2].levels[0]
    assert (first.scheme, first.coarse_scheme, first.steps, first.coarse_steps) == ("exp_tamed", "gbm_tamed", 8, 8)
    assert curves[0].cost > curves[1].cost > curves[2].cost > curves[3].cost


@pytest.mark.parametrize("row", [row for row in MEANS["schemes"] if row["steps"] in (8, 64)])
def test_sampled_means_of_the_schemes(row):
    values = sdelib.solve(CUBIC, row["scheme"], steps=row["steps"], paths=400_000, rng=1).final ** 2
    assert abs(values.mean() - row["mean"]) < 4 * stats.sem(values)


def test_diverged_levels_are_marked_and_get_one_block_only():
    with pytest.warns(sdelib.DivergenceWarning, match=r"steps=\[16, 32, 64\]"):
        curve = weak_error(cubic_sde(10), square, "semi_tamed_euler", steps=[16 * 2**k for k in range(7)], rng=1)
    assert curve.diverged.tolist() == [True] * 3 + [False] * 4 and not curve.converged
    np.testing.assert_array_equal(np.isnan(curve.error), curve.diverged)
    assert [level.samples for level in curve.levels if level.diverged] == [32] * 3
    assert curve.order == pytest.approx(1, abs=0.1)


def test_a_bounded_phi_does_not_hide_overflow():
    with pytest.warns(sdelib.DivergenceWarning):
        curve = weak_error(cubic_sde(x0=100), lambda x: x[0] > 0, "euler", steps=[16, 32], rng=1)
    assert curve.diverged.all() and np.isnan(curve.order)


@pytest.mark.parametrize("max_cost", [10, 1e4, 1e6])
def test_the_budget_is_kept(max_cost):
    with pytest.warns(sdelib.ConvergenceWarning, match="max_cost"):
        curve, _ = run("mlmc", rtol=1e-4, max_cost=max_cost, rng=1)
    assert not curve.converged and curve.cost <= max_cost


def test_an_exact_scheme_has_no_error_and_no_order():
    curve = weak_error(STOCK, call, steps=[2, 4, 8], rng=1)
    assert curve.converged and abs(curve.error).max() < 1e-12 and np.isnan(curve.order)


@given(st.floats(-1, 3), st.sampled_from([0.0, 1 / 64, 1 / 1024]))
def test_the_fit_allows_for_the_references_step(p, reference_dt):
    p, dt = p + (abs(p) < 0.01), 2.0 ** -np.arange(2, 6)
    error = dt**p - (reference_dt**p if reference_dt else 0)
    assert fit_order(dt, error, np.zeros((4, 4)), reference_dt, 0) == pytest.approx((p, 0), abs=1e-6)


def test_the_fit_converges_whatever_the_size_of_the_errors():
    dt = np.array([1 / 64, 1 / 128])
    for size in 10.0 ** np.random.default_rng(0).uniform(-100, 100, 500):
        assert fit_order(dt, size * (dt - 2.0**-15), np.zeros((2, 2)), 2.0**-15, 0)[0] == pytest.approx(1)


def test_allocation_is_giles_for_one_sum_and_feasible_for_several():
    variance, cost = np.array([4.0, 1.0, 0.1]), np.array([1.0, 3.0, 6.0])
    giles = np.sqrt(variance / cost) * np.sqrt(variance * cost).sum() / 0.01**2
    np.testing.assert_allclose(allocate(np.ones((1, 3)), variance, cost, np.array([0.01])), giles)
    weights, tolerance = np.triu(np.ones((3, 3))), np.array([0.01, 0.002, 1.0])
    n = allocate(weights, variance, cost, tolerance)
    np.testing.assert_allclose((weights @ (variance / n))[:2], tolerance[:2] ** 2, rtol=1e-3)


@given(st.lists(st.integers(1, 199), unique=True, max_size=8), st.sampled_from([0, 1e8]), st.randoms())
def test_moments_merge_in_any_grouping(cuts, offset, random):
    x = np.random.default_rng(0).exponential(size=200) + offset
    parts = [Moments.of(part[None]) for part in np.split(x, sorted(cuts))]
    while len(parts) > 1:
        random.shuffle(parts)
        parts.append(parts.pop() + parts.pop())
    merged, expected = parts[0], [x.mean(), x.var(ddof=1), stats.kurtosis(x, fisher=False)]
    np.testing.assert_allclose(np.ravel([merged.mean, merged.variance, merged.kurtosis]), expected, rtol=1e-6)


def test_giles_level_table():
    """As published in the reference pages of the R package mlmc, from a million paths."""
    mean = [10.225, 0.21300, 0.030142, 0.0056439, 0.0010348]
    variance, kurtosis = [161.40, 4.4386, 1.0682, 0.27167, 0.069123], [20.36, 12.85, 7.62, 6.31]
    table = sdelib.diagnose(STOCK, call, "euler", steps=[1, 4, 16, 64, 256], paths=10**6, rng=1)
    assert (abs(table.mean - mean) < 4 * np.sqrt(2) * table.stderr).all()
    assert (abs(table.variance / variance - 1) < 4 * np.sqrt(2 * (table.kurtosis - 1) / 1e6)).all()
    np.testing.assert_allclose(table.kurtosis[1:], kurtosis, rtol=0.1)
    assert table.consistency.max() < 1.3 and table.cost.tolist() == [1, 5, 20, 80, 320]
    assert (table.beta, table.gamma) == pytest.approx((1, 1), abs=0.02)
