import numpy as np
import pytest
import scipy.linalg
from truth import brownian

import sdelib
from sdelib import SDE, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


@pytest.mark.parametrize("d", [16, 17, 100])
def test_a_mirror_symmetric_exponential_keeps_its_digits_and_its_sign(d):
    A, x0 = (d + 1) ** 2 / 512 * (np.eye(d, k=1) - 2 * np.eye(d) + np.eye(d, k=-1)), np.eye(d)[1]
    final = solve(SDE(x0, A=A), "gbm", steps=1).final[0]
    np.testing.assert_allclose(final, scipy.linalg.expm(A) @ x0, rtol=0, atol=1e-16)
    assert (final >= 0).all()


GBM = ["gbm", "gbm_tamed", "gbm_strang"]


@pytest.mark.parametrize("scheme", GBM)
def test_roesslers_dense_matrices(scheme):
    A, B = 0.05 + np.eye(5) * -1.55, 0.01 + np.eye(5) * 0.19
    sde, dW = SDE(np.ones(5), A=A, B=[B] * 4, noise="general"), brownian(5, 2, 4)
    exact = np.exp(-1.3 - 2 * 0.24**2 + 0.24 * dW.sum(axis=(1, 2)))
    np.testing.assert_allclose(solve(sde, scheme, dW=dW).final, np.outer(exact, np.ones(5)), rtol=1e-12)
    for phi, value in ((lambda x: x[2], np.exp(-1.3)), (lambda x: x[2] ** 2, np.exp(-2.3696))):
        assert sdelib.expectation(sde, phi, scheme, rtol=3e-3, rng=1).value == pytest.approx(value, rel=4 * 3e-3)


@pytest.mark.parametrize("unit", [1, 1e3, 1e-9])
@pytest.mark.parametrize(
    "B",
    [[[0, 3], [-3, 0]], [[0.1, 0.3], [0.3, 0]], [[0.1, 0.3], [0, 0.2]], 2 * np.eye(5, k=1), np.eye(40, k=-1)],
    ids=["rotation", "symmetric", "triangular", "nilpotent", "long chain"],
)
def test_a_matrix_of_noise_has_its_exponential_in_any_units(B, unit):
    B, dW = np.array(B), brownian(3, 1, 1)
    units, x0 = unit ** (np.arange(len(B)) % 2), np.cos(np.arange(len(B)))
    sde = SDE(units * x0, B=B * units[:, None] / units, noise="scalar")
    exact = [scipy.linalg.expm(B * w - B @ B / 2) @ x0 for w in dW.ravel()]
    np.testing.assert_allclose(solve(sde, "gbm", dW=dW).final / units, exact, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("d, steps", [(100, 4), (100, 4096), (37, 64)])
def test_the_exponential_of_a_banded_matrix_loses_nothing(d, steps):
    sde = sdelib.cubic_sde(d)
    final = solve(SDE(sde.x0, A=sde.A, T=0.25), steps=steps).final[0]
    np.testing.assert_allclose(final, scipy.linalg.expm(sde.A / 4) @ sde.x0, rtol=1e-11)
