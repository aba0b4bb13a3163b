import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from truth import DATA, MEANS, STOCK, brownian, ginzburg_landau, plain_path, sde_mean, square

import sdelib
from sdelib import SCHEMES, SDE, cubic_sde, solve

GBM = ["gbm", "gbm_tamed", "gbm_strang"]


@pytest.mark.parametrize("scheme", ["gbm_tamed", "semi_tamed_euler"])
@pytest.mark.parametrize("case", json.loads((DATA / "authors_paths.json").read_text())["cases"])
def test_the_authors_paths(case, scheme):
    sde = cubic_sde(case["d"], case["beta1"], case["beta2"], x0=case["x0"])
    np.testing.assert_allclose(solve(sde, scheme, dW=[case["dW"]]).final[0], case[scheme], rtol=1e-11)


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name not in ("gbm_strang", "gbm_etd")])
@given(
    st.integers(1, 6),
    st.sampled_from(["scalar", "diagonal", "general"]),
    st.sampled_from([1, 2, 0.7]),
    st.integers(0, 999),
)
def test_compiled_steps_match_plain_numpy_on_random_equations(scheme, d, noise, p, seed):
    rng = np.random.default_rng(seed)
    m = {"scalar": 1, "diagonal": d, "general": 1 + seed % 3}[noise]
    A, C = rng.normal(size=(2, d, d)) * (rng.random((d, d)) < 0.7) / 2
    x0, columns, Bs = rng.normal(size=d), rng.normal(size=(d, m)) / 3, rng.normal(size=(m, d, d)) / 3
    F = lambda x: np.sin(C @ x) - x**3
    G = lambda x: np.cos(x)[:, None] * columns
    if noise == "diagonal":
        columns, B = np.diag(columns.diagonal()), Bs[0].diagonal()
        Bs, g = [np.diag(B * e) for e in np.eye(d)], lambda x: np.cos(x) * columns.diagonal()
    else:
        B, g = (Bs, G) if noise == "general" else (Bs[0], lambda x: G(x)[:, 0])
    p = p if "tamed" in scheme else 1
    dW = brownian(2, 5, m, 0.25, seed)
    sde = SDE(x0, T=0.25, A=A, B=B, F=F, g=g, noise=noise)
    expected = [plain_path(scheme, x0, 0.25, A, Bs, F, G, w, p) for w in dW]
    final = solve(sde, sdelib.get_scheme(scheme, taming_exponent=p), dW=dW).final
    np.testing.assert_allclose(final, expected, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("scheme", GBM)
@pytest.mark.parametrize(
    "B",
    [[[0.3, 1], [0, 0.3]], [[0.1, 9], [-9, 0.1]], [[0.2, 0.5], [0.5, -1]], [[0.3, 1], [1e-13, 0.3]], [[0, 40], [0, 0]]],
    ids=["Jordan", "complex", "symmetric", "nearly defective", "nilpotent"],
)
def test_gbm_schemes_are_exact_for_any_commuting_matrices(scheme, B):
    B = np.array(B, float)
    A, dW = 0.5 * B @ B + 0.3 * B - np.eye(2), brownian(40, 3, 1)
    sde = SDE([1, -2], A=A, B=B, noise="scalar")
    exact = [expm(A - B @ B / 2 + B * w) @ sde.x0 for w in dW.sum(axis=(1, 2))]
    assert sde.commutes
    np.testing.assert_allclose(solve(sde, scheme, dW=dW).final, exact, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("scheme", GBM)
def test_roesslers_dense_matrices(scheme):
    A, B = 0.05 + np.eye(5) * -1.55, 0.01 + np.eye(5) * 0.19
    sde, dW = SDE(np.ones(5), A=A, B=[B] * 4, noise="general"), brownian(5, 2, 4)
    exact = np.exp(-1.3 - 2 * 0.24**2 + 0.24 * dW.sum(axis=(1, 2)))
    np.testing.assert_allclose(solve(sde, scheme, dW=dW).final, np.outer(exact, np.ones(5)), rtol=1e-12)
    for phi, value in ((lambda x: x[2], np.exp(-1.3)), (lambda x: x[2] ** 2, np.exp(-2.3696))):
        assert sdelib.expectation(sde, phi, scheme, rtol=3e-3, rng=1).value == pytest.approx(value, rel=4 * 3e-3)


@pytest.mark.parametrize("scheme", GBM)
def test_the_kubo_oscillator_keeps_its_norm_and_the_stock_is_exact(scheme):
    J = np.array([[0, 1], [-1, 0]])
    kubo = SDE([0.5, 0], T=10, A=J - 0.005 * np.eye(2), B=0.1 * J, noise="scalar")
    np.testing.assert_allclose(np.linalg.norm(solve(kubo, scheme, steps=7, paths=99, rng=1).final, axis=1), 0.5, 1e-13)
    dW = brownian(9, 3, 1)
    np.testing.assert_allclose(solve(STOCK, scheme, dW=dW).final, 100 * np.exp(0.03 + 0.2 * dW.sum(axis=1)), 1e-13)


@pytest.mark.parametrize("d, steps", [(100, 4), (100, 4096), (37, 64)])
def test_the_banded_exponential_loses_nothing(d, steps):
    sde = cubic_sde(d)
    final = solve(SDE(sde.x0, A=sde.A, T=0.25), steps=steps).final[0]
    np.testing.assert_allclose(final, expm(sde.A / 4) @ sde.x0, rtol=1e-11)


@pytest.mark.parametrize("beta2", [0.0, 0.1])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_has_its_order_and_the_right_limit(scheme, beta2):
    sde = cubic_sde(beta2=beta2)
    order = SCHEMES[scheme].order(sde)
    steps = [32, 64] if order == 2 else [512, 1024]
    coarse, fine = (sdelib.scheme_expectation(sde, square, scheme, steps=n) - sde_mean(1, beta2) for n in steps)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)
    assert abs(2**order * fine - coarse) < 0.05 * abs(fine)


@pytest.mark.parametrize("row", MEANS["sde"], ids=lambda row: f"{row['d']}-{row['noise']}-{row['beta2']}")
def test_the_means_of_the_cubic_equation(row):
    sde = cubic_sde(row["d"], beta2=row["beta2"], noise=row["noise"])
    result = sdelib.expectation(sde, square, "gbm_strang", method="mlqmc", rtol=2e-4, rng=1)
    assert abs(result.value - row["mean"]) < 4 * np.hypot(result.stderr, row["error"]) + 2 * result.bias


@pytest.mark.parametrize("noise", ["scalar", "diagonal"])
def test_strang_has_order_two_at_d_4_against_an_independent_reference(noise):
    sde, steps = cubic_sde(4, noise=noise), [8, 16, 32]
    # The partial sums of the levels are the scheme's means on their grids.
    fine = sdelib.expectation(sde, square, "gbm_strang", method="mlqmc", rtol=1e-5, min_steps=8, rng=1)
    assert [level.steps for level in fine.levels[:3]] == steps
    errors = np.cumsum([level.mean for level in fine.levels[:3]]) - sde_mean(4, noise=noise)
    assert -np.polyfit(np.log(steps), np.log(abs(errors)), 1)[0] >= 1.8


@pytest.mark.filterwarnings("ignore:.*kurtosis")  # phi is lognormal; the warning is about levels not used here.
@pytest.mark.parametrize("noise", ["scalar", "diagonal"])
def test_strang_has_order_two_when_nothing_commutes(noise):
    """g is linear, so second moments solve a linear equation; F and g stand in for parts of A and B."""
    A, C, B = np.array([[-1, 2], [0, -0.5]]), np.array([[0, 0], [-1, 0.5]]), np.diag([0.5, -0.3])
    D = np.array([[0.2, 0.6], [-0.4, 0.3]]) * (1 if noise == "scalar" else np.eye(2))
    g = (lambda x: D @ x) if noise == "scalar" else (lambda x: D.diagonal() * x)
    sde = SDE([1, 1], A=A, B=B if noise == "scalar" else B.diagonal(), F=lambda x: C @ x, g=g, noise=noise)
    sigmas = [B + D] if noise == "scalar" else [np.diag(e) @ (B + D) for e in np.eye(2)]
    L = np.kron(A + C, np.eye(2)) + np.kron(np.eye(2), A + C) + sum(np.kron(s, s) for s in sigmas)
    exact = (expm(L) @ np.ones(4))[[0, 3]].sum()
    result = sdelib.expectation(sde, square, "gbm_strang", method="mlqmc", rtol=4e-5, rng=1)
    errors = np.cumsum([level.mean for level in result.levels[:3]]) - exact
    assert SCHEMES["gbm_strang"].order(sde) == 2
    assert np.log2(errors[0] / errors[2]) / 2 > 1.8


def test_strang_declares_the_lower_order_where_it_lacks_levy_areas():
    order = SCHEMES["gbm_strang"].order
    assert order(SDE([1, 1], g=lambda x: x[::-1], noise="diagonal")) == 1
    assert order(SDE([1, 1], g=lambda x: np.outer(x, [1, 2]), noise="general")) == 1
    assert order(SDE([1, 1], g=lambda x: np.array([x[0] ** 2, 1]), noise="diagonal")) == 2


def test_strang_has_order_two_with_time_dependent_coefficients():
    sde = SDE(1.0, A=-1, B=0.5, F=lambda t, x: np.cos(3 * t) - x**3, g=lambda t, x: t * np.sin(x), time_dependent=True)
    a, b, c = (sdelib.scheme_expectation(sde, square, "gbm_strang", steps=n, rtol=1e-7) for n in (32, 64, 128))
    assert np.log2((a - b) / (b - c)) > 1.8


@pytest.mark.parametrize("sde, steps", [(cubic_sde(x0=100), 4), (cubic_sde(100, x0=100), 4), (ginzburg_landau(4), 12)])
def test_strang_keeps_moments_small_at_large_steps(sde, steps):
    assert (solve(sde, "gbm_strang", steps=steps, paths=20_000, rng=1).final ** 4).mean() < 10


def test_euler_diverges_on_ginzburg_landau_and_the_tamed_schemes_do_not():
    options = {"steps": 32, "paths": 5000, "rng": 1}
    with pytest.warns(sdelib.DivergenceWarning, match="paths of euler diverged"):
        result = solve(ginzburg_landau(2), "euler", **options)
    assert 0 < result.diverged.sum() < 5000
    np.testing.assert_array_equal(result.diverged, ~np.isfinite(result.final[:, 0]))
    for scheme in ("gbm_tamed", "exp_tamed", "tamed_euler"):
        assert np.isfinite(solve(ginzburg_landau(2), scheme, **options).final).all()


@pytest.mark.parametrize(
    "sde",
    [
        cubic_sde(20, beta1=0, x0=1e3),
        SDE(10.0, F=lambda x: -100 * np.arctan(x)),
        SDE([1, 2], A=[[1, 1], [1, 0]]),
        SDE(
            [1, 0, 0],
            F=lambda x: [
                -0.04 * x[0] + 1e4 * x[1] * x[2],
                0.04 * x[0] - 1e4 * x[1] * x[2] - 3e7 * x[1] ** 2,
                3e7 * x[1] ** 2,
            ],
        ),
    ],
    ids=["far start", "needs damping", "needs pivoting", "Robertson"],
)
def test_newton_solves_hard_steps(sde):
    z = solve(sde, "implicit_euler", steps=1).final[0]
    np.testing.assert_allclose(z - np.dot(sde.A, z) - (sde.F(z) if sde.F else 0), sde.x0, rtol=1e-9, atol=1e-9)


def test_a_failed_newton_solve_is_reported():
    with pytest.warns(sdelib.DivergenceWarning, match="Newton"):
        assert solve(SDE(1.0, F=lambda x: x**2), "implicit_euler", steps=1).diverged.all()


def test_a_scheme_of_ones_own():
    def milstein(s, y):
        return y + s.A(y) * s.dt + s.noise(y) + s.B(s.B(y)) * (s.dW**2 - s.dt) / 2

    dW = brownian(3, 4, 1)
    expected = 100 * np.prod(1 + 0.05 / 4 + 0.2 * dW + 0.02 * (dW**2 - 1 / 4), axis=1)
    np.testing.assert_allclose(solve(STOCK, sdelib.Scheme(milstein), dW=dW).final, expected, rtol=1e-13)
