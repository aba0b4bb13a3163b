import numpy as np
import pytest
from compiling import compiled

from sdelib._compiler.tracing.trace import Trace
from sdelib._compiler.vectors.native import Control, new_rows
from sdelib._compiler.vectors.simd import LANES
from sdelib._compiler.writing.program import BREAK_EVEN, PROMISING, emit


def recurrence(size):
    trace = Trace()
    x, feed, index = trace.leaf("input", (size,)), trace.leaf("feed", (size,)), trace.leaf("index")
    return emit(trace, trace.node((x[::-1] / 2 + feed * index).refs))


@pytest.fixture(params=["compiled", "threaded"])
def either_way(request):
    with compiled(request.param == "compiled"):
        yield


@pytest.mark.parametrize("count", [1, LANES, 2 * LANES + 3])
def test_a_program_maps_any_number_of_rows(count, either_way):
    x, feed = np.random.default_rng(0).normal(size=(2, count, 3))
    np.testing.assert_array_equal(recurrence(3)(x, feed, 4), x[:, ::-1] / 2 + feed * 4)


@pytest.mark.parametrize("lanes", [1, LANES])
@pytest.mark.parametrize("size", [2, 70])
def test_each_round_takes_the_last_ones_output_and_the_next_feed(size, lanes, either_way):
    closure, work = recurrence(size).bind(Control(), lanes)
    feeds, rng = new_rows(5 * size, lanes), np.random.default_rng(0)
    feeds[...] = rng.normal(size=feeds.shape)
    work[:size] = x = rng.normal(size=(size, lanes))
    closure(feeds.ctypes.data, 7, 5, 8 * size * lanes)
    for index, feed in enumerate(np.split(feeds, 5), 7):
        x = x[::-1] / 2 + feed * index
    np.testing.assert_array_equal(work[:size], x)


def test_a_program_is_compiled_once_it_has_run_long_or_is_about_to():
    busy, ahead = recurrence(11), recurrence(12)
    closure, _ = busy.bind(Control(rounds=100))
    assert not busy.forms.builds
    feed = new_rows(11)
    closure(feed.ctypes.data, 0, PROMISING)
    same_code = recurrence(11)
    same_code.bind(Control())
    ahead.bind(Control(rounds=BREAK_EVEN))
    assert same_code.forms.builds and ahead.forms.builds
