import numpy as np
import pytest
from truth import STOCK, call, scheme_mean, square

import sdelib
from sdelib import cubic_sde, weak_error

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


@pytest.mark.slow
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


def test_repeats_are_calls_in_a_row_with_one_generator():
    generator, other = np.random.default_rng(4), np.random.default_rng(4)
    singles, pooled = [run("mlmcl0", rng=generator)[0] for _ in range(3)], run("mlmcl0", repeats=3, rng=other)[0]
    assert repr(pooled.runs) == repr(tuple(singles)) and generator.random() == other.random()
    assert repr(run("mlmcl0", repeats=3, rng=pooled.seed)[0].runs) == repr(pooled.runs)


def test_repeats_share_the_budget_and_warn_once():
    with pytest.warns(sdelib.ConvergenceWarning, match="max_cost=1e\\+06") as caught:
        curve, _ = run("mlmc", rtol=1e-4, repeats=4, max_cost=1e6, rng=1)
    assert len(caught) == 1 and not curve.converged and curve.cost <= 1e6
    assert [single.cost for single in curve.runs] == pytest.approx([2.5e5] * 4, rel=0.05)


GBM, GBM_MEAN = sdelib.SDE(1.0, A=-1.0, B=0.5), float(np.exp(-1.75))


@pytest.mark.parametrize("estimator", ["mlmcsr", "trad"])
def test_errors_against_an_exact_mean(estimator, tmp_path):
    n = np.array([4, 8, 16])
    curve = sdelib.weak_error(GBM, square, "euler", steps=n, reference=GBM_MEAN, estimator=estimator, rng=1)
    assert (abs(curve.error - (GBM_MEAN - ((1 - 1 / n) ** 2 + 0.25 / n) ** n)) < 4 * curve.stderr).all()
    assert curve.converged and (curve.stderr <= 0.05 * curve.error).all() and abs(curve.order - 1) < 0.2
    assert (float(curve.reference), curve.reference_steps, curve.reference_bias) == (GBM_MEAN, 0, 0)
    curve.save(tmp_path / "curve.json")
    assert str(sdelib.load(tmp_path / "curve.json")) == str(curve) and "against the exact mean 0.1737" in str(curve)


@pytest.mark.parametrize("mean", [0, 1.05 * GBM_MEAN, np.array([0.2])])
def test_grids_that_agree_with_each_other_are_still_held_to_the_number(mean):
    curve = sdelib.weak_error(GBM, square, "gbm", steps=[2, 4], reference=mean, repeats=2, rng=1)
    assert (abs(curve.error - (mean - GBM_MEAN)) < 4 * curve.stderr).all() and curve.converged and not curve.notes


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@pytest.mark.parametrize("estimator", ["mlmc", "trad"])
def test_steps_that_diverge_spoil_no_finer_point_against_an_exact_mean(estimator):
    sde, steps = sdelib.SDE(9.0, F=lambda x: -(x**3)), [16, 32, 128, 256]
    with pytest.warns(sdelib.DivergenceWarning):
        curve = sdelib.weak_error(sde, square, "euler", steps=steps, reference=81 / 163, estimator=estimator, rng=1)
    assert curve.diverged.tolist() == [True, True, False, False]
    errors = [81 / 163 - sdelib.solve(sde, "euler", steps=n).final.item() ** 2 for n in steps[2:]]
    np.testing.assert_allclose(curve.error[2:], errors)


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_steps_beyond_the_stability_limit_spoil_no_finer_point_against_an_exact_mean():
    sde = sdelib.SDE(1.0, A=-50.0, g=lambda x: 10.0)
    with pytest.warns(sdelib.DivergenceWarning):
        curve = sdelib.weak_error(sde, square, "euler", steps=[8, 16, 32, 64, 128], reference=1.0, rng=1)
    assert curve.diverged.tolist() == [True, True, False, False, False]
    assert (abs(curve.error - (1 - 1 / (1 - 25 * curve.dt))) < 4 * curve.stderr)[2:].all()


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(reference=np.nan), "reference"),
        (dict(reference=np.ones(2)), "one number"),
        (dict(reference=1.0, reference_steps=64), "Leave reference_steps out"),
    ],
)
def test_an_exact_mean_that_cannot_be_one(options, message):
    with pytest.raises(ValueError, match=message):
        sdelib.weak_error(GBM, square, steps=[4, 8], **options)
