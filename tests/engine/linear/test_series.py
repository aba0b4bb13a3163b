from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from grids import applied, conduction, covariance_of, first_difference, one, second_difference
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.sparse import block_diag, eye_array, kron, kronsum
from truth import linear_moments

import sdelib
from sdelib import SDE, solve
from sdelib._compiler.subprograms import program_of
from sdelib._compiler.tracing.trace import Trace
from sdelib._compiler.vectors.native import Control
from sdelib._engine import linear

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")

MATRICES = {
    "conduction": conduction(120),
    "advection": conduction(120) / 20 + 600 * first_difference(120),
    "upwind": 120 * (eye_array(120, k=-1) - eye_array(120)),
    "square": kronsum(conduction(11), 30 * conduction(10)),
    "complex diffusion": kron([[1, -2], [2, 1]], conduction(60)),
    "growth": conduction(120) + 60 * eye_array(120),
    "wave": kron([[0, 0], [1, 0]], conduction(60)) + kron([[0, 1], [0, -1]], eye_array(60)),
    "hidden oscillator": block_diag([100 * conduction(118), [[0, 3e4], [-3e4, 0]]]),
}


@pytest.fixture(autouse=True)
def by_series(serve_by):
    serve_by(linear.Series)


def operator(A):
    return linear.Series(scipy.sparse.csr_array(A))


@pytest.mark.parametrize("h", [1e-4, 0.1])
@pytest.mark.parametrize("name", MATRICES)
def test_each_function_agrees_with_scipy(name, h):
    A = operator(MATRICES[name])
    d, y, functions = A.d, np.random.default_rng(0).normal(size=A.d), A.phi_functions(one(h), False)
    augmented = np.zeros((d + 2, d + 2))
    augmented[:d, :d], augmented[:d, d], augmented[d, d + 1] = A.matrix.toarray() * h, y, 1
    E = scipy.linalg.expm(augmented)[:d]
    expected = [E[:, :d] @ y, E[:, d], E[:, d + 1], E[:, :d] @ y + 2 * h * E[:, d]]
    found = applied(lambda v: np.stack([*(functions.apply(k, v) for k in range(3)), functions.forced(v, 2 * v)]), y)
    np.testing.assert_allclose(found.reshape(4, d), expected, atol=1e-10 * np.max(np.abs(expected)))


def test_the_cost_does_not_grow_with_the_stiffness():
    plans = [operator(conduction(n) + 3 * n * first_difference(n)).plan(0.01) for n in (500, 50_000)]
    assert plans[0][:2] == plans[1][:2] and plans[0].rounds == 1


def test_the_units_of_a_species_do_not_change_the_series():
    plans = [operator(kron([[1, 0.5 / unit], [0.2 * unit, 2]], conduction(200))).plan(0.01) for unit in (1, 1e15)]
    assert plans[0][:2] == plans[1][:2]


