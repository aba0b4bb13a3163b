"""A slice of the calibration study, on the first of its seeds for tuning."""

import numpy as np
import pytest

from benchmarks.calibration.checks import CHECKS, replaced, watching
from benchmarks.calibration.hard import HARD, PROBLEMS
from benchmarks.calibration.laws import between_walls
from benchmarks.calibration.trials import AFAR, AT_WALLS, DRAWN, summarise, trial

TOLD = {
    "a rate too high to resolve",
    "a mean square that rare paths carry",
    "a mean of zero, to a relative tolerance",
    "a lognormal strong error",
    "an order under heavy taming",
    "paths with fast noise",
}


def hard(name):
    return trial("hard", list(HARD).index(name))


@pytest.mark.slow
@pytest.mark.parametrize("call", DRAWN | AFAR)
def test_random_problems_are_right_and_silent(call):
    row = summarise([trial(call, seed) for seed in range(16)])
    assert row["missed"] == 0 and row["right"] >= 15 and row["coverage"] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("seed", [39, 200, 215, 265, 283])
def test_an_error_that_substeps_hold_on_several_grids_is_found(seed):
    """Each was off by over four tolerances, when the check had no more work for such a ladder than for others."""
    assert trial("expectation, from afar", seed).outcome == "right"


@pytest.mark.slow
@pytest.mark.parametrize("call", AT_WALLS)
def test_so_are_some_with_walls(call):
    assert summarise([trial(call, seed) for seed in range(4)])["right"] == 4


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in HARD if name not in PROBLEMS])
def test_a_hard_case_is_right_or_told(name):
    assert hard(name).outcome in (("right", "warned", "told") if name in TOLD else ("right",))


@pytest.mark.parametrize(
    "check, name",
    [
        ("Room for unmet paths", "the weak error of a tail"),
        ("Warnings after the search", "a mean square that rare paths carry"),
        ("Finer grids disagree", "periodic F"),
    ],
)
def test_the_study_sees_what_is_lost_without_a_check(check, name):
    with watching() as found:
        assert hard(name).outcome != "missed"
    with replaced(*CHECKS[check]):
        assert check in found and hard(name).outcome == "missed"


@pytest.mark.slow
def test_a_rare_event_that_coarse_grids_lack_is_missed_unless_the_tails_are_compared():
    assert [trial("expectation", seed).outcome for seed in (1_000_067, 1_000_104)] == ["right", "right"]
    with replaced(*CHECKS["Tails differ"]):
        assert trial("expectation", 1_000_104).outcome == "missed"


@pytest.mark.parametrize("gap", [1e-1, 1e-3, 1e-4])
def test_the_truth_between_reflecting_walls_holds_close_to_them(gap):
    """So much noise spreads the paths evenly."""
    law = between_walls(np.zeros_like, lambda u: 5 + 0 * u, 700, (False, False))
    assert law.exceeded_with(gap / 2) == pytest.approx(1 - gap, abs=0.01 * gap)
