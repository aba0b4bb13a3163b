"""The small module against the library, the authors' paths and quadrature."""

import ast
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from truth import DATA, brownian, square

import sdelib
from sdelib import plain

SCHEMES = plain.gbm_tamed, plain.exp_tamed, plain.semi_tamed_euler
ESTIMATORS = plain.trad, plain.mlmc, plain.mlmcl0, plain.mlmcsr


def by_quadrature(sde, scheme, Ns):
    return np.array([sdelib.scheme_expectation(sde, square, scheme, steps=N, rtol=1e-6) for N in Ns])


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("d, noise, beta2", [(1, "scalar", 0), (4, "scalar", 0.7), (7, "diagonal", 0.7)])
def test_paths_are_the_librarys_on_the_same_increments(scheme, d, noise, beta2):
    library = sdelib.cubic_sde(d, 0.8, beta2, noise, T=0.5)
    dW = brownian(20, 64, library.m, T=0.5)
    sde = replace(plain.cubic_sde(d, 0.8, beta2), m=library.m, T=0.5)
    expected = sdelib.solve(library, scheme.__name__, dW=dW).final
    np.testing.assert_allclose(plain.solve(sde, scheme, dW.swapaxes(0, 1)), expected, rtol=1e-11)


@pytest.mark.parametrize("scheme", [plain.gbm_tamed, plain.semi_tamed_euler])
def test_paths_are_those_of_the_authors_code(scheme):
    for case in json.loads((DATA / "authors_paths.json").read_text(encoding="utf-8"))["cases"]:
        sde = replace(plain.cubic_sde(case["d"], case["beta1"], case["beta2"]), x0=np.array(case["x0"]))
        final = plain.solve(sde, scheme, np.array(case["dW"])[:, None])
        np.testing.assert_allclose(final[0], case[scheme.__name__], rtol=1e-10)


def test_a_levels_grids_share_their_brownian_path():
    """Without F and g, and with one Brownian motion, the scheme is exact on any grid."""
    linear = replace(plain.cubic_sde(3, beta1=1.0), F=np.zeros_like, m=1)
    level = (plain.gbm_tamed, 12), (plain.gbm_tamed, 4)
    values, differences = (
        plain.sample(linear, plain.square, level, 50, np.random.default_rng(0)) for level in ((level[0], None), level)
    )
    assert values.std() > values.mean() / 2 and (abs(differences) < 1e-12 * values).all()


@given(st.lists(st.tuples(st.floats(0.1, 10), st.floats(1, 100)), min_size=1, max_size=5))
def test_no_optimiser_finds_cheaper_sample_sizes(levels):
    V, C = np.array(levels).T
    M = plain.sample_sizes(V, C, eps=1e-3)
    assert np.sum(V / M) <= 1e-6 * (1 + 1e-12)
    # Any sizes e^z, scaled to meet the tolerance, cost this much.
    least = minimize(lambda z: np.log(C @ np.exp(z) * (V @ np.exp(-z)) / 1e-6), np.zeros(len(V))).fun
    assert np.log(C @ M) == pytest.approx(least, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimates_and_standard_errors_agree_with_quadrature(estimator):
    """The two schemes are far apart on these grids, so that mistaking one for the other shows."""
    Ns, reference_Ns, library, runs = [8, 16], [8, 16, 32], sdelib.cubic_sde(1, 0.2, 0.2), 200
    reference = "gbm_tamed" if estimator is plain.mlmcsr else "semi_tamed_euler"
    exact = by_quadrature(library, reference, [32]) - by_quadrature(library, "gbm_tamed", Ns)
    sde, rng = plain.cubic_sde(1, 0.2, 0.2), np.random.default_rng(0)
    e = plain.Experiment(sde, plain.square, plain.gbm_tamed, Ns, plain.semi_tamed_euler, reference_Ns, 1e-5, rng)
    error, stderr = np.array([estimator(e) for _ in range(runs)]).swapaxes(0, 1)

    scatter = error.std(axis=0, ddof=1)
    assert (abs(error.mean(axis=0) - exact) < 4 * scatter / np.sqrt(runs)).all()
    assert (4 * scatter / np.sqrt(runs) < abs(exact) / 10).all()
    np.testing.assert_allclose(np.sqrt(np.mean(stderr**2, axis=0)), scatter, rtol=4 / np.sqrt(2 * runs))
    assert (scatter < 2 * e.eps).all()


@given(st.floats(0.25, 3), st.sampled_from([-5.0, 1e-6]))
def test_the_fit_recovers_a_power(order, constant):
    dt = 2.0 ** -np.arange(3, 8)
    assert plain.fit_order(dt, constant * dt**order) == pytest.approx(order)


@pytest.mark.slow
def test_it_runs_alone_in_an_empty_folder_and_prints_the_true_errors(tmp_path):
    shutil.copy(plain.__file__, tmp_path)
    nodes = list(ast.walk(ast.parse((tmp_path / "plain.py").read_text(encoding="utf-8"))))
    imported = [node.module or "." for node in nodes if isinstance(node, ast.ImportFrom)]
    imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"numpy"}

    result = subprocess.run([sys.executable, "-Werror", "plain.py"], cwd=tmp_path, capture_output=True, check=True)
    rows = {
        name: re.findall(r"[\d.]+", " ".join(rest))
        for name, *rest in map(str.split, result.stdout.decode().splitlines())
    }
    Ns, sde = np.array(rows["N"], int), sdelib.cubic_sde()
    exact = 1e6 * (by_quadrature(sde, "gbm_tamed", [2048]) - by_quadrature(sde, "gbm_tamed", Ns))
    for estimator in ESTIMATORS:
        *cells, order = np.array(rows[estimator.__name__], float)
        error, stderr = np.reshape(cells, (-1, 2)).T
        assert (abs(error - exact) < 4 * stderr + 0.06).all()  # They are printed to one decimal.
        assert order == pytest.approx(1, abs=0.15)
