import numpy as np
import pytest
from matplotlib.figure import Figure

import sdelib
from sdelib import SCHEMES, SDE, cubic_sde, strong_error

STEPS = [16, 32, 64, 128]
LEVY = SDE([0, 0], g=lambda x: [1, x[0]], noise="diagonal")


def test_eulers_error_on_a_geometric_brownian_motion_is_as_in_closed_form():
    """The two paths are products of independent factors, whose second moments are known."""
    n, b = np.array([3, 8, 20]), 0.5
    result = strong_error(SDE(1.0, B=b), "euler", steps=n, reference="gbm", reference_steps=120, paths=50_000, rng=1)
    exact = np.sqrt(np.exp(b * b) - (1 + b * b / n) ** n)
    assert (abs(result.error - exact) < 4 * result.stderr).all() and (result.stderr < 0.02 * exact).all()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["milstein", "gbm_milstein"])
@pytest.mark.parametrize(
    "sde, order",
    [
        (cubic_sde(1, 0.5, 1.0), 1),
        (SDE([1, 0.5], B=0.3, g=np.cos, noise="diagonal", correlation=[[1, 0.7], [0.7, 1]]), 1),
        (SDE([1, 0.5], B=[[0, 0.4], [-0.2, 0.1]], g=lambda x: np.sin(x[::-1]) / 2, noise="scalar"), 1),
        (LEVY, 0.5),
    ],
)
def test_milstein_schemes_have_the_order_that_they_declare(scheme, sde, order):
    assert SCHEMES[scheme].strong_order_for(sde) == order and SCHEMES[scheme].strong_order == 0.5
    result = strong_error(sde, scheme, steps=STEPS, reference="gbm_strang", paths=20_000, rng=1)
    assert result.order == pytest.approx(order, abs=0.12) and result.order_stderr < 0.04


@pytest.mark.slow
def test_the_papers_scheme_loses_half_an_order_to_nonlinear_noise():
    steps = [64, 128, 256, 512]
    linear, nonlinear = (
        strong_error(cubic_sde(1, 0.5, beta2), steps=steps, paths=20_000, rng=1).order for beta2 in (0, 1)
    )
    assert linear == pytest.approx(1, abs=0.1) and nonlinear == pytest.approx(0.5, abs=0.1)


def test_taming_keeps_gbm_milstein_finite_where_milstein_diverges():
    sde = cubic_sde(x0=10, beta2=1.0)
    assert strong_error(sde, "gbm_milstein", steps=[8, 256], rng=1).converged
    with pytest.warns(sdelib.DivergenceWarning, match=r"steps=\[8\]"):
        result = strong_error(sde, "milstein", steps=[8, 256], rng=1)
    assert np.isnan(result.error).tolist() == result.diverged.tolist() == [True, False]
    assert "diverged" in repr(result) and result.plot(Figure().subplots()).has_data()


def test_an_exact_scheme_has_no_order():
    assert np.isnan(strong_error(SDE(1.0, A=1, B=1), steps=[2, 4], rng=1).order)


def test_the_budget_holds_and_workers_change_nothing():
    with pytest.warns(sdelib.ConvergenceWarning, match="allowed only"):
        one, two = (strong_error(LEVY, steps=[4, 8], max_cost=1e5, rng=1, workers=n) for n in (1, 2))
    assert one.cost <= 1e5 and not one.converged and repr(one) == repr(two)
