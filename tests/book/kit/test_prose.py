import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from book import kit
from book.kit.prose import against, listed, num, plus_minus, share, span


@pytest.mark.parametrize(
    "told, words",
    [
        (span([0.9903, 1.004], 3), "0.99 to 1.00"),
        (span([6.62, 10.1]), "6.6 to 10"),
        (span([0.0123, 4.5, None]), "0.012 to 4.5"),
        (span([0.9996, 1.001], 3), "1.00"),
        (against(1.012), "1% above"),
        (against([0.8, 0.97]), "3% to 20% below"),
        (against([0.985, 1.004]), "within 2% of"),
        (against(1.0), "within 1% of"),
        (against([1.01, 2.04]), "up to 2.0 times"),
        (against([0.45, 1.02]), "between 55% below and 2% above"),
        (against([6.71]), "6.7 times"),
        (against([11.2, 57.3]), "11 to 57 times"),
        (against(math.nan), "not comparable with"),
        (share([0, 0, 0, 0], "grids"), "none of the 4 grids"),
        (share([0, 7, 0], "grids"), "one of the 3 grids"),
        (share([1, 1, 0], "grids"), "2 of the 3 grids"),
        (share([1, 1], "grids"), "both grids"),
        (share([1, 1, 1], "grids"), "all 3 grids"),
        (listed("abc"), "a, b and c"),
        (listed("a"), "a"),
        (num(1e-12, 1), "10⁻¹²"),
        (num(-2.46e-4, 2), "−2.5×10⁻⁴"),
        (plus_minus(0.99834, 0.011), "0.998\xa0±\xa00.011"),
        (plus_minus(573.1, 24.0), "573\xa0±\xa024"),
    ],
)
def test_words(told, words):
    assert told == words


@given(st.lists(st.floats(0.01, 999), min_size=1, max_size=4))
def test_a_span_keeps_its_ends(values):
    ends = [float(end.replace(",", "")) for end in span(values, 3).split(" to ")]
    assert [ends[0], ends[-1]] == pytest.approx([min(values), max(values)], rel=0.05)


def test_zero_has_no_sign():
    assert num(-0.0) == "0"


@pytest.mark.parametrize(
    "value, stderr, word",
    [(0.72, 0.13, "undecided"), (0.72, 0.05, "below"), (1, 0.05, "above"), (float("nan"), 0, "undecided")],
)
def test_a_value_within_two_standard_errors_of_its_limit_is_undecided(value, stderr, word):
    assert kit.judged(value, stderr, 0.85, "below", "above") == word
