"""Readers' own equations with default arguments: the right answer and no warning, or a warning that is due."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from truth import GINZBURG_LANDAU, STOCK, digital, ginzburg_landau, heston_call, linear_moments, square

import sdelib
from sdelib import SDE, AccuracyWarning, ConvergenceWarning, cubic_sde, expectation, solve

few = settings(max_examples=6)
first = lambda x: x[0]


def timed(x0, **terms):
    return SDE(x0, time_dependent=True, **terms)


def boltzmann(U):
    """E X^2 under the density exp(-U)."""
    return quad(lambda x: x * x * np.exp(-U(x)), -9, 9)[0] / quad(lambda x: np.exp(-U(x)), -9, 9)[0]


def epidemic(x):
    infections = 0.5 * x[0] * x[1] / 1e4
    return np.array([-infections, infections - x[1] / 6, x[1] / 6])


def heston_noise(x):
    return np.sqrt(x[1]) * np.array([[x[0], 0], [-0.7 * 0.3, 0.51**0.5 * 0.3]])


kT, STIFFNESS, DRAG, MASS = 4.1e-21, 1e-6, 1e-8, 1e-15
PROBLEMS = {  # The equation, phi, its exact mean, and atol.
    "logistic growth to a million": (
        SDE(1e4, T=5, B=0.2, F=lambda x: x * (1 - x / 1e6)),
        lambda x: 1e6 / x[0],
        1 / 0.96 + (100 - 1 / 0.96) * np.exp(-4.8),
        5e-3,
    ),
    "mixed units": (
        SDE([1e-6, 1e9], B=0.1, F=lambda x: np.array([2e-6 - x[0], 3e9 - x[1]]), noise="diagonal"),
        lambda x: 1e6 * x[0] + 1e-9 * x[1],
        5 - 3 / np.e,
        1e-3,
    ),
    "optical trap in SI units": (
        SDE(
            [0, 0],
            T=0.1,
            F=lambda x: [x[1], -(STIFFNESS * x[0] + DRAG * x[1]) / MASS],
            g=lambda x: [0, (2 * kT * DRAG) ** 0.5 / MASS],
            noise="scalar",
        ),
        lambda x: (STIFFNESS * x[0] ** 2 + MASS * x[1] ** 2) / kT,
        2,
        0.01,
    ),
    "Kubo oscillator in mixed units": (
        SDE([1e9, 0], T=10, A=[[-0.005, 1e18], [-1e-18, -0.005]], B=[[0, 1e17], [-1e-19, 0]], noise="scalar"),
        lambda x: x[0] / 1e9,
        np.exp(-0.05) * np.cos(10),
        2e-3,
    ),
    "rate of a hundred million": (SDE(0.0, A=-1e8, g=lambda x: 2e8**0.5), square, 1, 0.005),
    "stiff forcing": (
        SDE([1, 0], A=np.diag([0, -1e4]), B=[0.1, 0], F=lambda x: [0, 1e4], noise="diagonal"),
        np.sum,
        2,
        0.003,
    ),
    "stiff, noise depends on the state": (
        SDE(0.0, A=-2000, g=lambda x: np.sqrt(1000 * (1 + x * x))),
        square,
        1 / 3,
        0.02,
    ),
    "stiff, with B": (SDE(1.0, A=-1000, B=20, F=lambda x: 1000), square, 1.25, 0.03),
    "stiff, B and g share their noise": (SDE(0.0, A=-1e7, B=0.5, g=lambda x: 2e7**0.5), square, 1, 0.01),
    "stiff and cubic F": (
        SDE(0.0, F=lambda x: -300 * (x + x**3), g=lambda x: 600**0.5),
        square,
        boltzmann(lambda x: x**2 / 2 + x**4 / 4),
        0.02,
    ),
    "a slow component averages a fast one": (
        SDE([0, 0], A=np.diag([0, -1e6]), F=lambda x: [np.cos(x[1]), 0], g=lambda x: [0, 2e6**0.5], noise="diagonal"),
        first,
        np.exp(-0.5),
        0.005,
    ),
    "periodic F": (
        timed(0.0, T=32, F=lambda t, x: np.sin(2 * np.pi * t) ** 2, g=lambda t, x: 0.01),
        first,
        16,
        0.01,
    ),
    "periodic g": (timed(0.0, T=64, g=lambda t, x: np.sin(2 * np.pi * t)), square, 32, 0.5),
    "a clock in the state": (
        SDE([0, 0], T=64, F=lambda x: [1, np.sin(8 * np.pi * x[0]) ** 2], B=[0, 0.01], noise="diagonal"),
        lambda x: x[1],
        32,
        0.1,
    ),
    "a dose over a minute of a day": (
        timed(0.0, T=24, A=-0.1, B=0.1, F=lambda t, x: 5000.0 if 7.3 <= t < 7.32 else 0.0),
        first,
        5e4 * (np.exp(-1.668) - np.exp(-1.67)),
        0.2,
    ),
    "Heston's model": (
        SDE(
            [100, 0.04], F=lambda x: [0.05 * x[0], 2 * (0.04 - x[1])], g=heston_noise, noise="general", bounds=(0, None)
        ),
        lambda x: np.exp(-0.05) * max(x[0] - 100, 0),
        heston_call(100, 100, 1, 0.05, 0.04, 2, 0.04, 0.3, -0.7),
        0.03,
    ),
    "Asian call": (  # Linetsky's value, Operations Research 52 (2004).
        SDE([2, 0], A=[[0.05, 0], [1, 0]], B=[0.5, 0], noise="diagonal"),
        lambda x: np.exp(-0.05) * max(x[1] - 2, 0),
        0.246416,
        1e-3,
    ),
    "Ginzburg-Landau": (ginzburg_landau(2), square, GINZBURG_LANDAU[2], 0.005),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_expectation_is_right_and_silent(name):
    sde, phi, exact, atol = PROBLEMS[name]
    result = expectation(sde, phi, atol=atol, rng=1)
    assert result.converged and result.value == pytest.approx(exact, abs=3.5 * atol)


@pytest.mark.parametrize("name", ["mixed units", "rate of a hundred million", "periodic g"])
def test_sobol_points_serve_too_and_the_name_repeats_the_run(name):
    sde, phi, exact, atol = PROBLEMS[name]
    result = expectation(sde, phi, method="mlqmc", atol=atol, rng=1)
    assert result.converged and result.value == pytest.approx(exact, abs=3.5 * atol)
    assert repr(expectation(sde, phi, result.scheme, method="mlqmc", atol=atol, rng=1, workers=1)) == repr(result)


def test_a_plateau_of_unresolved_levels_fools_no_seed():
    sde = SDE(0.0, A=-1000, F=lambda x: -50 * x**3, g=lambda x: 2000**0.5)
    values = np.array([expectation(sde, square, atol=0.02, rng=seed).value for seed in range(20)])
    assert np.sqrt(np.mean((values - boltzmann(lambda x: x**2 / 2 + x**4 / 80)) ** 2)) < 0.02 * (1 + 3 / np.sqrt(40))


@pytest.mark.parametrize("scheme", ["gbm_tamed", "gbm_strang", "implicit_euler"])
@pytest.mark.parametrize(
    "sde, exact",
    [(SDE(0.0, A=-300, g=lambda x: 600**0.5), 1), (timed(0.0, T=64, g=lambda t, x: np.sin(4 * np.pi * t) / 8), 0.5)],
    ids=["fast", "periodic"],
)
def test_the_check_guards_named_schemes_too(sde, exact, scheme):
    result = expectation(sde, square, scheme, atol=0.04, rng=1)
    assert result.converged and result.value == pytest.approx(exact, abs=3.5 * 0.04)


def test_a_scale_that_cannot_be_resolved_is_reported_quickly():
    with pytest.warns(ConvergenceWarning, match="stiff, with a rate of 1e.09"):
        result = expectation(SDE(0.0, A=-1e9, g=lambda x: np.sqrt(5e8 * (1 + x * x))), square, atol=0.01, rng=1)
    assert not result.converged and result.cost < 1e8


def test_a_jump_in_phi_is_still_reported():
    sde = SDE(STOCK.x0, F=lambda x: 0.05 * x, g=lambda x: 0.2 * x * (1 + 0.3 * np.sin(x / 20)))
    with pytest.warns(ConvergenceWarning, match="kurtosis.*jumped by 95"):
        expectation(sde, digital, atol=0.05, rng=1)


def logistic(unit=1.0, second=1.0, in_A=0.0, copies=1):
    """With E(1/X) in closed form. `unit` may differ from copy to copy."""
    unit = np.resize(unit, copies)
    F = lambda x: x * (1 - in_A - x / unit) / second
    sde = SDE(0.1 * unit, T=3 * second, A=in_A / second, B=0.2 / second**0.5, F=F, noise="diagonal")
    return expectation(sde, lambda x: np.mean(unit / x), atol=3e-3, rng=1)


LOGISTIC = 1 / 0.96 + (10 - 1 / 0.96) * np.exp(-2.88)
decades = st.floats(-9, 9)


@few
@given(decades, decades, decades)
def test_units_change_neither_the_answer_nor_the_cost(a, b, time):
    result = logistic([10**a, 10**b], 10**time, copies=2)
    assert result.value == pytest.approx(LOGISTIC, abs=3.5 * 3e-3)
    assert 0.5 < result.cost / logistic(copies=2).cost < 2


@few
@given(st.floats(-3, 3), st.integers(1, 40))
def test_moving_a_linear_term_or_adding_copies_changes_nothing(in_A, copies):
    assert logistic(in_A=in_A, copies=copies).value == pytest.approx(LOGISTIC, abs=3.5 * 3e-3)


@few
@given(st.integers(1, 4), st.floats(0, 7), st.floats(0, 1), st.integers(0, 999))
def test_linear_systems_agree_with_their_lyapunov_equation_wherever_they_are_written(d, stiffness, in_F, seed):
    rng = np.random.default_rng(seed)
    rates, mixing = 10 ** (stiffness * rng.random(d)), np.eye(d) + rng.normal(size=(d, d)) / 4
    A, G = mixing @ np.diag(-rates) @ np.linalg.inv(mixing), mixing * np.sqrt(rates)
    mean, covariance = linear_moments(A, np.ones(d), G, np.ones(d), 1.0)
    sde = SDE(np.ones(d), A=(1 - in_F) * A, F=lambda x: in_F * A @ x + 1, g=lambda x: G, noise="general")
    assert expectation(sde, square, rng=seed).value == pytest.approx(mean @ mean + covariance.trace(), rel=0.035)


RELAXATION = SDE(0.0, F=lambda x: 2 * (1000 - x), g=lambda x: 5.0)
FAST = SDE(0.0, A=-1e4, g=lambda x: 2e4**0.5)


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


@pytest.mark.filterwarnings("ignore::sdelib.PerformanceWarning")
def test_a_function_that_runs_in_python_gets_the_same_care():
    sde = SDE(0.0, F=lambda x: np.interp(x, [0, 2000], [2000, -2000]), g=lambda x: 5.0)
    assert solve(sde, steps=20, paths=20, rng=1).final.mean() == pytest.approx(864.66, abs=4)


@pytest.mark.parametrize(
    "sde, exact",
    [(SDE(1.0, A=-1, B=0.2), np.exp(-1.96)), (SDE(1.0, A=-2, g=lambda x: 0.1), np.exp(-4) + (1 - np.exp(-4)) / 400)],
    ids=["multiplicative", "additive"],
)
def test_antithetic_pairs_have_the_right_mean_and_an_honest_error(sde, exact):
    results = [expectation(sde, square, rtol=1e-3, rng=seed) for seed in range(50)]
    assert all(result.levels[0].cost == 4 * result.levels[0].samples for result in results)
    z = np.array([(result.value - exact) / result.stderr for result in results])
    assert abs(z.mean()) < 4 / np.sqrt(50) and z.std() == pytest.approx(1, abs=0.35)
