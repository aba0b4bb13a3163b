"""Each check finds its own fault and names it, its remedy acts, and none troubles a healthy run."""

import logging

import numpy as np
import pytest
from equations import first, timed
from scipy.stats import norm
from truth import STOCK, call, square

from sdelib import SDE, DivergenceWarning, cubic_sde, exit_time, expectation
from sdelib._estimators import doubts
from sdelib._estimators.doubts import BEFORE_SAMPLING, BEFORE_STOPPING, Tried
from sdelib._estimators.hierarchy import GiveUp

CHECKS = BEFORE_SAMPLING + BEFORE_STOPPING
BROWNIAN = SDE(0.0, g=lambda x: 1.0)
OSCILLATOR = SDE([1, 0], F=lambda x: [-100 * x[1] * (x @ x), 100 * x[0] * (x @ x)], B=0.2, noise="scalar")


def grids(run):
    return [term.steps for term in run.terms]


def remedied(check, run, message, tried=None):
    doubt = check(run, tried or Tried())
    assert doubt and message in doubt.message, doubt
    doubt.remedy()
    return run


@pytest.mark.parametrize("check", CHECKS)
def test_a_healthy_run_raises_no_doubt(check, ladder):
    assert check(ladder(STOCK, call), Tried()) is None
    assert f"test_{check.__name__}" in globals()


def test_paths_diverged(ladder):
    run = remedied(doubts.paths_diverged, ladder(cubic_sde(x0=10), steps=16), "euler diverged")
    assert grids(run) == [128] and not doubts.paths_diverged(run, Tried())
    assert [warning for _, warning in run.notes] == [None]


def test_paths_that_diverge_on_a_very_fine_grid_end_the_run(ladder):
    run = ladder(SDE(2.0, F=lambda x: x * x), levels=15)
    with pytest.raises(GiveUp, match="Check that the solution exists") as caught:
        doubts.paths_diverged(run, Tried()).remedy()
    assert caught.value.args[1] is DivergenceWarning


def test_too_many_substeps(ladder):
    run, tried = ladder(SDE(0.0, F=lambda x: -300 * x**3, g=lambda x: 25.0), scheme="gbm_etd", levels=1), Tried()
    assert grids(remedied(doubts.too_many_substeps, run, "substeps", tried))[0] >= 8
    assert not doubts.too_many_substeps(ladder(run.sampler.model.sde, scheme="gbm_etd", levels=1), tried)


def test_too_few_levels(ladder):
    assert grids(remedied(doubts.too_few_levels, ladder(STOCK, levels=3), "too few to show the bias")) == [4, 8, 16, 32]


def test_coarse_levels_wasteful(ladder):
    unstable_below_32_steps = SDE(1.0, A=-50, g=lambda x: 1.0)
    run = remedied(doubts.coarse_levels_wasteful, ladder(unstable_below_32_steps, levels=8), "cost more than they save")
    assert grids(run)[0] >= 32


def test_bias_is_plain(ladder):
    run = ladder(SDE(1.0, A=-1, B=0.01), rtol=1e-3)  # Euler's bias is about dt.
    assert grids(remedied(doubts.bias_is_plain, run, "too large beyond any sampling error"))[-1] == 64


def test_means_grow(ladder):
    seen_from_32_steps = timed(0.0, F=lambda t, x: np.sin(16 * np.pi * t) ** 2)
    assert grids(remedied(doubts.means_grow, ladder(seen_from_32_steps, first), "32 steps has a larger mean"))[-1] == 64


def test_paths_part(ladder):
    run, tried = ladder(OSCILLATOR, first, "gbm_strang", rtol=1e-3), Tried()
    before = list(run.terms)
    assert grids(remedied(doubts.paths_part, run, "still part from coarse ones", tried))[-1] == 64
    assert tried.fallback == before
    assert not doubts.paths_part(run, Tried(scouting=False))


