from hypothesis import given
from hypothesis import strategies as st

from sdelib._safeguards.pilots import finer_grids


@given(st.integers(1, 2**12), st.floats(1.01, 1e6))
def test_finer_grids_reach_their_target_by_odd_ratios(steps, factor):
    coarse, fine = zip(*finer_grids(steps, steps * factor))
    assert coarse == (steps, *fine[:-1]) and coarse[-1] < steps * factor <= fine[-1]
    assert all(f % (2 * c) == c for c, f in zip(coarse, fine))
