import numpy as np
import pytest
from equations import first
from truth import DIGITAL_PRICE, STOCK, digital, square

from sdelib import SDE, ConvergenceWarning, diagnose, expectation, strong_error, weak_error

BROWNIAN, DYING = SDE(0.0, g=lambda x: 1.0), SDE(1.0, T=15, A=-0.5, B=1.0)
CALLS = [
    lambda sde, phi: expectation(sde, phi, "milstein", atol=0.01, min_steps=64, rng=1),
    lambda sde, phi: weak_error(sde, phi, "milstein", steps=[64, 128], atol=0.01, rng=1),
    lambda sde, phi: diagnose(sde, phi, "milstein", steps=[64, 128], rng=1),
]
calls = pytest.mark.parametrize("call", CALLS, ids=["expectation", "weak_error", "diagnose"])


@pytest.mark.slow
def test_a_jump_in_phi_is_no_reason_for_a_warning():
    assert expectation(STOCK, digital, "euler", atol=0.02, rng=1).value == pytest.approx(DIGITAL_PRICE, abs=4 * 0.02)


@calls
def test_a_tail_that_says_nothing_of_the_mean_is_reported(call):
    with pytest.warns(ConvergenceWarning) as caught:
        result = call(DYING, square)
    assert not result.converged and "too heavy" in " ".join(result.notes) and caught[0].filename == __file__


def test_so_is_that_of_a_distance():
    with pytest.warns(ConvergenceWarning, match="too heavy"):
        assert not strong_error(DYING, "euler", steps=[32, 64], reference="gbm", reference_steps=64, rng=1).converged


@calls
def test_one_value_is_in_doubt_only_if_there_could_be_another(call):
    with pytest.warns(ConvergenceWarning, match="one value"):
        call(BROWNIAN, lambda x: x[0] > 1e4)
    assert call(BROWNIAN, lambda x: 1.0).converged


def test_paths_that_are_given_are_not_added_to():
    with pytest.warns(ConvergenceWarning, match="one value on all 100 paths"):
        diagnose(BROWNIAN, lambda x: x[0] > 1e4, steps=[2, 4], paths=100, rng=1)


def test_a_weak_error_of_zero_ends_long_before_the_budget():
    with pytest.warns(ConvergenceWarning, match="Give an atol"):
        curve = weak_error(SDE(0.0, F=np.negative, g=lambda x: 1.0), first, "euler", steps=[4, 8], rtol=0.01, rng=1)
    assert curve.cost < 1e9 and np.isnan(curve.order) and not curve.converged


@pytest.mark.parametrize(
    "penalty",
    [
        lambda x: 1e7 * (x > 5.2),
        lambda x: 1e8 * max(-x - 5.2, 0),
        lambda x: 1e7 * (5 < x < 5.2),
        lambda x: 1e9 * (x > 6),
    ],
)
def test_a_costly_branch_that_no_path_takes_is_reported(penalty):
    with pytest.warns(ConvergenceWarning, match="branch that no path has taken"):
        result = expectation(SDE(0.0, g=lambda x: 1.0), lambda x: x[0] ** 2 + penalty(x[0]), rng=1)
    assert not result.converged


@pytest.mark.parametrize("d, threshold, penalty", [(1, 36, 1e4), (100, 330, 1e9)])
def test_one_that_is_too_rare_to_matter_is_not(d, threshold, penalty):
    sde = SDE(np.zeros(d), g=lambda x: 1.0, noise="diagonal")
    result = expectation(sde, lambda x: x @ x + penalty * (x @ x > threshold), rng=1)
    assert result.converged and result.value == pytest.approx(d, rel=0.035)
