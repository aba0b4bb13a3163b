import numpy as np
import pytest
import scipy.sparse
from equations import PROBLEMS
from scipy.integrate import solve_ivp

import sdelib
from sdelib import SDE, AccuracyWarning, cubic_sde, solve

RELAXATION = SDE(0.0, F=lambda x: 2 * (1000 - x), g=lambda x: 5.0)
FAST = SDE(0.0, A=-1e4, g=lambda x: 2e4**0.5)


def epidemic(x):
    infections = 0.5 * x[0] * x[1] / 1e4
    return np.array([-infections, infections - x[1] / 6, x[1] / 6])


def test_solve_is_right_in_large_units():
    assert solve(RELAXATION, steps=100, paths=1000, rng=1).final.mean() == pytest.approx(864.66, abs=0.5)
    exact = solve_ivp(lambda t, x: epidemic(x), (0, 100), [9990, 10, 0], rtol=1e-10, atol=1e-8).y[:, -1]
    np.testing.assert_allclose(solve(SDE([9990, 10, 0], T=100, F=epidemic), steps=1000).final[0], exact, atol=1)
    copies = SDE(np.zeros(400), F=lambda x: 3 - x, g=lambda x: 0.1, noise="diagonal")
    assert solve(copies, steps=100, paths=50, rng=1).final.mean() == pytest.approx(3 - 3 / np.e, abs=0.003)


@pytest.mark.parametrize("in_F", [False, True])
def test_solve_is_right_on_the_heat_equation_with_white_noise(in_F):
    A = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(15, 15)) * 256
    sde = SDE(np.zeros(15), g=lambda x: 4.0, noise="diagonal", **({"F": lambda x: A @ x} if in_F else {"A": A}))
    energy = (solve(sde, steps=20, paths=20_000, rng=1).final ** 2).mean(axis=0).sum() / 16
    assert energy == pytest.approx((-0.5 / np.linalg.eigvalsh(A.toarray())).sum(), abs=4 * 5.3e-4)


@pytest.mark.parametrize("d, beta2, steps", [(1, 0, 8), (1, 0.1, 64), (4, 1, 32), (10, 0.1, 5000), (100, 0, 32)])
def test_solve_keeps_the_papers_scheme_on_the_papers_equation(d, beta2, steps):
    chosen, named = (solve(cubic_sde(d, beta2=beta2), s, steps=steps, paths=3, rng=1) for s in (None, "gbm_tamed"))
    assert chosen.scheme == "gbm_tamed"
    np.testing.assert_array_equal(chosen.final, named.final)


def test_the_choice_depends_on_the_step_and_on_nothing_else():
    assert solve(RELAXATION, steps=10**6).scheme == solve(RELAXATION, dW=np.zeros((1, 100, 1))).scheme == "gbm_tamed"
    results = [solve(RELAXATION, steps=100, paths=n, rng=n, workers=n % 3 + 1) for n in (1, 2, 999)]
    assert {result.scheme for result in results} == {"gbm_etd"}
    np.testing.assert_array_equal(results[1].final, solve(RELAXATION, "gbm_etd", steps=100, paths=2, rng=2).final)


@pytest.mark.parametrize(
    "sde, scheme, message",
    [
        (RELAXATION, "gbm_tamed", "taming.*gbm_etd"),
        (RELAXATION, "tamed_euler", "taming.*gbm_etd"),
        (RELAXATION, sdelib.Scheme(lambda s, y: y + s.tame(s.F(y)) * s.dt), "taming.*gbm_etd"),
        (FAST, "exp_tamed", "stiff A.*gbm_etd"),
        (FAST, "gbm_strang", "stiff A.*gbm_etd"),
        (FAST, "implicit_euler", "stiff A.*gbm_etd"),
        (SDE(1.0, A=-250), "euler", "stiff A.*more steps"),
        (PROBLEMS["stiff, noise depends on the state"][0], None, "stiff.*Take dt below"),
        (PROBLEMS["stiff, with B"][0], None, "stiff.*Take dt below"),
        (SDE(0.0, F=lambda x: -1e4 * x**3, g=lambda x: 2e4**0.5), None, "stiff.*Take dt below"),
    ],
)
def test_solve_names_what_has_spoilt_its_paths(sde, scheme, message):
    with pytest.warns(AccuracyWarning, match=message) as caught:
        solve(sde, scheme, steps=100, rng=1)
    assert len(caught) == 1 and caught[0].filename == __file__
