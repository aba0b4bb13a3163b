"""Every kind of matrix keeps the same promises, and a new kind needs no change to any caller."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
from grids import one
from truth import linear_moments, square

import sdelib
from sdelib._compiler.subprograms import program_of
from sdelib._compiler.tracing.trace import Trace
from sdelib._engine import linear
from sdelib._engine.step import cache

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")

D, H = 40, 0.3
LAPLACIAN = np.eye(D, k=1) - 2 * np.eye(D) + np.eye(D, k=-1)
SINES = scipy.fft.dst(np.eye(D), type=1, norm="ortho")


def phi(k, z):
    return np.exp(z) if k == 0 else np.expm1(z) / z if k == 1 else (np.expm1(z) - z) / z**2


class Sines(linear.Operator):
    """A kind that shares no code with the library's: multiples of the Laplacian, by their eigenvectors."""

    def __init__(self, matrix):
        super().__init__(matrix)
        self.eigenvalues = (SINES @ (matrix @ SINES)).diagonal()

    @staticmethod
    def suits(matrix):
        return matrix.nnz and abs(matrix - matrix[0, 1] * LAPLACIAN).max() == 0

    def apply(self, values, y):
        return SINES @ (values * (SINES @ y))

    def exponential(self, h, y):
        return self.random_exponential(h.only, y)

    def random_exponential(self, w, y):
        return self.apply(np.exp(self.eigenvalues * w), y)

    def phi_functions(self, h, for_substeps):
        return SinePhi(self, h)

    def convolution(self, G, dt, root):
        return SineLaw(self, G[0, 0], dt.only / 2)


class SinePhi(linear.PhiFunctions):
    def apply(self, k, v):
        return self.A.apply(phi(k, self.A.eigenvalues * self.h.only), v)


class SineLaw:
    """For white noise of this size."""

    draws = D

    def __init__(self, A, size, h):
        self.A, self.h, z = A, h, A.eigenvalues * h
        self.mean, self.spread = size * phi(1, z), size * np.sqrt((phi(1, 2 * z) - phi(1, z) ** 2) / 2)

    def sample(self, doubled_dW, normals):
        return self.A.apply(self.mean / 2, doubled_dW) + self.A.apply(self.spread, normals)

    def decay(self, Z):
        return self.A.random_exponential(self.h, Z)

    def covariance(self, components, motions):
        return (SINES[components] * self.mean * SINES[motions]).sum(axis=1, keepdims=True) * self.h


KINDS = {
    linear.Blocks: np.diag(np.linspace(-9, 1, D)),
    linear.Dense: np.random.default_rng(0).normal(size=(D, D)) / 3,
    Sines: 5 * LAPLACIAN,
}


@pytest.fixture
def with_sines(monkeypatch):
    """Returns a function that adds the kind. From then on, any dense function of a matrix fails."""

    def add():
        monkeypatch.setattr(cache, "_recent", {})
        monkeypatch.setattr(linear, "KINDS", [Sines, linear.Blocks])

    return add


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_each_kind_applies_the_functions_that_scipy_finds(kind):
    M, y = KINDS[kind], np.cos(np.arange(D))
    A, given = kind(scipy.sparse.csr_array(M)), Trace().leaf("input", (D + 1,))
    assert kind is Sines or type(linear.operator_of(A.matrix)) is kind
    augmented = scipy.linalg.block_diag(M * H, np.zeros((2 * D, 2 * D))) + np.eye(3 * D, k=D)
    exact = [part @ y for part in np.hsplit(scipy.linalg.expm(augmented)[:D], 3)]
    v, w, functions = given[:D], given[D], A.phi_functions(one(H), False)
    for probe, expected in (
        (A.exponential(one(H), v), exact[0]),
        (A.random_exponential(w, v), exact[0]),
        *((functions.apply(k, v), exact[k]) for k in range(3)),
        (functions.forced(v, 2 * v), exact[0] + 2 * H * exact[1]),
    ):
        np.testing.assert_allclose(program_of(probe)(np.append(y, H)[None])[0], expected, atol=1e-13)
    radius = abs(np.linalg.eigvals(M)).max()
    assert A.rate == pytest.approx(radius, rel=0.1) and A.norm >= radius


@pytest.mark.parametrize("scheme", ["gbm_tamed", "exp_tamed", "gbm_strang", "gbm_etd", "gbm_milstein"])
def test_a_new_kind_gives_the_same_paths(scheme, with_sines):
    sde = sdelib.SDE(np.sin(np.arange(D)) / 2, A=5 * LAPLACIAN, F=np.sin, g=lambda x: x / 4, noise="scalar")
    usual = sdelib.solve(sde, scheme, steps=64, paths=3, rng=1).final
    with_sines()
    new = sdelib.solve(sde, scheme, steps=64, paths=3, rng=1).final
    np.testing.assert_allclose(new, usual, atol=1e-13)
    assert (new != usual).any()


def test_a_new_kind_serves_an_estimator_with_its_defaults(with_sines):
    with_sines()
    A, x0 = 500 * LAPLACIAN, np.ones(D)
    mean, covariance = linear_moments(A, np.ones(D), 0.5 * np.eye(D), x0, 1.0)
    sde = sdelib.SDE(x0, A=A, F=lambda x: 1.0, g=lambda x: 0.5, noise="diagonal")
    result = sdelib.expectation(sde, square, rtol=3e-3, rng=1)
    assert result.value == pytest.approx(mean @ mean + covariance.trace(), abs=4 * result.stderr)
    assert result.converged and all(level.variance < 1e-20 for level in result.levels[1:])


LATIN_1_LIBRARY = r"""
import mmap, sdelib
with open(b"donn\xe9es.so", "w+b") as file:
    file.truncate(1)
    mapped = mmap.mmap(file.fileno(), 1)
print(*sdelib.solve(sdelib.SDE(x0=[1.0, 0.0], T=1, A=[[0, -1], [1, 0]]), "exp_tamed", steps=4).final.ravel())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems' file names are Unicode")
def test_exponentials_beside_a_library_whose_path_is_not_utf8(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", LATIN_1_LIBRARY], cwd=tmp_path)
    np.testing.assert_allclose([float(word) for word in printed.split()], [np.cos(1), np.sin(1)], rtol=1e-12)
