import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sdelib._engine.extremes import extremes_of, merge

samples = st.lists(st.floats(), min_size=1, max_size=30)


@given(samples, samples)
def test_merged_extremes_are_those_of_the_sorted_finite_values(a, b):
    merged, more = (extremes_of(np.array([values]), np.array([0]), 5) for values in (a, b))
    merge(merged, more)
    finite = [x for x in a + b if np.isfinite(x)]
    for side, sign in zip(merged, (1, -1)):
        assert side[0].tolist() == (sorted((sign * x for x in finite), reverse=True) + [-np.inf] * 5)[:5]
