import numpy as np
import pytest
from scipy.special import ndtr
from truth import sde_mean, square

import sdelib
from sdelib import SDE, cubic_sde, expectation
from sdelib._engine.noise import QuasiRandom

methods = pytest.mark.parametrize("method", ["mlmc", "mlqmc"])


@pytest.mark.slow
@methods
@pytest.mark.parametrize("scheme", sdelib.SCHEMES)
def test_every_scheme_starts_where_it_is_stable(scheme, method):
    result = expectation(cubic_sde(10), square, scheme, method=method, rtol=0.01, rng=1)
    assert result.converged and result.value == pytest.approx(sde_mean(10, noise="diagonal"), rel=0.03)


@pytest.mark.slow
def test_a_rare_event_costs_little_more_than_plain_monte_carlo():
    """Sixteen steps are adequate, and the standard error may take 0.8 of the tolerance."""
    sde, chance = SDE(0.0, T=2, F=np.negative, g=lambda x: 1.0), ndtr(-2.5 / np.sqrt(-np.expm1(-4) / 2))
    results = [expectation(sde, lambda x: x[0] > 2.5, rtol=0.1, rng=seed) for seed in range(10)]
    assert [result.value for result in results] == pytest.approx([chance] * 10, rel=0.35)
    assert np.mean([result.cost for result in results]) < 3 * 16 / chance / 0.08**2


def test_a_narrow_window_does_not_drive_the_base_upwards():
    sde, deviation = SDE(0.0, F=np.negative, g=lambda x: 1.0), np.sqrt(-np.expm1(-2) / 2)
    result = expectation(sde, lambda x: 0 < x[0] < 1e-4, rtol=0.2, rng=1)
    assert result.value == pytest.approx(ndtr(1e-4 / deviation) - 0.5, rel=0.7) and result.levels[-1].steps <= 64


def asian_call(seed, atol=1e-4):
    """Its value is from V. Linetsky, Operations Research 52 (2004)."""
    phi, track = lambda x, area: np.exp(-0.05) * max(area - 2, 0), [sdelib.integral(np.sum)]
    result = sdelib.expectation(sdelib.SDE(2, A=0.05, B=0.5), phi, track=track, method="mlqmc", atol=atol, rng=seed)
    return (result.value - 0.2464156905) / atol, result.cost


@pytest.mark.filterwarnings("error")
def test_an_entry_that_never_varies_does_not_disturb_an_average():
    phi, track = lambda x, area: [max(area - 2, 0), 1], [sdelib.integral(np.sum)]
    result = expectation(SDE(2, A=0.05, B=0.5), phi, track=track, method="mlqmc", atol=5e-5, rng=1)
    assert result.value == pytest.approx([0.2464156905 * np.exp(0.05), 1], abs=2e-4)


@pytest.mark.slow
def test_principal_components_save_work_on_an_average_and_meet_the_tolerance(monkeypatch):
    errors, costs = np.transpose([asian_call(seed) for seed in range(8)])
    monkeypatch.setattr("sdelib._multilevel.sampler.QuasiRandom", lambda key, principal: QuasiRandom(key))
    assert np.sqrt(np.mean(errors**2)) < 1.2 and costs.mean() < 0.8 * np.mean([asian_call(k)[1] for k in range(8)])


def test_a_call_asks_for_the_order_of_its_scheme_once():
    asked = []
    scheme = sdelib.Scheme(sdelib.get_scheme("euler").step, weak_order=lambda sde: asked.append(sde) or 1.0)
    result = expectation(SDE(1.0, A=-1.0, B=0.1), square, scheme, rtol=2e-3, rng=1)
    assert len(asked) == 1 and result.value == pytest.approx(np.exp(-1.99), rel=6e-3)
