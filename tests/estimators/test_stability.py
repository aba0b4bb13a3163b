import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import sdelib

FACTORS = {
    "euler": lambda a, b: (1 + a) ** 2 + b**2,
    "tamed_euler": lambda a, b: (1 + a / (1 + abs(a))) ** 2 + b**2,
    "milstein": lambda a, b: (1 + a) ** 2 + b**2 + b**4 / 2,
    "exp_tamed": lambda a, b: np.exp(2 * a) * (1 + b**2),
    "implicit_euler": lambda a, b: (1 + b**2) / (1 - a) ** 2,
    **dict.fromkeys(("gbm_tamed", "gbm_strang", "gbm_etd"), lambda a, b: np.exp(2 * a + b**2)),
}


@given(st.sampled_from(sorted(FACTORS)), st.floats(-50, 0.9), st.floats(-8, 8))
def test_the_factors_have_their_closed_forms(name, a, b):
    assert sdelib.mean_square_growth(name, a, b) == pytest.approx(FACTORS[name](a, b), rel=1e-9, abs=1e-20)


def test_each_entry_is_an_equation_by_itself():
    a, b = np.array([[-3.0], [-0.5]]), np.sqrt([0.0, 0.5, 2.0])
    factors = sdelib.mean_square_growth("tamed_euler", a, b)
    np.testing.assert_allclose(factors, FACTORS["tamed_euler"](a, b))
    assert factors[0, 1] == pytest.approx(0.5625) and sdelib.mean_square_growth("euler", [], 1).shape == (0,)


def test_a_scheme_of_the_users_with_a_kink():
    clipped = sdelib.Scheme(lambda s, y: np.maximum(y + s.noise(y), 0))
    assert sdelib.mean_square_growth(clipped, 0, 1) == pytest.approx(2 * norm.cdf(1) + norm.pdf(1), rel=1e-5)


def test_a_step_that_fails_is_not_stable():
    assert sdelib.mean_square_growth("implicit_euler", 1, 0.5) == np.inf


@pytest.mark.parametrize("a, b, message", [([1, 2], [1, 2, 3], "broadcast"), (np.nan, 1, "^a "), (1, 1j, "^b ")])
def test_bad_arguments_are_named(a, b, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sdelib.mean_square_growth("euler", a, b)
