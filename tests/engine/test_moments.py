import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdelib._engine.moments import Moments


@given(st.lists(st.integers(1, 199), unique=True, max_size=8), st.sampled_from([0, 1e8]), st.randoms())
def test_moments_merge_in_any_grouping(cuts, offset, random):
    x = np.random.default_rng(0).exponential(size=200) + offset
    parts = [Moments.of(part[None]) for part in np.split(x, sorted(cuts))]
    while len(parts) > 1:
        random.shuffle(parts)
        parts.append(parts.pop() + parts.pop())
    merged, expected = parts[0], [x.mean(), x.var(ddof=1), stats.kurtosis(x, fisher=False)]
    np.testing.assert_allclose(np.ravel([merged.mean, merged.variance, merged.kurtosis]), expected, rtol=1e-6)
