import numpy as np
import pytest
from truth import CALL_PRICE, GINZBURG_LANDAU, STOCK, call, ginzburg_landau, sde_mean, square

import sdelib
from sdelib import SDE, ConvergenceWarning, cubic_sde, expectation

methods = pytest.mark.parametrize("method", ["mlmc", "mlqmc"])
heavy_tails = pytest.mark.filterwarnings("ignore::sdelib.ConvergenceWarning")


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
