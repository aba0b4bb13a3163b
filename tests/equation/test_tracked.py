import math

import numpy as np
import pytest
from equations import first
from truth import STOCK

from sdelib import SDE, cubic_sde, exit_time, expectation, integral, maximum, minimum, solve


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: expectation(STOCK, first, track=[minimum(first)]), "phi must take 2 arguments"),
        (lambda: expectation(STOCK, lambda x, low: low), "phi must take one argument"),
        (lambda: solve(STOCK, steps=2, track=[first]), "track must list what"),
        (lambda: integral(2.0), "integral needs a function"),
        (lambda: solve(STOCK, steps=2, track=[exit_time(lambda x: x[0] > 85)]), "returns truth values"),
        (lambda: solve(STOCK, steps=2, track=[exit_time(lambda x: 1.0 * (x[0] > 85))]), "only in jumps"),
        (lambda: solve(STOCK, steps=2, track=[maximum(lambda x: x[0] > 110)]), "maximum changes only in jumps"),
        (lambda: solve(cubic_sde(2), steps=2, track=[maximum(lambda x: x)]), "maximum must return one number"),
        (lambda: solve(STOCK, steps=2, track=[integral(lambda t, x: t)]), "pass time_dependent=True"),
        (lambda: solve(SDE(1.0, time_dependent=True), steps=2, track=[integral(first)]), r"must take \(t, x\)"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_phi_is_first_tried_on_values_that_a_path_could_have():
    track = [minimum(first), maximum(first)]
    result = expectation(SDE(1.0, A=1), lambda x, low, high: math.log(high - low), track=track, rng=1)
    assert result.value == pytest.approx(np.log(np.e - 1))
