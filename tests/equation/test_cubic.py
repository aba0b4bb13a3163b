import numpy as np
import pytest
from truth import MEANS, square

import sdelib
from sdelib import cubic_sde

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")  # The steps are too large on purpose.
ROWS = [pytest.param(row, marks=[pytest.mark.slow] * (row["d"] > 1)) for row in MEANS["sde"]]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['d']}-{row['noise']}-{row['beta2']}")
def test_the_means_of_the_cubic_equation(row):
    sde = cubic_sde(row["d"], beta2=row["beta2"], noise=row["noise"])
    result = sdelib.expectation(sde, square, "gbm_strang", method="mlqmc", rtol=2e-4, rng=1)
    assert abs(result.value - row["mean"]) < 4 * np.hypot(result.stderr, row["error"]) + 2 * result.bias
