import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from grids import applied, covariance_of, one, second_difference
from scipy.sparse import kron, kronsum
from truth import brownian, linear_moments

import sdelib
from sdelib import SDE, cubic_sde, solve
from sdelib._engine import linear

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")

LINE, X = 900 * second_difference(127), np.linspace(0, 1, 127)
MATRICES = {
    "line": LINE,
    "fourth order": -second_difference(127, "insulated") @ second_difference(127, "insulated") * 900,
    "half cell": 900 * second_difference(127, "insulated on the point", "zero"),
    "rectangle": 50 * kronsum(second_difference(10, "periodic"), second_difference(11, "zero halfway", "insulated")),
    "species": kron(second_difference(64, "periodic"), [[100, 30], [-20, 5]]),
    "wave": kron([[0, 0], [100, 0]], second_difference(64)) + kron([[0, 1], [0, -1]], scipy.sparse.eye_array(64)),
}
NOISES = {
    "multiplicative": dict(B=0.3, g=lambda u: np.sin(u) / 4),
    "white": dict(B=0.8, g=lambda u: 2.0),
    "uneven": dict(g=lambda u: np.linspace(1, 2, u.size)),
}


@pytest.mark.parametrize(
    "name, scheme, noise",
    [
        *(("line", scheme, "multiplicative") for scheme in ("gbm_tamed", "exp_tamed", "gbm_strang", "gbm_milstein")),
        ("line", "gbm_etd", "multiplicative"),
        *(pytest.param(name, "gbm_etd", "multiplicative", marks=pytest.mark.slow) for name in list(MATRICES)[1:]),
    ],
)
def test_transforms_give_the_paths_of_dense_matrices(name, scheme, noise, serve_by):
    """The start is so far out that the cubic term needs substeps."""
    A = MATRICES[name]
    sde = SDE(6 * np.cos(np.arange(A.shape[0]) / 9), A=A, F=lambda u: u - u**3, noise="diagonal", **NOISES[noise])
    finals = []
    for kind in (linear.Dense, linear.Modal):
        serve_by(kind, linear.Dense)
        finals.append(solve(sde, scheme, steps=8, paths=3, rng=1).final)
    np.testing.assert_allclose(*finals, atol=1e-10)
    assert (finals[0] != finals[1]).any()


@pytest.mark.parametrize("noise", ["white", "uneven"])
def test_with_additive_noise_they_give_the_same_law(noise, serve_by):
    sde = SDE(np.cos(np.arange(127) / 9), A=LINE, F=lambda u: u - u**3, noise="diagonal", **NOISES[noise])
    energies = []
    for kind in (linear.Dense, linear.Modal):
        serve_by(kind, linear.Dense)
        energies.append((np.diff(solve(sde, "gbm_etd", steps=8, paths=500, rng=1).final) ** 2).mean(axis=1))
    change = np.subtract(*energies)
    assert 0 < abs(change.mean()) < 4 * change.std() / np.sqrt(500) < 0.05 * np.mean(energies)


@pytest.mark.parametrize("name", MATRICES)
def test_white_noise_has_its_exact_covariance(name, serve_by):
    serve_by(linear.Modal)
    A = linear.operator_of(scipy.sparse.csr_array(MATRICES[name] - np.eye(MATRICES[name].shape[0])))
    sizes = np.ones(A.d) * np.where(np.arange(A.d) == 0, 2**0.5 if name == "half cell" else 1, 1)
    law = A.convolution(scipy.sparse.diags_array(sizes).tocsr(), one(0.2), None)
    _, expected = linear_moments(A.matrix.toarray(), np.zeros(A.d), np.diag(sizes), np.zeros(A.d), 0.1)
    assert law.draws == A.d
    np.testing.assert_allclose(covariance_of(law, A.d, 0.2), expected, atol=1e-12)


def test_a_matrix_of_noise_on_the_grid_is_exponentiated_on_each_path(serve_by):
    serve_by(linear.Modal)
    A, y = linear.operator_of(LINE / 900), np.sin(np.pi * np.arange(1, 128) / 128)
    found = applied(lambda x: A.random_exponential(x[-1], x[:-1]), np.append(y, 50.0))[0]
    np.testing.assert_allclose(found, np.exp(-200 * np.sin(np.pi / 256) ** 2) * y, atol=1e-14)


