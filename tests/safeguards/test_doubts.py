"""Each check finds its own fault and names it, its remedy acts, and none troubles a healthy run."""

import logging

import numpy as np
import pytest
from equations import first, timed
from scipy.stats import norm
from truth import STOCK, call, ginzburg_landau, square

from sdelib import SDE, DivergenceWarning, cubic_sde, exit_time, expectation
from sdelib._multilevel.ladder import GiveUp
from sdelib._safeguards import doubts
from sdelib._safeguards.doubts import BEFORE_SAMPLING, BEFORE_STOPPING, Record

CHECKS = BEFORE_SAMPLING + BEFORE_STOPPING
BROWNIAN = SDE(0.0, g=lambda x: 1.0)


def grids(run):
    return [level.steps for level in run.levels]


def remedied(check, run, message, record=None):
    doubt = check(run, record or Record())
    assert doubt and message in doubt.message, doubt
    doubt.remedy()
    return run


@pytest.mark.parametrize("check", CHECKS)
def test_a_healthy_run_raises_no_doubt(check, ladder):
    assert check(ladder(STOCK, call), Record()) is None
    assert f"test_{check.__name__}" in globals()


def test_paths_diverged(ladder):
    run = remedied(doubts.paths_diverged, ladder(cubic_sde(x0=10), steps=16), "euler diverged", record := Record())
    assert grids(run) == [128] and not doubts.paths_diverged(run, Record())
    assert [warning for _, warning in record.notes] == [None]


def test_paths_that_diverge_on_a_very_fine_grid_end_the_run(ladder):
    run = ladder(SDE(2.0, F=lambda x: x * x), levels=15)
    with pytest.raises(GiveUp, match="Check that the solution exists") as caught:
        doubts.paths_diverged(run, Record()).remedy()
    assert caught.value.args[1] is DivergenceWarning


def test_too_many_substeps(ladder):
    run, record = ladder(SDE(0.0, F=lambda x: -300 * x**3, g=lambda x: 25.0), scheme="gbm_etd", levels=1), Record()
    assert grids(remedied(doubts.too_many_substeps, run, "substeps", record))[0] >= 8
    assert not doubts.too_many_substeps(
        ladder(run.sampler.problem.equation.written, scheme="gbm_etd", levels=1), record
    )


def test_too_few_levels(ladder):
    assert grids(remedied(doubts.too_few_levels, ladder(STOCK, levels=3), "too few to show the bias")) == [4, 8, 16, 32]


def test_coarse_levels_wasteful(ladder):
    unstable_below_32_steps = SDE(1.0, A=-50, g=lambda x: 1.0)
    run = remedied(doubts.coarse_levels_wasteful, ladder(unstable_below_32_steps, levels=8), "cost more than they save")
    assert grids(run)[0] >= 32


def test_bias_is_hidden(ladder):
    often_at_zero = SDE(0.04, T=10, F=lambda x: (0.04 - x) / 2, g=np.sqrt, bounds=(0, None))
    run = ladder(often_at_zero, np.sum, "gbm_walls")
    before = run.witnesses[-1].n
    assert remedied(doubts.bias_is_hidden, run, "too noisy to show the bias").witnesses[-1].n == 2 * before


def test_paths_run_wild(ladder):
    run = ladder(ginzburg_landau(2), scheme="gbm_tamed")
    assert grids(remedied(doubts.paths_run_wild, run, "a few wild paths"))[-1] == 64


def test_tails_differ(ladder):
    """Euler's method, on these grids, leaves too little of the start to reach the level."""
    run = ladder(SDE(100.0, A=-3, g=lambda x: 0.5), lambda x: x[0] > 5, levels=4, atol=1e-5)
    assert grids(remedied(doubts.tails_differ, run, "Far out in the tail"))[-1] == 64


def test_cannot_tell_from_zero(ladder):
    with pytest.raises(GiveUp, match="Give an atol"):
        remedied(doubts.cannot_tell_from_zero, ladder(BROWNIAN, first, rtol=1e-5), "cannot be told from zero")
    assert not doubts.cannot_tell_from_zero(ladder(BROWNIAN, first, rtol=1e-5, atol=1e-3), Record())


def test_paths_unmet(ladder):
    run = ladder(BROWNIAN, lambda x: x[0] > 12)
    while run.levels[0].n < 2**20:
        remedied(doubts.paths_unmet, run, "may have missed rare paths")
    assert not doubts.paths_unmet(run, Record())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mlmc", "mlqmc"])
def test_a_rare_event_neither_drives_the_ladder_upwards_nor_hides_its_bias(method):
    """Euler's coarse grids get these probabilities wrong by many tolerances."""
    sde, options = SDE(3.0, A=-0.6, g=lambda x: 0.6), {"method": method, "atol": 4e-5, "rng": 1}
    hit = 2 * norm.sf(3 / np.sqrt(0.3 * np.expm1(1.2)))
    below = norm.cdf(0.2, 3 * np.exp(-0.6), np.sqrt(-0.3 * np.expm1(-1.2)))
    for exact, result in (
        (hit, expectation(sde, lambda x, tau: tau < 1, "euler", track=[exit_time(first)], **options)),
        (below, expectation(sde, lambda x: x[0] < 0.2, "euler", **options)),
    ):
        assert result.value == pytest.approx(exact, abs=1.2e-4) and result.levels[0].steps < 1024


@pytest.mark.slow
def test_an_option_far_out_of_the_money_is_not_taken_for_worthless():
    price = lambda seed: expectation(BROWNIAN, lambda x: max(x[0] - 3.4, 0), atol=1e-5, rng=seed).value
    errors = np.array([price(seed) for seed in range(20)]) - (norm.pdf(3.4) - 3.4 * norm.sf(3.4))
    assert np.sqrt(np.mean(errors**2)) < 1.3e-5


def test_finer_grids_disagree(ladder):
    unseen_by_the_ladder = timed(0.0, F=lambda t, x: np.sin(64 * np.pi * t) ** 2, g=lambda t, x: 0.01)
    run = remedied(
        doubts.finer_grids_disagree, ladder(unseen_by_the_ladder, first, atol=0.01), "Finer grids are needed"
    )
    assert doubts.too_few_levels(run, Record())


def test_doubts_are_logged(caplog):
    with caplog.at_level(logging.DEBUG, "sdelib"):
        expectation(STOCK, square, rng=1)
    assert "too few to show the bias" in caplog.text
