import numpy as np
import pytest
from equations import first
from scipy.special import ndtr

import sdelib
from sdelib import SDE, diagnose, expectation, strong_error, weak_error
from sdelib._engine.run.moments import extremes_of
from sdelib._multilevel.error_bars import Tail

BROWNIAN, OU = SDE(0.0, g=lambda x: 1.0), SDE(0.0, A=-1.0, g=lambda x: 1.0)
QUANTILES = (np.arange(10_000) + 0.5) / 10_000
CALLS = {
    "expectation": lambda **more: expectation(OU, lambda x: x[0] > 2, atol=1e-4, rng=1, **more),
    "weak_error": lambda **more: weak_error(OU, lambda x: x[0] > 1, steps=[2, 4], rtol=0.2, rng=1, **more),
    "strong_error": lambda **more: strong_error(SDE(1.0, B=1.0), "euler", steps=[4, 8], rng=1, **more),
    "diagnose": lambda **more: diagnose(OU, lambda x: x[0] > 2, steps=[4, 8], rng=1, **more),
}


def tail(values):
    return Tail.of(extremes_of(values[None], np.array([0]), 200), np.zeros(1))


@pytest.mark.parametrize("k", [0.3, 0.7, 1.5, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_index_of_a_pareto_sample_is_its_own(k, sign):
    found = tail(sign * QUANTILES**-k)
    assert found.pareto == pytest.approx(k, rel=0.05) and not found.sparse


@pytest.mark.parametrize("met", [1, 3, 30, 150, 198])
def test_a_few_values_among_zeros_are_sparse_and_equal_ones_are_no_heavy_tail(met):
    assert tail(np.maximum(-np.log(QUANTILES * 10_000 / met), 0)).sparse
    assert tail(1.0 * (met > QUANTILES * 10_000)).pareto < 0.3


def test_a_light_tail_leaves_the_textbook_standard_error():
    (level,) = diagnose(BROWNIAN, first, steps=[1], rng=1).levels
    assert level.stderr == pytest.approx(np.sqrt(level.variance / level.samples), rel=1e-3)


@pytest.mark.parametrize("phi", [lambda x: x[0] > 4, lambda x: max(x[0] - 4, 0)], ids=["digital", "call"])
def test_a_sample_that_has_missed_an_event_is_not_precise(phi):
    (level,) = diagnose(BROWNIAN, phi, steps=[1], paths=500, rng=1).levels
    assert level.variance == 0 and level.stderr > ndtr(-4)


@pytest.mark.parametrize("call", CALLS)
def test_a_result_says_what_it_may_have_missed_whatever_the_workers(call, tmp_path):
    one, three = (CALLS[call](workers=n) for n in (1, 3))
    samples = one.paths if call == "strong_error" else max(level.samples for level in one.levels)
    assert one.rarest == pytest.approx(3 / samples) and "An event rarer than 1 in" in repr(one)
    assert np.array_equal(one.stderr, three.stderr) and repr(one) == repr(three)
    one.save(tmp_path / "result.json")
    assert repr(sdelib.load(tmp_path / "result.json")) == repr(one)


def test_without_noise_nothing_can_have_been_missed():
    result = expectation(SDE(1.0, A=-1), lambda x: x[0] > 1e4, rng=1)
    assert result.rarest == result.stderr == 0 and "rarer" not in repr(result)
