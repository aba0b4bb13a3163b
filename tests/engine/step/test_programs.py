import numpy as np
import numpy.random as npr
import pytest
from compiling import compiled
from truth import problem_of

import sdelib
from sdelib import SDE, Scheme, solve
from sdelib._engine.run import make_job, states

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def test_a_scheme_may_keep_notes_but_not_change_things_in_a_branch():
    seen, steps = [], {}
    assert solve(SDE(0.0), Scheme(lambda s, y: y + steps.setdefault(s.dt, 2 * s.dt)), steps=4).final == 2
    with pytest.raises(TypeError, match="draws random numbers"):
        solve(SDE(0.0), Scheme(lambda s, y: y + steps.setdefault(0, 0) + npr.default_rng().normal()), steps=1)
    with pytest.raises(TypeError, match="changes variables"):
        solve(SDE(0.0), Scheme(lambda s, y: seen.append(1) or y if y[0] > 9 else y), steps=1)
    assert not seen


def test_a_wild_index_in_a_step_is_a_diverged_path():
    with pytest.warns(sdelib.DivergenceWarning):
        assert solve(SDE([1e12, 1.0]), Scheme(lambda s, y: y[y.astype(int)]), steps=1).diverged.all()


@pytest.mark.parametrize("d", [1, 7])
@pytest.mark.parametrize("scheme", sdelib.SCHEMES)
def test_compiling_a_step_changes_no_bit(scheme, d):
    """Some of these paths take substeps, and under the explicit schemes some overflow."""
    g = lambda x: np.where(np.arange(d) == 1, 0.5, np.cos(x))
    sde = sdelib.SDE(np.full(d, 3), A=np.eye(d, k=1) - np.eye(d), B=0.5, F=lambda x: -(x**3), g=g, noise="diagonal")
    track = [sdelib.exit_time(lambda x: x[0] - 1), sdelib.integral(np.sum)] if scheme.startswith("gbm_e") else []
    problem, results = problem_of(sde, track=track), []
    job = make_job(problem, *((sdelib.get_scheme(scheme), steps) for steps in (16, 8)))
    for always in (False, True):
        with compiled(always):
            results.append(states(job, range(40), 2))
    np.testing.assert_array_equal(*results)
    assert np.isfinite(results[0][:, 0]).all()
