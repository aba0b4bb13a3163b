import numpy as np
import pytest
from truth import square

import sdelib
from sdelib import SDE, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


@pytest.mark.parametrize(
    "call",
    [
        lambda sde, phi, **kw: sdelib.expectation(sde, phi, rtol=0.05, rng=1, **kw).value,
        lambda sde, phi, **kw: sdelib.weak_error(sde, phi, steps=[2, 4], atol=0.1, pilot=64, rng=1, **kw).error,
        lambda sde, phi, **kw: [
            level.mean for level in sdelib.diagnose(sde, phi, steps=[2, 4], paths=99, rng=1, **kw).levels
        ],
        lambda sde, phi, **kw: sdelib.scheme_expectation(sde, phi, steps=1, rtol=1e-3, **kw),
        lambda sde, phi, **kw: sdelib.kolmogorov_expectation(sde, phi, rtol=1e-3, **kw),
    ],
)
def test_every_call_can_run_in_python_and_audits_what_it_compiles(call):
    def g(x):
        kinds.append(type(x))
        return x / 5

    kinds = []
    plain = call(SDE(1.0, A=-1, g=g), square, compile=False)
    assert set(kinds) == {np.ndarray}
    np.testing.assert_allclose(call(SDE(1.0, A=-1, g=lambda x: x / 5), square), plain, rtol=1e-3)
    hidden = lambda x: 0 if x[0] < 0.3 and type(iter(x)).__name__ == "generator" else x @ x
    with pytest.warns(sdelib.PerformanceWarning, match="phi cannot be compiled, because at x="):
        np.testing.assert_allclose(call(SDE(1.0, A=-1, g=lambda x: x / 5), hidden), plain, rtol=1e-3)
    with pytest.raises(TypeError, match="compile must be True or False"):
        call(SDE(1.0), square, compile="no")


@pytest.mark.parametrize(
    "F",
    [
        lambda x: 1e8 * (np.exp(x * 1e-8) - 1),
        lambda x: 1e6 * (x.sum() - x.size * x.mean()) - np.cos(x * 1e-6) + 1,
        lambda x: np.sin(x) ** 2 + np.cos(x) ** 2 - 1,
    ],
)
def test_cancellation_is_no_reason_to_fall_back(F):
    sde = SDE(np.linspace(0.1, 1, 40), F=F, B=0.1, noise="diagonal")
    compiled, plain = (solve(sde, "euler", steps=8, paths=3, rng=1, compile=c).final for c in (True, False))
    np.testing.assert_allclose(compiled, plain, rtol=1e-7)
