import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from truth import DATA, STOCK, brownian, ginzburg_landau, plain_milstein, plain_path, sde_mean, square

import sdelib
from sdelib import SCHEMES, SDE, cubic_sde, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def test_a_step_matches_plain_numpy():
    A, B, h = np.array([[-30.0, 2, 0], [1, -1, 0.5], [0, -2, 0.3]]), np.array([0.3, 0.1, -0.2]), 0.01
    F = lambda x: np.sin(x[::-1]) - x**3 + 1
    zero, I = np.zeros((3, 3)), np.eye(3)
    E, phi1, phi2 = np.split(expm(np.block([[A * h, I, zero], [zero, zero, I], [zero, zero, zero]]))[:3], 3, axis=1)

    def D(y):
        a = E @ y + h * phi1 @ F(y)
        return a + h * phi2 @ (F(a) - F(y))

    y, dW = np.array([0.5, -0.4, 0.8]), brownian(1, 10, 3, 0.2)
    final = solve(SDE(y, T=0.2, A=A, B=B, F=F, noise="diagonal"), "gbm_etd", dW=dW).final[0]
    for w in dW[0]:
        y = D(np.exp(B * w - B**2 * h) * D(y))
    np.testing.assert_allclose(final, y, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("B", [0, 0.5])
def test_the_order_is_two_with_additive_noise(B):
    sde = SDE(1.0, A=-1, B=B, F=lambda x: -(x**3), g=lambda x: 0.7)
    exact = sdelib.kolmogorov_expectation(sde, square)
    coarse, fine = (sdelib.scheme_expectation(sde, square, "gbm_etd", steps=n, rtol=1e-7) - exact for n in (32, 64))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


GBM, MILSTEIN = ["gbm", "gbm_tamed", "gbm_strang"], ["milstein", "gbm_milstein"]


@pytest.mark.parametrize("scheme", ["gbm_tamed", "semi_tamed_euler"])
@pytest.mark.parametrize("case", json.loads((DATA / "authors_paths.json").read_text(encoding="utf-8"))["cases"])
def test_the_authors_paths(case, scheme):
    sde = cubic_sde(case["d"], case["beta1"], case["beta2"], x0=case["x0"])
    np.testing.assert_allclose(solve(sde, scheme, dW=[case["dW"]]).final[0], case[scheme], rtol=1e-11)


@pytest.mark.parametrize(
    "scheme", [name for name in SCHEMES if name not in ("gbm_strang", "gbm_etd", "gbm_walls", *MILSTEIN)]
)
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
def test_the_kubo_oscillator_keeps_its_norm_and_the_stock_is_exact(scheme):
    J = np.array([[0, 1], [-1, 0]])
    kubo = SDE([0.5, 0], T=10, A=J - 0.005 * np.eye(2), B=0.1 * J, noise="scalar")
    np.testing.assert_allclose(np.linalg.norm(solve(kubo, scheme, steps=7, paths=99, rng=1).final, axis=1), 0.5, 1e-13)
    dW = brownian(9, 3, 1)
    np.testing.assert_allclose(solve(STOCK, scheme, dW=dW).final, 100 * np.exp(0.03 + 0.2 * dW.sum(axis=1)), 1e-13)


@pytest.mark.parametrize("beta2", [0.0, 0.1])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_has_its_order_and_the_right_limit(scheme, beta2):
    sde = cubic_sde(beta2=beta2)
    order = SCHEMES[scheme].order(sde)
    steps = [32, 64] if order == 2 else [512, 1024]
    coarse, fine = (sdelib.scheme_expectation(sde, square, scheme, steps=n) - sde_mean(1, beta2) for n in steps)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)
    assert abs(2**order * fine - coarse) < 0.05 * abs(fine)


@pytest.mark.parametrize("noise", ["scalar", "diagonal"])
def test_strang_has_order_two_at_d_4_against_an_independent_reference(noise):
    sde, steps = cubic_sde(4, noise=noise), [8, 16, 32]
    # The partial sums of the levels are the scheme's means on their grids.
    fine = sdelib.expectation(sde, square, "gbm_strang", method="mlqmc", rtol=1e-5, min_steps=8, rng=1)
    assert [level.steps for level in fine.levels[:3]] == steps
    errors = np.cumsum([level.mean for level in fine.levels[:3]]) - sde_mean(4, noise=noise)
    assert -np.polyfit(np.log(steps), np.log(abs(errors)), 1)[0] >= 1.8


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.parametrize("scheme", MILSTEIN)
@given(st.integers(1, 3), st.sampled_from(["scalar", "diagonal", "general"]), st.booleans(), st.integers(0, 999))
def test_milstein_steps_match_plain_numpy_with_derivatives_by_hand(scheme, d, noise, correlated, seed):
    rng, m = np.random.default_rng(seed), {"scalar": 1, "diagonal": d, "general": 2}[noise]
    (A, M), x0, Bs = rng.normal(size=(2, d, d)) / 2, rng.normal(size=d), rng.normal(size=(m, d, d)) / 3
    columns, C = rng.normal(size=(d, m)) / 3, np.eye(m) + correlated * 0.4 * (1 - np.eye(m))
    F, G = lambda x: -(x**3), lambda x: np.cos(M @ x)[:, None] * columns
    DG = lambda x: -np.einsum("a,ai,ac->aic", np.sin(M @ x), columns, M)
    B, g = (Bs, G) if noise == "general" else (Bs[0], lambda x: G(x).sum(axis=1))
    if noise == "diagonal":
        columns, B = np.diag(columns.diagonal()), Bs[0].diagonal()
        Bs = [np.diag(B * e) for e in np.eye(d)]
    dW = brownian(2, 5, m, 0.25, seed)
    final = solve(SDE(x0, T=0.25, A=A, B=B, F=F, g=g, noise=noise, correlation=C), scheme, dW=dW).final
    np.testing.assert_allclose(final, [plain_milstein(scheme, x0, 0.25, A, Bs, F, G, DG, w, C) for w in dW], rtol=1e-9)