@pytest.mark.parametrize("steps, returns", [(4, False), (256, True)])
def test_scouting_unsettled(steps, returns, ladder):
    run, tried = ladder(STOCK, steps=steps), Tried(fallback=ladder(STOCK).terms)
    remedied(doubts.scouting_unsettled, run, "from before the search", tried)
    assert grids(run) == [4, 8, 16, 32] and tried.scouting != returns and not tried.fallback


def test_cannot_tell_from_zero(ladder):
    with pytest.raises(GiveUp, match="Give an atol"):
        remedied(doubts.cannot_tell_from_zero, ladder(BROWNIAN, first, rtol=1e-5), "cannot be told from zero")
    assert not doubts.cannot_tell_from_zero(ladder(BROWNIAN, first, rtol=1e-5, atol=1e-3), Tried())


def test_few_paths_carry_the_variance(ladder):
    run, tried = ladder(BROWNIAN, lambda x: np.exp(30 * x[0])), Tried()
    before = run.terms[0].n
    assert remedied(doubts.few_paths_carry_the_variance, run, "A few paths carry", tried).terms[0].n == 2 * before
    assert not doubts.few_paths_carry_the_variance(run, Tried(second_looks=doubts.SECOND_LOOKS))


def test_jumps_unseen(ladder):
    knocked_out = lambda x, tau: call(x) * (tau == 1)
    run = ladder(STOCK, knocked_out, "gbm", levels=7, atol=0.01, rtol=0, track=[exit_time(lambda x: x[0] - 85)])
    blind = sum(term.variance < 1e-20 for term in run.terms)
    while doubts.jumps_unseen(run, Tried()):
        remedied(doubts.jumps_unseen, run, "too few paths to show a jump")
    assert sum(term.variance < 1e-20 for term in run.terms) < blind
    assert min(term.n for term in run.terms) > 20 / (0.2 * 0.01)  # The payoff can jump by more than 20.


def test_the_coarsest_level_is_sampled_until_it_shows_what_another_has(ladder):
    run = ladder(BROWNIAN, lambda x: max(x[0] - 4, 0), atol=1e-5, rtol=0)
    run.draw({run.terms[1]: 2**19})
    assert run.terms[0].variance == 0
    while doubts.jumps_unseen(run, Tried()):
        remedied(doubts.jumps_unseen, run, "too few paths to show a jump")
    assert run.terms[0].variance > 0


@pytest.mark.filterwarnings("ignore:.*as if phi jumped")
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


@pytest.mark.filterwarnings("ignore::sdelib.ConvergenceWarning")
def test_an_option_far_out_of_the_money_is_not_taken_for_worthless():
    price = lambda seed: expectation(BROWNIAN, lambda x: max(x[0] - 3.4, 0), atol=1e-5, rng=seed).value
    errors = np.array([price(seed) for seed in range(20)]) - (norm.pdf(3.4) - 3.4 * norm.sf(3.4))
    assert np.sqrt(np.mean(errors**2)) < 1.3e-5


def test_phi_has_not_varied(ladder):
    run = ladder(BROWNIAN, lambda x: x[0] > 7)
    while run.terms[0].n < doubts.SEARCH_SAMPLES:
        remedied(doubts.phi_has_not_varied, run, f"one value on all {run.terms[0].n:,} paths")
    assert not doubts.phi_has_not_varied(run, Tried())


def test_finer_grids_disagree(ladder):
    unseen_by_the_ladder = timed(0.0, F=lambda t, x: np.sin(64 * np.pi * t) ** 2, g=lambda t, x: 0.01)
    run = remedied(
        doubts.finer_grids_disagree, ladder(unseen_by_the_ladder, first, atol=0.01), "Finer grids are needed"
    )
    assert doubts.too_few_levels(run, Tried())


def test_doubts_are_logged(caplog):
    with caplog.at_level(logging.DEBUG, "sdelib"):
        expectation(STOCK, square, rng=1)
    assert "too few to show the bias" in caplog.text
