import dataclasses

import numpy as np
import pytest
from truth import square

import sdelib
from book.kit.summaries import ratio_of_means, root_moments, straightened, summary, true_errors


def test_a_point_far_off_the_scale_counts_as_lost_and_spoils_no_fit():
    curve = sdelib.weak_error(sdelib.cubic_sde(), square, steps=[16, 32, 64, 128], repeats=2, rng=1)
    (spoilt,) = summary([dataclasses.replace(curve, error=curve.error * [1e5, 1, 1, 1])])
    assert np.isnan([spoilt[key][0] for key in ("error", "stderr", "deviation")]).all()
    assert spoilt["order"] == curve.fit(max_dt=1 / 32) and spoilt["cost"] == curve.cost / 2
    np.testing.assert_array_equal(summary({"a": curve})["a"]["error"], curve.error)


def test_root_moments_of_a_standard_normal():
    sde = sdelib.SDE(0.0, g=lambda x: 1.0)
    moments = root_moments([sdelib.solve(sde, "euler", steps=2, paths=10**5, rng=1)], [2, 4])
    assert moments["steps"] == [2] and moments["overflowed"] == [0]
    assert [moments["norms"][p].item() for p in "24"] == pytest.approx([1, 3**0.25], rel=0.01)


def test_the_interval_of_a_ratio_of_means_has_the_width_of_the_delta_method():
    above = 6 + np.random.default_rng(0).normal(size=200)
    ratio, low, high = ratio_of_means(above, np.full(200, 2.0))
    assert ratio == pytest.approx(above.mean() / 2) and low < ratio < high
    assert high - low == pytest.approx(2 * 1.96 * above.std() / 2 / np.sqrt(200), rel=0.05)


def test_a_straightened_curve_has_the_slope_of_its_order_and_the_true_errors():
    steps = np.array([64, 128, 256])
    curve = sdelib.weak_error(sdelib.SDE(1.0, A=-1.0), np.sum, "euler", steps=steps, reference_steps=512, rng=1)
    measured, straight = (np.polyfit(np.log(c.dt), np.log(c.error), 1)[0] for c in (curve, straightened(curve)))
    assert measured > 1.35 and straight == pytest.approx(curve.order, abs=0.002)
    for mended in (straightened, true_errors):
        np.testing.assert_allclose(mended(curve).error, np.exp(-1) - (1 - 1 / steps) ** steps, rtol=0.01)
