import re

import numpy as np
import pytest
import scipy.sparse
from equations import PROBLEMS, boltzmann, timed
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sdelib
from sdelib import SDE, AccuracyWarning, cubic_sde, expectation, solve

RELAXATION = SDE(0.0, F=lambda x: 2 * (1000 - x), g=lambda x: 5.0)
FAST = SDE(0.0, A=-1e4, g=lambda x: 2e4**0.5)


def epidemic(x):
    infections = 0.5 * x[0] * x[1] / 1e4
    return np.array([-infections, infections - x[1] / 6, x[1] / 6])


def test_solve_is_right_in_large_units():
    assert solve(RELAXATION, steps=100, paths=1000, rng=1).final.mean() == pytest.approx(864.66, abs=0.5)
    exact = solve_ivp(lambda t, x: epidemic(x), (0, 100), [9990, 10, 0], rtol=1e-10, atol=1e-8).y[:, -1]
    np.testing.assert_allclose(solve(SDE([9990, 10, 0], T=100, F=epidemic), steps=1000).final[0], exact, atol=1)
    copies = SDE(np.zeros(400), F=lambda x: 3 - x, g=lambda x: 0.1, noise="diagonal")
    assert solve(copies, steps=100, paths=50, rng=1).final.mean() == pytest.approx(3 - 3 / np.e, abs=0.003)


@pytest.mark.parametrize("in_F", [False, True])
def test_solve_is_right_on_the_heat_equation_with_white_noise(in_F):
    A = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(15, 15)) * 256
    sde = SDE(np.zeros(15), g=lambda x: 4.0, noise="diagonal", **({"F": lambda x: A @ x} if in_F else {"A": A}))
    energy = (solve(sde, steps=20, paths=20_000, rng=1).final ** 2).mean(axis=0).sum() / 16
    assert energy == pytest.approx((-0.5 / np.linalg.eigvalsh(A.toarray())).sum(), abs=4 * 5.3e-4)


@pytest.mark.parametrize("d, beta2, steps", [(1, 0, 8), (1, 0.1, 64), (4, 1, 32), (10, 0.1, 5000), (100, 0, 32)])
def test_the_papers_equation_passes_with_the_default_and_with_its_own_scheme(d, beta2, steps):
    chosen, named = (solve(cubic_sde(d, beta2=beta2), s, steps=steps, paths=3, rng=1) for s in (None, "gbm_tamed"))
    assert (chosen.scheme, named.scheme) == ("gbm_etd", "gbm_tamed")


@pytest.mark.parametrize("sde, scheme", [(RELAXATION, "gbm_etd"), (SDE(9.0, g=np.sqrt, bounds=(0, None)), "gbm_walls")])
def test_one_rule_chooses_for_every_call(sde, scheme):
    calls = {"steps": 100}, {"steps": 10**5}, {"dW": np.zeros((1, 100, 1))}, {"steps": 100, "keep_noise": True}
    assert {solve(sde, **options).scheme for options in calls} == {expectation(sde, np.sum).scheme} == {scheme}


