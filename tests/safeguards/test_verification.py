"""Readers' own equations with default arguments: the right answer and no warning, or a warning that is due."""

import numpy as np
import pytest
from equations import PROBLEMS, boltzmann, timed
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import linear_moments, square

from sdelib import SDE, ConvergenceWarning, Scheme, expectation, solve

few = settings(max_examples=6)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_expectation_is_right_and_silent(name):
    sde, phi, exact, atol = PROBLEMS[name]
    result = expectation(sde, phi, atol=atol, rng=1)
    assert result.converged and result.value == pytest.approx(exact, abs=3.5 * atol)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixed units", "rate of a hundred million", "periodic g"])
def test_sobol_points_serve_too_and_the_name_repeats_the_run(name):
    sde, phi, exact, atol = PROBLEMS[name]
    result = expectation(sde, phi, method="mlqmc", atol=atol, rng=1)
    assert result.converged and result.value == pytest.approx(exact, abs=3.5 * atol)
    assert repr(expectation(sde, phi, result.scheme, method="mlqmc", atol=atol, rng=1, workers=1)) == repr(result)


@pytest.mark.slow
def test_a_plateau_of_unresolved_levels_fools_no_seed():
    sde = SDE(0.0, A=-1000, F=lambda x: -50 * x**3, g=lambda x: 2000**0.5)
    values = np.array([expectation(sde, square, atol=0.02, rng=seed).value for seed in range(20)])
    assert np.sqrt(np.mean((values - boltzmann(lambda x: x**2 / 2 + x**4 / 80)) ** 2)) < 0.02 * (1 + 3 / np.sqrt(40))


@pytest.mark.slow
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


def test_a_users_scheme_need_not_follow_the_paths_but_must_have_their_law():
    scrambled = Scheme(lambda s, y: y + s.gdW(y) * np.sign(np.sin(1e6 * y) + 1e-9))
    assert expectation(SDE(0.0, g=lambda x: 1), square, scrambled, atol=0.2, rng=1).value == pytest.approx(1, abs=0.7)
    with pytest.warns(ConvergenceWarning, match="gbm_etd move the value"):
        expectation(SDE(0.0, g=lambda x: 1), square, Scheme(lambda s, y: y + 2 * s.gdW(y)), max_cost=1e8, rng=1)


@pytest.mark.slow
def test_errors_that_fall_irregularly_from_a_far_start_fool_no_seed():
    """Gompertz's growth: log X is an Ornstein-Uhlenbeck process."""
    sde = SDE(1e7, T=10, B=0.2, F=lambda x: 0.3 * x * np.log(1e10 / x))
    level, e = np.log(1e10) - 0.02 / 0.3, np.exp(-3)
    exact = np.exp(level + (np.log(1e7) - level) * e + 0.01 / 0.3 * (1 - e * e))
    values = [expectation(sde, np.sum, atol=1e-3 * exact, rng=seed).value for seed in range(41)]
    assert values == pytest.approx([exact] * 41, rel=4e-3)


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


@pytest.mark.slow
@few
@given(st.floats(-3, 3), st.integers(1, 40))
def test_moving_a_linear_term_or_adding_copies_changes_nothing(in_A, copies):
    assert logistic(in_A=in_A, copies=copies).value == pytest.approx(LOGISTIC, abs=3.5 * 3e-3)


@pytest.mark.slow
@few
@given(st.integers(1, 4), st.floats(0, 7), st.floats(0, 1), st.integers(0, 999))
def test_linear_systems_agree_with_their_lyapunov_equation_wherever_they_are_written(d, stiffness, in_F, seed):
    rng = np.random.default_rng(seed)
    rates, mixing = 10 ** (stiffness * rng.random(d)), np.eye(d) + rng.normal(size=(d, d)) / 4
    A, G = mixing @ np.diag(-rates) @ np.linalg.inv(mixing), mixing * np.sqrt(rates)
    mean, covariance = linear_moments(A, np.ones(d), G, np.ones(d), 1.0)
    sde = SDE(np.ones(d), A=(1 - in_F) * A, F=lambda x: in_F * A @ x + 1, g=lambda x: G, noise="general")
    assert expectation(sde, square, rng=seed).value == pytest.approx(mean @ mean + covariance.trace(), rel=0.035)


@pytest.mark.filterwarnings("ignore::sdelib.PerformanceWarning")
def test_a_function_that_runs_in_python_gets_the_same_care():
    sde = SDE(0.0, F=lambda x: np.interp(x, [0, 2000], [2000, -2000]), g=lambda x: 5.0)
    assert solve(sde, steps=20, paths=20, rng=1).final.mean() == pytest.approx(864.66, abs=4)


@pytest.mark.slow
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


@pytest.mark.parametrize("scheme", ["euler", "gbm_tamed"])
def test_a_far_start_is_not_mistaken_for_convergence(scheme):
    result = expectation(SDE(50.0, F=lambda x: -(x**3)), lambda x: x[0], scheme, rtol=0.05, rng=1)
    assert result.converged and result.value == pytest.approx((2 + 50.0**-2) ** -0.5, rel=0.05)
    assert any("diverged" in note for note in result.notes) == (scheme == "euler")


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["gbm_tamed", "tamed_euler", "gbm_strang"])
@pytest.mark.parametrize(
    "sde, phi, exact",
    [
        (SDE(1e4, F=lambda x: -x, g=lambda x: 0.2 * x), np.sum, 1e4 / np.e),
        (SDE(1e5, F=lambda x: 0.1 * x, g=lambda x: 0.05 * x), np.sum, 1e5 * np.exp(0.1)),
        (SDE(0.0, F=lambda x: -x, g=lambda x: 1e3), square, 1e6 * (1 - np.exp(-2)) / 2),
        (SDE(1e4, F=lambda t, x: 4e3 * np.sin(np.pi * t), B=0.05, time_dependent=True), np.sum, 1e4 + 8e3 / np.pi),
    ],
    ids=["decay", "growth", "from zero", "pulse"],
)
def test_levels_that_agree_because_taming_removes_the_drift_are_not_trusted(sde, phi, exact, scheme):
    result = expectation(sde, phi, scheme, rtol=0.02, rng=1)
    assert result.converged and result.value == pytest.approx(exact, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("drift", [{"A": [[0, 100], [-100, 0]]}, {"F": lambda x: [100 * x[1], -100 * x[0]]}])
def test_levels_that_agree_because_an_oscillation_is_damped_away_are_not_trusted(drift):
    assert expectation(SDE([1, 0], **drift), square, "implicit_euler", atol=0.5, rng=1).value > 0.5


def test_a_rare_event_at_a_wall_needs_steps_that_resolve_the_drift():
    """The stationary law is half a normal one, and long steps push paths too far from the wall."""
    sde = SDE(0.0, A=-200.0, g=lambda x: 20.0, bounds=(0, None), reflect=True)
    result = expectation(sde, lambda x: x[0] < 0.004, rtol=0.2, rng=1)
    assert result.levels[-1].steps >= 200 and result.value == pytest.approx(0.004 * np.sqrt(2 / np.pi), rel=0.6)
