import numpy as np
import pytest
from truth import square

import sdelib


@pytest.fixture(scope="module")
def results():
    sde, options = sdelib.cubic_sde(x0=10), {"scheme": "euler", "steps": [8, 128, 256], "rng": 1}
    with pytest.warns(sdelib.DivergenceWarning):
        return {
            "weak_error": sdelib.weak_error(sde, square, **options),
            "diagnostics": sdelib.diagnose(sde, square, paths=100, **options),
            "expectation": sdelib.expectation(sde, square, "euler", rng=np.random.default_rng(1)),
        }
