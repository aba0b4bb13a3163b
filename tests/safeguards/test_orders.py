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
    with pytest.warns(AccuracyWarning, match="taming.*order says little") as caught:
        result = CALLS[call](PROBLEMS["logistic growth to a million"][0])
    assert result.scheme == "gbm_tamed" and result.notes == (str(caught[0].message),)
