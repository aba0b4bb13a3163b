import numpy as np
import pytest
from truth import STOCK, call

import sdelib


def test_giles_level_table():
    """As published in the reference pages of the R package mlmc, from a million paths."""
    mean = [10.225, 0.21300, 0.030142, 0.0056439, 0.0010348]
    variance, kurtosis = [161.40, 4.4386, 1.0682, 0.27167, 0.069123], [20.36, 12.85, 7.62, 6.31]
    table = sdelib.diagnose(STOCK, call, "euler", steps=[1, 4, 16, 64, 256], paths=10**6, rng=1)
    assert (abs(table.mean - mean) < 4 * np.sqrt(2) * table.stderr).all()
    assert (abs(table.variance / variance - 1) < 4 * np.sqrt(2 * (table.kurtosis - 1) / 1e6)).all()
    np.testing.assert_allclose(table.kurtosis[1:], kurtosis, rtol=0.1)
    assert table.consistency.max() < 1.3 and table.cost.tolist() == [1, 5, 20, 80, 320]
    assert (table.beta, table.gamma) == pytest.approx((1, 1), abs=0.02)
