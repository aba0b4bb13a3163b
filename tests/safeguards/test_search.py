import numpy as np
import pytest
from truth import DIGITAL_PRICE, STOCK, call, digital, square

import sdelib
from sdelib import SDE, ConvergenceWarning, expectation
from sdelib._estimators import caveats


def test_the_digital_call_warns_of_its_kurtosis():
    with pytest.warns(ConvergenceWarning, match="kurtosis"):
        result = expectation(STOCK, digital, "euler", atol=0.02, rng=1)
    assert result.value == pytest.approx(DIGITAL_PRICE, abs=4 * 0.02)


def test_level_variances_that_do_not_fall_are_reported():
    scrambled = sdelib.Scheme(lambda s, y: y + s.gdW(y) * np.sign(np.sin(1e6 * y) + 1e-9))
    with pytest.warns(ConvergenceWarning, match="do not fall"):
        expectation(SDE(0.0, g=lambda x: 1), square, scrambled, atol=0.2, rng=1)


def test_a_healthy_run_has_no_caveat(ladder):
    assert not caveats.caveats(run := ladder(STOCK, call)) and not caveats.one_value_seen(run)


def test_heavy_tails_are_not_taken_for_a_jump(ladder):
    (caveat,) = caveats.caveats(ladder(SDE(0.0, g=lambda x: 1.0), lambda x: np.exp(30 * x[0])))
    assert "The tails of phi are heavy" in caveat


def test_one_value_is_in_doubt_only_if_there_could_be_another(ladder):
    assert "An event rarer than that" in caveats.one_value_seen(ladder(STOCK, lambda x: x[0] > 1e4))
    assert not caveats.one_value_seen(ladder(STOCK, lambda x: 1.0))
    assert not caveats.one_value_seen(ladder(SDE(1.0, A=-1), lambda x: x[0] > 1e4))
