import numpy as np

from sdelib import SCHEMES, SDE


def test_strang_declares_the_lower_order_where_it_lacks_levy_areas():
    order = SCHEMES["gbm_strang"].order
    assert order(SDE([1, 1], g=lambda x: x[::-1], noise="diagonal")) == 1
    assert order(SDE([1, 1], g=lambda x: np.outer(x, [1, 2]), noise="general")) == 1
    assert order(SDE([1, 1], g=lambda x: np.array([x[0] ** 2, 1]), noise="diagonal")) == 2
