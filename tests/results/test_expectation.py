import numpy as np
import pytest
from scipy import stats

from sdelib._results.expectation import widening


@pytest.mark.parametrize("degrees", [1, 5, 13.9, 14, 15, 100, 1e9, np.inf])
def test_the_widening_is_students(degrees):
    assert widening(np.array([degrees])) == pytest.approx(stats.t.ppf(0.975, degrees) / stats.norm.ppf(0.975), rel=1e-4)
