import numpy.random as npr
import pytest

import sdelib
from sdelib import SDE, Scheme, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def test_a_scheme_may_use_a_seeded_constant_but_not_change_things_in_a_branch():
    constant, seen = npr.default_rng(0).normal(), []
    assert solve(SDE(0.0), Scheme(lambda s, y: y + npr.default_rng(0).normal()), steps=1).final == constant
    with pytest.raises(TypeError, match="changes variables"):
        solve(SDE(0.0), Scheme(lambda s, y: seen.append(1) or y if y[0] > 9 else y), steps=1)
    assert not seen


def test_a_wild_index_in_a_step_is_a_diverged_path():
    with pytest.warns(sdelib.DivergenceWarning):
        assert solve(SDE([1e12, 1.0]), Scheme(lambda s, y: y[y.astype(int)]), steps=1).diverged.all()
