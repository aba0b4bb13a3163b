import numpy as np
import pytest
from truth import CALL_PRICE, GINZBURG_LANDAU, MEANS, STOCK, call, digital, ginzburg_landau, sde_mean, square

import sdelib
from sdelib import SDE, cubic_sde, kolmogorov_expectation, scheme_expectation


@pytest.mark.parametrize("beta2", [0.0, 0.1])
def test_kolmogorov_on_the_cubic_equation(beta2):
    assert kolmogorov_expectation(cubic_sde(beta2=beta2), square) == pytest.approx(sde_mean(1, beta2), rel=1e-6)


@pytest.mark.parametrize("row", MEANS["schemes"], ids=lambda row: f"{row['scheme']}-{row['steps']}")
def test_quadrature_of_the_schemes(row):
    value = scheme_expectation(cubic_sde(), square, row["scheme"], steps=row["steps"])
    assert value == pytest.approx(row["mean"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sde, phi, exact, rtol",
    [
        (ginzburg_landau(2), square, GINZBURG_LANDAU[2], 2e-4),
        (ginzburg_landau(4), square, GINZBURG_LANDAU[4], 2e-4),
        (STOCK, call, CALL_PRICE, 5e-4),
        (SDE(0.0, A=-1, g=lambda x: 1), np.cos, np.exp(-(1 - np.exp(-2)) / 4), 1e-7),
        (SDE(1.0, F=lambda t, x: t, g=lambda t, x: t, time_dependent=True), square, 1.5**2 + 1 / 3, 1e-6),
        (SDE(1.0, B=[[[0.3]], [[0.4]]], noise="general"), square, np.exp(0.25), 1e-7),
        (SDE(1.0, F=lambda x: -(x**3)), square, 1 / 3, 1e-6),
    ],
    ids=["GL 2", "GL 4", "call", "Ornstein-Uhlenbeck", "time", "two noises", "no noise"],
)
def test_kolmogorov_on_other_problems(sde, phi, exact, rtol):
    assert kolmogorov_expectation(sde, phi, rtol=rtol) == pytest.approx(exact, rel=2 * rtol)


def test_an_unresolved_jump_warns():
    with pytest.warns(sdelib.ConvergenceWarning, match="last grid"):
        scheme_expectation(STOCK, digital, steps=2)
