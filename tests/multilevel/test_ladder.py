import pytest
from truth import sde_mean, square

import sdelib
from sdelib import cubic_sde, expectation

methods = pytest.mark.parametrize("method", ["mlmc", "mlqmc"])


@methods
@pytest.mark.parametrize("scheme", sdelib.SCHEMES)
def test_every_scheme_starts_where_it_is_stable(scheme, method):
    result = expectation(cubic_sde(10), square, scheme, method=method, rtol=0.01, rng=1)
    assert result.converged and result.value == pytest.approx(sde_mean(10, noise="diagonal"), rel=0.03)
