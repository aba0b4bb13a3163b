import numpy as np
import pytest
import scipy.sparse
from equations import PROBLEMS, boltzmann, timed
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sdelib
from sdelib import SDE, AccuracyWarning, cubic_sde, expectation, solve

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
        (SDE(1e4 + 1, B=0.3, g=lambda x: -3e3), None, "distance from zero.*move the origin"),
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


@pytest.mark.slow
@settings(max_examples=12)
@given(st.floats(-6, 6), st.floats(0, 6), st.sampled_from([-1, 1]), st.floats(-3, 3), st.booleans())
def test_neither_units_nor_origin_make_a_default_answer_wrong(unit, origin, sign, second, in_A):
    """dU = (20 - U / 2) dt + dW from zero, seen as X = unit (origin + U)."""
    unit, origin, T = 10**unit, sign * 10**origin, 10**second
    rate, forcing = -0.5 / T, unit * (20 + origin / 2) / T
    drift = {"A": rate, "F": lambda x: forcing} if in_A else {"F": lambda x: rate * x + forcing}
    sde, u = SDE(unit * origin, T=T, g=lambda x: unit / T**0.5, **drift), lambda x: x[0] / unit - origin
    mean, variance = -40 * np.expm1(-0.5), -np.expm1(-1)
    final = u(solve(sde, steps=50, paths=20_000, rng=1).final.T)
    assert (final.mean(), final.std()) == pytest.approx((mean, variance**0.5), rel=0.06)
    assert expectation(sde, lambda x: (u(x) - mean) ** 2, rng=1).value == pytest.approx(variance, rel=0.035)


@pytest.mark.parametrize("origin", [0, 1e7])
def test_a_stiff_nonlinear_drift_is_seen_from_any_origin(origin):
    sde = SDE(origin + 1, F=lambda x: 40 * (x - origin - (x - origin) ** 3), g=lambda x: 3.0)
    final = solve(sde, steps=50, paths=20_000, rng=1).final - origin
    assert (final**2).mean() == pytest.approx(boltzmann(lambda u: 40 / 9 * (u**4 / 2 - u**2)), rel=0.04)


@pytest.mark.parametrize("end", [0, 100])
def test_a_drift_that_is_singular_at_the_end_gets_a_scheme_that_does_not_look_there(end):
    solution = solve(timed(0.0, F=lambda t, x: (end - x) / (1 - t), g=lambda t, x: 1.0), steps=100, paths=4000, rng=1)
    assert (solution.final.mean(), solution.final.std()) == pytest.approx((end, 0.1), abs=0.01)


def test_a_solution_that_explodes_is_not_hidden_by_taming():
    with pytest.warns(sdelib.DivergenceWarning):
        solve(SDE(2.0, F=lambda x: x * x), steps=100)
    with pytest.warns(AccuracyWarning, match="could not be checked"):
        solve(SDE(2.0, F=lambda x: x * x), "gbm_tamed", steps=100)


@pytest.mark.slow
def test_a_vast_field_gets_a_scheme_that_suits_it_and_keeps_its_warnings():
    d = 4095
    assert solve(sdelib.cubic_sde(d), steps=32, rng=1).scheme == "gbm_etd"
    assert solve(sdelib.cubic_sde(d), steps=2048, rng=1).scheme == "gbm_tamed"
    assert solve(sdelib.cubic_sde(10_000), steps=2048, rng=1).scheme == "gbm_etd"
    solve(sdelib.cubic_sde(d), "gbm_tamed", steps=2048, rng=1)
    with pytest.warns(sdelib.AccuracyWarning, match="taming"):
        solve(sdelib.cubic_sde(d, x0=3.0, T=0.1), "gbm_tamed", steps=32, rng=1)
    fast = SDE(
        np.zeros(d),
        A=sdelib.cubic_sde(d).A - 1e4 * scipy.sparse.eye_array(d),
        g=lambda u: 1 + np.sin(u) / 2,
        noise="diagonal",
    )
    with pytest.warns(sdelib.AccuracyWarning, match="spread of a fast component"):
        solve(fast, steps=32, rng=1)
