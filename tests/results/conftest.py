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
            "strong_error": sdelib.strong_error(sde, paths=50, **options),
            "curve": sdelib.expectation(sde, lambda x: [x[0], x @ x], times=[1, 0, 0.25], rng=1),
            "vector": sdelib.expectation(sde, lambda x: [x[0], x @ x], rng=1),
            "expectation": sdelib.expectation(sde, square, "euler", rng=np.random.default_rng(1)),
        }