def interleaved(d):
    """Two species diffuse. The second is a billionth of the first, and decays too fast for a long explicit step."""
    A = scipy.sparse.kron(cubic_sde(d // 2).A / d**2, np.eye(2), format="csr")
    rates = np.tile([0.0, 12.0], d // 2)
    return SDE(np.tile([1.0, 1e-9], d // 2), A=A, F=lambda x: -rates * x, B=0.01, noise="scalar")


CUP = SDE(90.0, T=3000, F=lambda x: 0.1 * (20 - x), g=lambda x: 0.1)
SPOILT = {
    "large units": (RELAXATION, "gbm_tamed", 100, "taming.*gbm_etd"),
    "all of the drift tamed": (RELAXATION, "tamed_euler", 100, "taming.*gbm_etd"),
    "a user's scheme": (
        RELAXATION,
        sdelib.Scheme(lambda s, y: y + s.tame(s.F(y)) * s.dt + s.noise(y)),
        100,
        "taming.*gbm_etd",
    ),
    "a transient": (CUP, "gbm_tamed", 3000, "taming.*mean of x.0. at t=\\d\\d? "),
    "a transient within a coarse step": (SDE(1.0, A=-1e4), "implicit_euler", 10**4, "stiffness.*t=0.000"),
    "a small shift of a narrow law": (SDE(100.0, F=lambda x: 0.08 * x, B=0.003), "gbm_tamed", 252, "taming"),
    "a small species": (interleaved(20), "gbm", 16, "mean of x.1?[13579]."),
    "a distant origin": (SDE(1e4 + 1, B=0.3, g=lambda x: -3e3), None, 100, "length of the step"),
    "a long step": (SDE(1.0, A=2.0), "euler", 10, "length of the step.*gbm_etd"),
    "a period that the steps share": (timed(0.0, F=lambda t, x: np.cos(2e3 * np.pi * t)), "euler", 1000, "length"),
    "lost variance": (FAST, "exp_tamed", 100, "stiffness.*spread.*gbm_etd"),
    "lost by splitting": (FAST, "gbm_strang", 100, "stiffness.*gbm_etd"),
    "damped variance": (FAST, "implicit_euler", 100, "stiffness.*gbm_etd"),
    "instability": (SDE(1.0, A=-250), "euler", 100, "stiffness"),
    "fast noise": (PROBLEMS["stiff, noise depends on the state"][0], None, 100, "stiffness.*expectation"),
    "fast linear noise": (PROBLEMS["stiff, with B"][0], None, 100, "stiffness.*expectation"),
    "a fast cubic": (SDE(0.0, F=lambda x: -1e4 * x**3, g=lambda x: 2e4**0.5), None, 100, "stiffness.*expectation"),
}


@pytest.mark.parametrize("name", SPOILT)
def test_solve_names_what_has_spoilt_its_paths_and_its_advice_works(name):
    sde, scheme, steps, message = SPOILT[name]
    with pytest.warns(AccuracyWarning, match=message) as caught:
        solve(sde, scheme, steps=steps, rng=1)
    assert len(caught) == 1 and caught[0].filename == __file__
    advice = str(caught[0].message)
    solve(sde, scheme, steps=int(re.search(r"Take ([\d,]+) steps", advice)[1].replace(",", "")), rng=1)
    if "scheme=" in advice:
        solve(sde, "gbm_etd", steps=steps, rng=1)


@pytest.mark.slow
def test_a_small_species_is_seen_in_a_vast_field():
    with pytest.warns(AccuracyWarning, match=r"mean of x.\d*[13579]. "):
        solve(interleaved(10_000), "gbm", steps=16, rng=1)


@pytest.mark.slow
def test_fronts_that_shift_are_no_harm_to_a_vast_field():
    ring = scipy.sparse.diags_array([1.0, 1, -2, 1, 1], offsets=[-127, -1, 0, 1, 127], shape=(128, 128))
    A = scipy.sparse.kronsum(ring, ring)
    phases = SDE(np.zeros(128**2), T=64, A=A, F=lambda u: u - u**3, g=lambda u: 0.2, noise="diagonal")
    assert np.median(abs(solve(phases, steps=1024, rng=1).final)) == pytest.approx(1, abs=0.1)


def test_the_far_tail_of_a_field_has_no_scale_of_its_own():
    front = SDE(1.0 * (np.arange(80) < 5), A=cubic_sde(80).A / 2000, F=lambda u: u * (1 - u))
    assert solve(front, "euler", steps=400).final.min() < 1e-30


@pytest.mark.slow
@settings(max_examples=12)
@given(st.floats(-6, 6), st.floats(0, 6), st.sampled_from([-1, 1]), st.floats(-3, 3), st.booleans())
def test_neither_units_nor_origin_make_a_default_answer_wrong(unit, origin, sign, second, in_A):
    """dU = (20 - U / 2) dt + dW from zero, seen as X = unit (origin + U)."""
    unit, origin, T = 10**unit, sign * 10**origin, 10**second
    rate, forcing = -0.5 / T, unit * (20 + origin / 2) / T
    drift = {"A": rate, "F": lambda x: forcing} if in_A else {"F": lambda x: rate * x + forcing}
    sde, u = SDE(unit * origin, T=T, g=lambda x: unit / T**0.5, **drift), lambda x: x[0] / unit - origin
    mean, variance = -40 * np.expm1(-0.5), -np.expm1(-1)
    final = u(solve(sde, steps=50, paths=20_000, rng=1).final.T)
    assert (final.mean(), final.std()) == pytest.approx((mean, variance**0.5), rel=0.06)
    assert expectation(sde, lambda x: (u(x) - mean) ** 2, rng=1).value == pytest.approx(variance, rel=0.035)


@pytest.mark.parametrize("origin", [0, 1e7])
def test_a_stiff_nonlinear_drift_is_seen_from_any_origin(origin):
    sde = SDE(origin + 1, F=lambda x: 40 * (x - origin - (x - origin) ** 3), g=lambda x: 3.0)
    final = solve(sde, steps=50, paths=20_000, rng=1).final - origin
    assert (final**2).mean() == pytest.approx(boltzmann(lambda u: 40 / 9 * (u**4 / 2 - u**2)), rel=0.04)


@pytest.mark.parametrize("end", [0, 100])
def test_a_bridge_ends_within_a_steps_noise_of_its_goal(end):
    solution = solve(timed(0.0, F=lambda t, x: (end - x) / (1 - t), g=lambda t, x: 1.0), steps=100, paths=4000, rng=1)
    assert (solution.final.mean(), solution.final.std()) == pytest.approx((end, 0), abs=0.1)


def test_a_solution_that_explodes_is_not_hidden_by_taming():
    with pytest.warns(sdelib.DivergenceWarning):
        solve(SDE(2.0, F=lambda x: x * x), steps=100)
    with pytest.warns(AccuracyWarning, match="could not be checked"):
        solve(SDE(2.0, F=lambda x: x * x), "gbm_tamed", steps=100)


@pytest.mark.slow
def test_a_vast_field_keeps_its_warnings():
    d = 4095
    assert solve(sdelib.cubic_sde(d), steps=32, rng=1).scheme == "gbm_etd"
    solve(sdelib.cubic_sde(d), "gbm_tamed", steps=2048, rng=1)
    with pytest.warns(sdelib.AccuracyWarning, match="taming"):
        solve(sdelib.cubic_sde(d, x0=3.0, T=0.1), "gbm_tamed", steps=32, rng=1)
    fast = SDE(
        np.zeros(d),
        A=sdelib.cubic_sde(d).A - 1e4 * scipy.sparse.eye_array(d),
        g=lambda u: 1 + np.sin(u) / 2,
        noise="diagonal",
    )
    with pytest.warns(sdelib.AccuracyWarning, match="stiffness.*spread"):
        solve(fast, steps=32, rng=1)
