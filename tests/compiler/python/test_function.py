import cProfile
import math

import numpy as np
import pytest

from sdelib._compiler.python.function import Function


@pytest.mark.parametrize(
    "function, error, message",
    [
        (lambda x: x[:1], ValueError, r"f\(x\) has shape \(1,\)"),
        (lambda x: [x, 1], ValueError, "ragged"),
        (lambda x: None, TypeError, "must return numbers"),
        (lambda x: 1j * x, TypeError, "complex"),
    ],
)
def test_a_wrong_value_is_refused(function, error, message):
    with pytest.raises(error, match=message):
        Function("f", function, 2, (2,))(0.0, np.ones(2))


@pytest.mark.parametrize(
    "function", [lambda x: math.log(x[0]), lambda x: math.exp(-999 * x[0]), lambda x: x.item() ** 0.5]
)
def test_pythons_objections_to_a_number_are_nan_on_a_path(function):
    assert np.isnan(Function("f", function, 1, ()).on_path(0.0, -np.ones(1)))


def test_a_running_profiler_goes_on():
    def afterwards():
        pass

    with cProfile.Profile() as profile:
        assert np.isnan(Function("f", lambda x: math.log(x[0]), 1, ()).on_path(0.0, -np.ones(1)))
        with pytest.raises(ValueError, match="reshape"):
            Function("f", lambda x: x.reshape(5), 1, ()).on_path(0.0, np.ones(1))
        afterwards()
    assert afterwards.__code__ in [entry.code for entry in profile.getstats()]
