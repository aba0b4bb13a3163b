import numpy as np
import pytest
from equations import PROBLEMS, first

from sdelib import SDE, AccuracyWarning, diagnose, strong_error, weak_error

STEPS = [32, 64, 128]
CALLS = {
    "weak_error": lambda sde, **more: weak_error(sde, first, steps=STEPS, rng=1, **more),
    "strong_error": lambda sde: strong_error(sde, steps=STEPS, rng=1),
    "diagnose": lambda sde: diagnose(sde, first, steps=STEPS, rng=1),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "sde",
    [SDE(1.0, T=10, A=0.1, B=0.15), SDE(1e9, B=1.0), SDE(0.0, g=lambda x: 1e-6), SDE(2.0, A=-3)],
    ids=["geometric", "large", "Brownian", "no noise"],
)
def test_an_exact_scheme_has_no_order_and_says_why(call, sde):
    result = CALLS[call](sde)
    assert np.isnan(result.alpha if call == "diagnose" else result.order) and "is exact" in repr(result)


@pytest.mark.parametrize("estimator", ["mlmcl0", "mlmc", "trad"])
def test_nor_does_the_noise_of_another_estimator_make_one(estimator):
    curve = CALLS["weak_error"](SDE(1.0, A=0.1, B=0.15), estimator=estimator)
    assert np.isnan(curve.order) and "is exact" in repr(curve) and curve.cost < 1e7


@pytest.mark.parametrize("call", CALLS)
def test_taming_that_swamps_the_drift_is_reported_and_the_scheme_stays(call):
    with pytest.warns(AccuracyWarning, match="taming.*(order says little|understate the error)") as caught:
        result = CALLS[call](PROBLEMS["logistic growth to a million"][0])
    assert result.scheme == "gbm_tamed" and result.notes == (str(caught[0].message),)


STIFF = SDE(0.0, A=-1e4, g=lambda x: 2e4**0.5)
MILLIVOLTS = SDE(-65.0, T=0.02, F=lambda v: (-20 - v) / 0.02, g=lambda v: 20.0)


@pytest.mark.parametrize("estimator", ["mlmcsr", "mlmcl0"])
@pytest.mark.parametrize(
    "sde, phi, error",
    [(STIFF, lambda x: x[0] ** 2, 1), (SDE(0.0, F=lambda x: 1e6, g=lambda x: 1.0), first, 1e6 - 1 / (1 / 128 + 1e-6))],
    ids=["stiffness", "taming"],
)
def test_the_true_error_comes_out_though_the_reference_shares_the_fault(sde, phi, error, estimator):
    with pytest.warns(AccuracyWarning, match="understate the error"):
        curve = weak_error(sde, phi, steps=STEPS, estimator=estimator, atol=0.02, rng=1)
    assert curve.error[-1] + curve.reference_bias == pytest.approx(error, abs=4 * curve.covariance[-1, -1] ** 0.5 + 0.1)
    assert curve.order == pytest.approx(0, abs=0.01)


def test_a_sound_references_bias_is_right_too():
    curve = weak_error(SDE(1.0, F=lambda x: -x, g=lambda x: 0.5), first, "euler", steps=STEPS, rng=1)
    stderr = curve.covariance[-1, -1] ** 0.5
    assert curve.reference_bias == pytest.approx(np.exp(-1) - (1 - 1 / 1024) ** 1024, abs=4 * stderr) and stderr < 3e-5


def test_strong_error_replaces_a_spoilt_reference_unless_it_was_chosen():
    curve = strong_error(STIFF, steps=[4, 8, 16], rng=1)
    assert curve.reference == "gbm_etd" and curve.error == pytest.approx(1, abs=4 * curve.stderr.max())
    with pytest.warns(AccuracyWarning, match="stiffness.*understate the error"):
        assert strong_error(STIFF, steps=[4, 8, 16], reference="gbm_tamed", rng=1).error.max() < 1e-3


@pytest.mark.parametrize("sde", [STIFF, MILLIVOLTS])
@pytest.mark.parametrize("steps", [[2, 4, 8], [4, 8, 16, 32], [8, 16, 32, 64], [16, 32, 64, 128]])
def test_diagnose_is_not_silent_about_levels_that_share_a_fault(sde, steps):
    with pytest.warns(AccuracyWarning):
        diagnose(sde, lambda x: x[0] ** 2, steps=steps, rng=1)


def test_a_ladder_that_is_only_a_little_too_short_gets_a_note_and_no_warning():
    """Euler's variance is 1 / (1 - 8 dt), and this phi has the same mean for 4 / 3 as for 2."""
    ratio = lambda variance: np.exp(-variance / 2) - weight * np.exp(-2 * variance)
    weight = (np.exp(-2 / 3) - np.exp(-1)) / (np.exp(-8 / 3) - np.exp(-4))
    sde, phi = SDE(0.0, A=-16.0, g=lambda x: 32**0.5), lambda x: np.cos(x[0]) - weight * np.cos(2 * x[0])
    table = diagnose(sde, phi, "euler", steps=[16, 32], paths=400_000, rng=1)
    assert table.fine_mean == pytest.approx([ratio(2), ratio(4 / 3)], abs=0.02)
    assert "understate the error" in table.notes[0]
