import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import call, heston_call, second_moments

from sdelib import SCHEMES, SDE, expectation, solve
from sdelib._equation.correlation import square_root

C = np.array([[1, -0.8], [-0.8, 1]])
X0, A = np.array([1.0, -0.5]), np.array([[-0.5, 0.3], [-0.2, -0.1]])
MIXING = np.array([[[0.1, 0.5], [0, 0.2]], [[0.3, 0], [-0.6, 0]]])


def outer(x):
    return np.outer(x, x)


@pytest.mark.slow
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_with_noise_that_is_correlated_and_does_not_commute(scheme, calculus):
    G = np.array([[0.3, 0.1], [0.2, -0.4]])
    sde = SDE(X0, A=A, B=MIXING, g=lambda x: G, noise="general", correlation=C, calculus=calculus)
    result = expectation(sde, outer, scheme, method="mlqmc", atol=4e-3, rng=1)
    np.testing.assert_allclose(result.value, second_moments(X0, 1, A, MIXING, G, C, calculus != "ito"), atol=0.012)


@pytest.mark.parametrize("rate", [1, 300])
@pytest.mark.parametrize("b, in_g", [(0, False), (0.5, False), (0.5, True)])
def test_additive_noise_that_is_correlated_with_other_noise(rate, b, in_g):
    """Component 0 has additive noise, and component 1 has b X + 0.3 on the other Brownian motion."""
    drift, G, Bs = A - np.diag([rate, 0]), np.diag([rate**0.5, 0.3]), [np.zeros((2, 2)), np.diag([0, b])]
    terms = {"g": lambda x: G.diagonal() + Bs[1] @ x} if in_g else {"g": lambda x: G.diagonal(), "B": [0, b]}
    result = expectation(SDE(X0, A=drift, noise="diagonal", correlation=C, **terms), outer, atol=5e-3, rng=1)
    np.testing.assert_allclose(result.value, second_moments(X0, 1, drift, Bs, G, C), atol=0.015)


def test_hestons_model_reads_as_in_the_textbook():
    F, g = lambda x: [0.05 * x[0], 2 * (0.04 - x[1])], lambda x: np.sqrt(x[1]) * np.array([x[0], 0.3])
    sde = SDE([100, 0.04], F=F, g=g, noise="diagonal", correlation=[[1, -0.7], [-0.7, 1]], bounds=(0, None))
    price = heston_call(100, 100, 1, 0.05, 0.04, 2, 0.04, 0.3, -0.7)
    assert expectation(sde, call, atol=0.03, rng=1).value == pytest.approx(price, abs=0.09)


@pytest.mark.parametrize("rho", [0.6, -1])
def test_the_increments_are_the_correlated_ones(rho):
    sde = SDE([0, 0], g=lambda x: 1, noise="diagonal", correlation=[[1, rho], [rho, 1]])
    run = solve(sde, steps=4, paths=20_000, keep_noise=True, rng=1)
    np.testing.assert_allclose(np.cov(run.final.T), sde.correlation, atol=0.04)
    np.testing.assert_allclose(run.dW.sum(axis=1), run.final, atol=1e-14)
    np.testing.assert_array_equal(solve(sde, dW=[[[1, 2]]]).final, [[1, 2]])


@given(st.integers(2, 8), st.integers(1, 8), st.integers(0, 999))
def test_any_rank_is_accepted_and_has_a_root(m, rank, seed):
    factors = np.random.default_rng(seed).normal(size=(m, rank))
    factors /= np.linalg.norm(factors, axis=1)[:, None]
    root = square_root(SDE(np.ones(m), B=1, noise="diagonal", correlation=factors @ factors.T).correlation)
    np.testing.assert_allclose(root @ root.T, factors @ factors.T, atol=1e-11)


@pytest.mark.parametrize(
    "matrix, message",
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric"),
        ([[2, 0], [0, 1]], "unit diagonal"),
        ([[1, 1.001], [1.001, 1]], "indefinite"),
        (0.5, r"must have \(2, 2\)"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        SDE([1, 1], B=0.1, noise="diagonal", correlation=matrix)