def test_the_papers_equation_on_a_hundred_thousand_points_takes_little_memory():
    d, dW = 100_000, brownian(1, 2, 100_000)
    sde, rates = cubic_sde(d), 2 * ((d + 1) * np.sin(np.pi * np.arange(1, d + 1) / (2 * d + 2))) ** 2 + 0.005
    y = sde.x0
    for increment in dW[0]:
        y = np.exp(0.1 * increment) * (y + (y - y**3) / (2 + np.linalg.norm(y - y**3)))
        y = scipy.fft.idst(np.exp(-rates / 2) * scipy.fft.dst(y, 1), 1)
    tracemalloc.start()
    final = solve(sde, "gbm_tamed", dW=dW).final[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(final, y, atol=1e-13 * y.max())
    assert peak < 2000 * d


def test_a_vast_square_has_the_variance_of_its_modes_with_defaults():
    ring, rates = second_difference(64, "periodic"), 200 * np.sin(np.pi * np.arange(64) / 64) ** 2
    sde = SDE(np.zeros(64**2), A=50 * kronsum(ring, ring), F=lambda u: -u, g=lambda u: 1.0, noise="diagonal")
    variances = -np.expm1(-2 * (1 + rates + rates[:, None])) / (2 * (1 + rates + rates[:, None]))
    final = solve(sde, steps=16, paths=40, rng=1, workers=2).final
    assert np.mean(final**2) == pytest.approx(variances.mean(), abs=4 * np.sqrt(2 * np.sum(variances**2) / 40) / 64**2)
    np.testing.assert_array_equal(solve(sde, steps=16, rng=1, workers=1).final, final[:1])
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(solve(sde, steps=16, paths=3, rng=1, executor=pool).final, final[:3])


@pytest.mark.parametrize("d", [4095, 4096])
def test_a_lone_path_with_substeps_keeps_its_bits_on_any_workers(d):
    """An odd d draws two steps at a time. The start needs substeps."""
    sde = SDE(np.full(d, 9.0), A=second_difference(d), F=lambda u: -(u**3), g=lambda u: 0.01, noise="diagonal")
    single, two = (solve(sde, "gbm_etd", steps=7, rng=1, workers=workers).final for workers in (1, 2))
    with ThreadPoolExecutor(1) as pool:
        np.testing.assert_array_equal(solve(sde, "gbm_etd", steps=7, rng=1, executor=pool).final, single)
    np.testing.assert_array_equal(two, single)
    point = solve(SDE(9.0, F=sde.F, g=sde.g), "gbm_etd", steps=7, paths=1000, rng=1).final
    assert single[0, 50:-50].mean() == pytest.approx(point.mean(), abs=4 * point.std() / 1000**0.5)


@pytest.mark.slow
def test_a_rough_field_takes_no_substeps_for_the_points_that_pass_zero():
    sde = SDE(np.zeros(4095), A=cubic_sde(4095).A, F=lambda u: u - u**3, g=lambda u: 64.0, noise="diagonal")
    level = sdelib.diagnose(sde, np.mean, "gbm_etd", steps=[64], paths=8, rng=1).levels[0]
    assert level.cost == 8 * 64 and not level.diverged


@pytest.mark.slow
def test_a_few_modes_of_noise_on_a_vast_line_have_their_variance_after_one_step():
    d, k = 5000, np.arange(1, 4)
    modes, rates = np.sin(np.pi * np.outer(np.arange(1, d + 1), k) / (d + 1)), (np.pi * k) ** 2 / 2
    final = solve(
        SDE(np.zeros(d), A=cubic_sde(d).A, g=lambda u: modes, noise="general"), "gbm_etd", steps=1, paths=2000, rng=1
    ).final
    found = (final @ modes * 2 / (d + 1)).var(axis=0)
    np.testing.assert_allclose(found, -np.expm1(-2 * rates) / (2 * rates), rtol=4 * (2 / 2000) ** 0.5)


@pytest.mark.slow
def test_allen_cahn_with_white_noise_meets_its_transfer_operator():
    """The book's chapter on the stochastic PDE computes that value."""
    sde = SDE(np.zeros(255), T=1.5, A=cubic_sde(255).A, F=lambda u: u - u**3, g=lambda u: 16.0, noise="diagonal")
    result = sdelib.expectation(sde, lambda u: u @ u / 256, rtol=0.02, rng=1)
    assert result.converged and result.value == pytest.approx(0.175042, rel=3 * 0.02)


@pytest.mark.slow
def test_rounding_does_not_ignite_the_land_ahead_of_a_front():
    """A Fisher-KPP front moves at a speed below two, while rounding everywhere would grow to one by t = 37."""
    x = np.linspace(0, 200, 1024)
    sde = SDE(1.0 * (x < 5), T=45, A=second_difference(1024, "insulated") / x[1] ** 2, F=lambda u: u - u * u)
    final = solve(sde, "gbm", steps=450).final[0]
    assert final[x < 60].min() > 0.9 and abs(final[x > 130]).max() < 1e-9


@pytest.mark.parametrize("scheme", ["gbm", "gbm_etd"])
def test_rounding_does_not_make_a_density_negative(scheme, serve_by):
    serve_by(linear.Modal, linear.Dense)
    sde = SDE(1.0 * (X < 0.1), A=LINE / 100, F=lambda u: -(u**1.5))
    assert type(linear.operator_of(sde.A)) is linear.Modal and (solve(sde, scheme, steps=32).final >= 0).all()


@pytest.mark.slow
def test_uneven_times_on_a_grid(serve_by):
    serve_by(linear.Modal, linear.Dense)
    times, mode = np.array([0.013, 0.2, 0.71]), np.sin(np.pi * np.arange(1, 128) / 128)
    sde = SDE(mode, A=LINE, F=lambda u: -u, g=lambda u: 0.1, noise="diagonal")
    result = sdelib.expectation(sde, lambda u: u @ mode / 64, times=times, rtol=3e-3, rng=1)
    np.testing.assert_allclose(result.value, np.exp(-(1 + 3600 * np.sin(np.pi / 256) ** 2) * times), rtol=0.01)
