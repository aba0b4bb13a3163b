import numpy as np
import pytest
from matplotlib.figure import Figure
from truth import CALL_PRICE, GINZBURG_LANDAU, STOCK, call, ginzburg_landau, sde_mean, square

import sdelib
from sdelib import SDE, ConvergenceWarning, cubic_sde, expectation

methods = pytest.mark.parametrize("method", ["mlmc", "mlqmc"])
heavy_tails = pytest.mark.filterwarnings("ignore::sdelib.ConvergenceWarning")


@pytest.mark.slow
@heavy_tails
@methods
@pytest.mark.parametrize(
    "sde, phi, scheme, exact, rtol",
    [
        (cubic_sde(), square, "gbm_tamed", sde_mean(), 3e-3),
        (cubic_sde(4), square, "gbm_tamed", sde_mean(4, noise="diagonal"), 5e-3),
        (ginzburg_landau(2), square, "gbm_strang", GINZBURG_LANDAU[2], 3e-2),
        (STOCK, call, "euler", CALL_PRICE, 3e-3),
    ],
    ids=["cubic 1", "cubic 4", "Ginzburg-Landau", "call"],
)
def test_the_rms_error_meets_the_tolerance(sde, phi, scheme, exact, rtol, method):
    results = [expectation(sde, phi, scheme, method=method, rtol=rtol, rng=seed) for seed in range(40)]
    assert all(result.converged for result in results)
    rms = np.sqrt(np.mean([(result.value / exact - 1) ** 2 for result in results]))
    assert 0.1 < rms / rtol < 1 + 3 / np.sqrt(2 * 40)
    assert np.mean([low < exact < high for low, high in (result.interval() for result in results)]) >= 0.85


@pytest.mark.slow
@heavy_tails
@pytest.mark.parametrize("scheme", ["gbm_tamed", "gbm_strang"])
@pytest.mark.parametrize("sigma", [2, 4])
def test_ginzburg_landau(sigma, scheme):
    result = expectation(ginzburg_landau(sigma), square, scheme, rtol=0.03, rng=1)
    assert result.converged and result.value == pytest.approx(GINZBURG_LANDAU[sigma], rel=4 * 0.03)


@methods
@pytest.mark.parametrize("max_cost", [10, 1e5])
def test_the_budget_is_kept(method, max_cost):
    with pytest.warns(ConvergenceWarning, match="max_cost"):
        result = expectation(cubic_sde(), square, method=method, rtol=1e-6, max_cost=max_cost, rng=1)
    assert not result.converged and result.cost <= max_cost


@pytest.mark.slow
@methods
def test_zero_values_and_zero_variances(method):
    options = {"method": method, "rng": 1}
    for result, value in [
        (expectation(cubic_sde(x0=0), square, **options), 0),
        (expectation(cubic_sde(), lambda x: 3, **options), 3),
        (expectation(SDE(1.0, A=-1), lambda x: x, "euler", **options), np.exp(-1)),
    ]:
        assert result.converged and result.stderr == 0 and result.value == pytest.approx(value, rel=0.01)
    noise = SDE(0.0, g=lambda x: 1)
    assert abs(expectation(noise, lambda x: x, atol=0.01, **options).value) < 0.04
    with pytest.warns(ConvergenceWarning, match="Give an atol"):
        result = expectation(noise, lambda x: x, rtol=1e-4, **options)
    assert not result.converged and result.cost < 1e8
    with pytest.warns(ConvergenceWarning, match="one value"):
        assert not expectation(noise, lambda x: x > 9, **options).converged


def test_paths_that_diverge_on_every_grid_give_no_number():
    with pytest.warns(sdelib.DivergenceWarning, match="all coarser grids"):
        result = expectation(SDE(2.0, F=np.square), square, "euler", rng=1)
    assert np.isnan(result.value) and not result.converged


def test_sobol_points_save_most_of_the_work():
    plain, quasi = (
        expectation(cubic_sde(), square, "gbm_strang", method=m, rtol=2e-4, rng=1) for m in ("mlmc", "mlqmc")
    )
    assert quasi.cost < plain.cost / 10


def test_every_entry_meets_its_own_relative_tolerance():
    powers = np.arange(1, 4)
    result = sdelib.expectation(STOCK, lambda x: x[0] ** powers, "euler", rtol=3e-3, rng=1)
    exact = 100.0**powers * np.exp(0.05 * powers + 0.02 * powers * (powers - 1))
    np.testing.assert_allclose(result.value, exact, rtol=9e-3, strict=True)
    assert (np.hypot(result.stderr, result.bias) <= 3e-3 * result.value).all()
    np.testing.assert_allclose(sum(level.mean for level in result.levels), result.value)
    low, high = result.interval(0.999)
    assert (low < exact).all() and (exact < high).all()


def test_shapes():
    shape = lambda phi, **options: np.shape(sdelib.expectation(STOCK, phi, rng=1, **options).bias)
    assert shape(lambda x: x) == () and shape(lambda x: [x[0], 1]) == (2,)
    assert shape(square, times=[0.5]) == (1,) and shape(lambda x: [x[0], 1], times=[0, 0.5, 1]) == (3, 2)


def test_an_entry_that_cannot_be_told_from_zero_does_not_hold_up_the_others():
    sde = sdelib.SDE(0.0, g=lambda x: 1.0)
    with pytest.warns(sdelib.ConvergenceWarning, match="In 1 of 2 entries.*Give an atol"):
        result = sdelib.expectation(sde, lambda x: [x[0], x @ x], rtol=2e-3, max_cost=1e8, rng=1)
    assert not result.converged and result.stderr[1] < 2e-3 and result.value[1] == pytest.approx(1, abs=6e-3)


def test_one_entry_that_never_varies_is_in_doubt():
    with pytest.warns(sdelib.ConvergenceWarning, match="In 1 of 3 entries, phi took one value"):
        sdelib.expectation(STOCK, lambda x: [x[0], x[0] > 1e4, 1], atol=0.1, rng=1)


def test_a_curve_is_drawn_in_the_order_of_time_with_its_band():
    result = sdelib.expectation(STOCK, lambda x: [x[0], 2 * x[0]], times=[1, 0, 0.5], rng=1)
    ax = result.plot(Figure().subplots())
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [[0, 0.5, 1], result.value[[1, 2, 0], 1]])
    assert len(ax.collections) == 2 and "time  entry" in repr(result)
