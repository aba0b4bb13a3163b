import numpy as np
import pytest
from compiling import applied, captured
from functions import COMPILED, INTERPRETED

POINTS = np.vstack([[0.4, -0.3, 0.2], np.random.default_rng(0).uniform(-0.9, 0.9, (40, 3))])


@pytest.mark.parametrize("name", COMPILED)
def test_a_compiled_function_gives_pythons_values(name):
    assert (f := captured(COMPILED[name], POINTS[0])).compiled, f.refusal
    expected = [np.ravel(COMPILED[name](x.copy())) for x in POINTS]
    np.testing.assert_allclose(applied(f, POINTS), expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("name", INTERPRETED)
def test_any_other_is_refused_or_objected_to_and_runs_in_python(name):
    function, reason = INTERPRETED[name]
    f = captured(function, POINTS[0])
    refusal = f.refusal or f.objection(f.alone(), np.column_stack([POINTS, np.zeros(len(POINTS))]))
    assert any(words in refusal for words in reason.split("|"))
    with np.errstate(all="ignore"):
        expected = [np.array(function(x.copy())).ravel() for x in POINTS]
    np.testing.assert_array_equal(applied(captured(function, POINTS[0], refusal=refusal), POINTS), expected)


def test_the_structure_of_a_function_is_read_off_its_graph():
    f = captured(lambda t, x: [x[0] * x[1], t, x[0] + x[2], 4], np.ones(4), takes_t=True)
    assert f.free_of_x().tolist() == [False, True, False, True]
    assert f.bandwidths() == (2, 1) and f.reads_t and not f.constant
    assert not captured(lambda t, x: x, [1], takes_t=True).reads_t


def test_the_function_sees_only_what_inside_gives_it():
    f = captured(np.sqrt, [1], inside=lambda x: np.maximum(x, 0))
    assert applied(f, [[-4], [4]]).tolist() == [[0], [2]]


@pytest.mark.parametrize(
    "function, continuous",
    [
        (lambda x: 2 * max(x[0] - 1, 0), True),
        (lambda x: min(x[0], x[1], 3), True),
        (lambda x: np.where(x[0] <= x[1], x[1], x[0]), True),
        (lambda x: np.where(x[0] < 1, x[0], 2), False),
        (lambda x: max(np.floor(x[0]), x[1]), False),
        (lambda x: max(x[0], x[1]) + (x[0] < x[1]), False),
    ],
)
def test_choosing_the_larger_of_two_numbers_is_no_jump(function, continuous):
    assert captured(function, [1.0, 2.0]).continuous == continuous
