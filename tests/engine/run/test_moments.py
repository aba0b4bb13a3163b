import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdelib._engine.run.moments import Moments, Tally, extremes_of


@given(st.lists(st.integers(1, 199), unique=True, max_size=8), st.sampled_from([0, 1e8]), st.randoms())
def test_moments_merge_in_any_grouping(cuts, offset, random):
    x = np.random.default_rng(0).exponential(size=200) + offset
    parts = [Moments.of(part[None]) for part in np.split(x, sorted(cuts))]
    while len(parts) > 1:
        random.shuffle(parts)
        parts.append(parts.pop() + parts.pop())
    merged, expected = parts[0], [x.mean(), x.var(ddof=1), stats.kurtosis(x, fisher=False)]
    np.testing.assert_allclose(np.ravel([merged.mean, merged.variance, merged.kurtosis]), expected, rtol=1e-6)


samples = st.lists(st.floats(), min_size=1, max_size=30)


@given(samples, samples)
def test_merged_extremes_are_those_of_the_sorted_finite_values(a, b):
    some, more = (Tally(Moments.of(x), extremes_of(x, np.array([0]), 5), x.size) for x in map(np.array, ([a], [b])))
    merged, finite = some + more, [x for x in a + b if np.isfinite(x)]
    assert merged.cost == merged.moments.n == len(a + b)
    for side, sign in zip(merged.extremes, (1, -1)):
        assert side[0].tolist() == (sorted((sign * x for x in finite), reverse=True) + [-np.inf] * 5)[:5]


@given(st.integers(1, 9), st.integers(2, 40), st.sampled_from([0, 1e8]))
def test_replicates_pool_into_the_moments_of_all_their_values(replicates, n, offset):
    x = np.random.default_rng(n).exponential(size=(replicates, n)) + offset
    pooled, gaps = Moments.of(x).pooled(), x - x.mean()
    np.testing.assert_allclose(pooled.table, [x.mean(), *((gaps**k).sum() for k in (2, 3, 4))], 1e-5, 1e-5)
    assert pooled.n == x.size and not Moments.of(np.full(x.shape, 0.1)).pooled().variance
