import numpy as np
import pytest

from sdelib._compiler.tracing.trace import Trace
from sdelib._compiler.vectors.native import Control, new_rows
from sdelib._compiler.vectors.simd import LANES
from sdelib._compiler.writing.program import emit


def recurrence(size):
    trace = Trace()
    x, feed, index = trace.leaf("input", (size,)), trace.leaf("feed", (size,)), trace.leaf("index")
    return emit(trace, trace.node((x[::-1] / 2 + feed * index).refs))


@pytest.mark.parametrize("count", [1, LANES, 2 * LANES + 3])
def test_a_program_maps_any_number_of_rows(count):
    x, feed = np.random.default_rng(0).normal(size=(2, count, 3))
    np.testing.assert_array_equal(recurrence(3)(x, feed, 4), x[:, ::-1] / 2 + feed * 4)


@pytest.mark.parametrize("lanes", [1, LANES])
@pytest.mark.parametrize("size", [2, 70])
def test_each_round_takes_the_last_ones_output_and_the_next_feed(size, lanes):
    closure, work = recurrence(size).bind(Control(), lanes)
    feeds, rng = new_rows(5 * size, lanes), np.random.default_rng(0)
    feeds[...] = rng.normal(size=feeds.shape)
    work[:size] = x = rng.normal(size=(size, lanes))
    closure(feeds.ctypes.data, 7, 5, 8 * size * lanes)
    for index, feed in enumerate(np.split(feeds, 5), 7):
        x = x[::-1] / 2 + feed * index
    np.testing.assert_array_equal(work[:size], x)
