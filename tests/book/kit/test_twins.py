from functools import partial

import numpy as np
import pytest
from truth import square

import sdelib
from book.kit.twins import twin, twinned_curve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.SdelibWarning")
WELL = sdelib.SDE(1.0, F=lambda x: x - x**3, g=lambda x: np.sqrt(1 + x**2))


def rows(x):
    return x[:, 0] ** 2


def test_a_twin_has_the_same_law_and_the_same_sum_in_each_window():
    S, D = np.eye(16).reshape(16, 2, 2, 4).swapaxes(0, 1)
    matrix = np.stack(twin(S, D), axis=1).reshape(16, 16)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(16), atol=1e-15)
    np.testing.assert_allclose(twin(S, D)[0].sum(axis=2), S.sum(axis=2), atol=1e-15)


def test_twins_find_the_errors_of_quadrature_with_less_noise_than_single_paths():
    curve = twinned_curve(partial(sdelib.solve, WELL, "gbm_tamed"), rows, WELL.T, 32, 2e7, np.random.default_rng(1))
    means = np.array([sdelib.scheme_expectation(WELL, square, steps=n, rtol=1e-5) for n in [*curve.steps, 512]])
    assert (abs(curve.error - (means[-1] - means[:-1])) < 4 * curve.stderr).all()
    assert (curve.stderr < 0.15 * abs(curve.error)).all() and curve.cost == pytest.approx(2e7, rel=0.2)
    single = sdelib.weak_error(WELL, square, steps=[256], reference_steps=512, rtol=1e-9, max_cost=curve.cost, rng=1)
    assert curve.stderr[-1] < single.stderr[0]


@pytest.mark.slow
def test_the_error_bars_of_the_points_and_of_the_order_match_their_scatter():
    solve, rng = partial(sdelib.solve, WELL, "gbm_tamed"), np.random.default_rng(1)
    runs = [twinned_curve(solve, rows, WELL.T, 32, 4e6, rng) for _ in range(60)]
    values = np.array([[*c.error, c.fit(max_dt=1)[0]] for c in runs])
    stderr = np.array([[*c.stderr, c.fit(max_dt=1)[1]] for c in runs])
    np.testing.assert_allclose(values.std(axis=0, ddof=1), (stderr**2).mean(axis=0) ** 0.5, rtol=4 / 120**0.5)


def test_a_bounded_phi_hides_no_path_that_overflows():
    far = sdelib.SDE(9.0, F=lambda x: -(x**3), g=lambda x: 1.0)
    solve = partial(sdelib.solve, far, "euler")
    curve = twinned_curve(solve, lambda x: 1.0 * (x[:, 0] > 0), far.T, 16, 1e4, np.random.default_rng(1))
    assert curve.diverged.tolist() == [True, True, False, False] and not curve.converged
    assert (curve.scheme, curve.dt[0]) == ("euler", 1 / 16)
