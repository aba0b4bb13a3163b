import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from book.kit import criteria
from book.kit.criteria import Part, at_least, at_most, within_a_factor

YES, READING, UNSURE, NO = criteria.VERDICTS


def part(as_written, under_a_reading=()):
    return Part("", "", "", list(as_written), list(under_a_reading))


@pytest.mark.parametrize(
    "measure, holds",
    [
        (at_most("", [1, 2], 3, 0.4), True),
        (at_most("", [1, 2], 3, 0.6), None),
        (at_most("", [1, 4], 3, 0.4), False),
        (at_most("", [1, math.nan], 3), None),
        (at_most("", [4, math.nan], 3), False),
        (at_least("", [4, math.inf], 3), True),
        (at_least("", [4, 2], 3, 0.4), False),
        (within_a_factor("", [0.4, 2.5], 3), True),
        (within_a_factor("", [0.3, 2.5], 3), False),
    ],
)
def test_a_measure_needs_two_standard_errors(measure, holds):
    assert measure.holds() is holds


def test_a_near_miss_says_where_it_would_turn():
    near = part([at_most("", 10.1, 3, 0.02)], [at_most("", 10.1, 10, 0.02)])
    assert near.verdict() == NO
    assert [(round(turn.threshold, 6), turn.verdict) for turn in near.turns()] == [(10.06, UNSURE), (10.14, READING)]


@pytest.mark.parametrize("measure", [at_most("", 16, 10), at_most("", 10.1, 10, ours=False), at_most("", math.inf, 3)])
def test_a_wide_miss_or_the_papers_own_threshold_does_not_turn(measure):
    assert not list(part([measure]).turns())


@given(st.floats(0.1, 10), st.floats(0, 0.5), st.floats(0.1, 10), st.sampled_from([at_most, at_least]))
def test_the_turns_are_all_that_a_scan_of_modest_thresholds_finds(value, stderr, threshold, bound):
    judged = part([bound("", value, threshold, stderr)])
    scanned = {part([bound("", value, threshold * 1.49 ** (k / 20), stderr)]).verdict() for k in range(-20, 21)}
    assert scanned <= {judged.verdict(), *(turn.verdict for turn in judged.turns())}


@pytest.mark.parametrize(
    "verdicts, weakest, overall",
    [([YES, READING], READING, READING), ([READING, NO], NO, criteria.IN_PART), ([UNSURE, NO], NO, NO)],
)
def test_a_claim_with_parts(verdicts, weakest, overall):
    assert (criteria.weakest(verdicts), criteria.overall(verdicts)) == (weakest, overall)