@pytest.mark.parametrize("name", ["conduction", "advection", "square", "wave"])
def test_the_convolution_has_its_covariance_to_a_few_millionths(name):
    """Each mode is right to one. Modes that are far from orthogonal, as with advection, add up to more."""
    A, G = operator(MATRICES[name]), np.zeros((MATRICES[name].shape[0], 3))
    G[:, 0], G[A.d // 2 :, 1], G[-9, 2] = np.cos(np.arange(A.d)), 1, 5
    law = A.convolution(scipy.sparse.csr_array(G), one(0.2), None)
    _, expected = linear_moments(A.matrix.toarray(), np.zeros(A.d), G, np.zeros(A.d), 0.1)
    np.testing.assert_allclose(covariance_of(law, 3, 0.2), expected, atol=5e-6 * expected.max())


@pytest.mark.parametrize("name, symmetric", [("conduction", True), ("advection", False)])
def test_white_noise_has_its_covariance_and_under_a_symmetric_matrix_takes_one_number_a_point(name, symmetric):
    A, G = operator(MATRICES[name]), 3 * eye_array(120, format="csr")
    law = A.convolution(G, one(0.2), None)
    _, expected = linear_moments(A.matrix.toarray(), np.zeros(A.d), G.toarray(), np.zeros(A.d), 0.1)
    assert (law.draws == 120) == symmetric
    np.testing.assert_allclose(
        covariance_of(law, 120, 0.2), expected, atol=(1e-6 if symmetric else 1e-5) * expected.max()
    )


def test_noise_in_a_few_modes_takes_as_few_numbers():
    k = np.arange(1, 6)
    modes = np.sin(np.pi * np.outer(np.arange(1, 401), k) / 401) * (2 / 401) ** 0.5
    law = operator(401**2 * second_difference(400)).convolution(scipy.sparse.csr_array(modes / k), one(0.2), None)
    rates = 4 * (401 * np.sin(np.pi * k / 802)) ** 2
    expected = np.diag(-np.expm1(-0.2 * rates) / (2 * rates * k**2))
    assert law.draws == 5
    np.testing.assert_allclose(modes.T @ covariance_of(law, 5, 0.2) @ modes, expected, rtol=5e-6, atol=1e-12)


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(200, 700), st.integers(1, 2), st.sampled_from([1e-3, 1e4]), st.booleans())
def test_one_path_alone_has_its_bits_in_a_block_and_scipys_value(d, power, stiffness, ring):
    L = conduction(d) / d**2 + ring * second_difference(d, "periodic")
    A, y = operator(stiffness * (L if power == 1 else -L @ L)), np.random.default_rng(d).normal(size=d)
    program = program_of(A.exponential(one(1.0), Trace().leaf("input", (d,))))
    alone, work = program.bind(Control(), 1)
    work[:d, 0] = y
    alone()
    np.testing.assert_array_equal(work[:d, 0], program(np.stack([y * np.inf, y]))[1])
    rates, modes = np.linalg.eigh(A.matrix.toarray())
    np.testing.assert_allclose(work[:d, 0], modes @ (np.exp(rates) * (modes.T @ y)), atol=1e-9)


def test_the_convolution_keeps_a_correlation_and_its_covariance_with_the_increments():
    A, G = operator(conduction(120)), scipy.sparse.csr_array(np.cos(np.outer(np.arange(120), [0.1, 1.0])))
    root = scipy.sparse.csr_array([[0.8, 0.6], [0.6, 0.8]])
    ours, dense = (kind.convolution(G, one(0.2), root) for kind in (A, linear.Dense(A.matrix)))
    pairs = np.arange(120), np.arange(120) % 2
    np.testing.assert_allclose(ours.covariance(*pairs), dense.covariance(*pairs), atol=1e-13)
    scatter = [applied(lambda x, law=law: law.sample(0 * x[:2], x), np.eye(law.draws)) for law in (ours, dense)]
    np.testing.assert_allclose(*(columns.T @ columns for columns in scatter), atol=1e-6)


@pytest.mark.parametrize("scheme", ["gbm_tamed", pytest.param("gbm_etd", marks=pytest.mark.slow)])
def test_a_series_gives_the_paths_of_dense_matrices_on_any_workers(scheme, serve_by):
    """The cubic term needs substeps so far out. Additive noise is left out, since each way has its own root for it."""
    A, x0 = conduction(120) / 50, 6 * np.cos(np.arange(120) / 9)
    sde = SDE(x0, A=A, B=0.3, F=lambda u: u - u**3, g=np.cos, noise="diagonal")
    final = solve(sde, scheme, steps=8, paths=40, rng=1).final
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(solve(sde, scheme, steps=8, paths=2, rng=1, executor=pool).final, final[:2])
    serve_by(linear.Dense)
    np.testing.assert_allclose(solve(sde, scheme, steps=8, paths=40, rng=1).final, final, atol=1e-10)


@pytest.mark.slow
def test_an_estimator_meets_the_exact_variance_with_its_defaults():
    A = conduction(120)
    rates = np.linalg.eigvalsh(A.toarray())
    sde = SDE(np.zeros(120), A=A, g=lambda u: 1.0, noise="diagonal")
    result = sdelib.expectation(sde, lambda u: u @ u, rtol=0.02, rng=1)
    assert result.converged and result.value == pytest.approx(np.sum(np.expm1(2 * rates) / (2 * rates)), rel=0.06)


def test_what_no_series_can_follow_and_no_memory_can_hold_is_refused(monkeypatch):
    monkeypatch.setattr(linear.series, "LARGEST_DENSE", 100)
    sde = SDE(np.ones(120), A=1e9 * first_difference(120) + second_difference(120))
    with pytest.raises(MemoryError, match="oscillate or grow at rates up to 1e.09.*shorter steps"):
        solve(sde, "gbm", steps=2)
