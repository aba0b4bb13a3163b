import matplotlib.figure
import numpy as np
import pytest
from truth import scheme_mean, square

import sdelib
from sdelib import plot_weak_errors, weak_error

CUBIC, STEPS = sdelib.cubic_sde(), [8, 16, 32]


def curve(scheme="gbm_tamed", **options):
    return weak_error(CUBIC, square, scheme, **{"steps": STEPS, "reference_steps": 512, "rng": 1} | options)


def drawn(curves, **options):
    ax = plot_weak_errors(curves, matplotlib.figure.Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.slow
def test_pooled_repeats_have_the_right_mean_and_honest_errors():
    pooled = curve(repeats=200)
    exact = [scheme_mean("gbm_tamed", 512) - scheme_mean("gbm_tamed", n) for n in STEPS]
    assert (abs(pooled.error - exact) < 4 * pooled.stderr).all()
    np.testing.assert_allclose(pooled.deviation, pooled.stderr * 200**0.5, rtol=4 / 400**0.5)
    assert pooled.cost == sum(level.cost for level in pooled.levels) and "200 repeats" in str(pooled)


def test_one_run_has_no_repeats_and_its_deviation_is_its_standard_error():
    single = curve()
    assert single.runs == () and (single.deviation == single.stderr).all()


def test_repeats_come_back_whole_from_a_file(tmp_path):
    (pooled := curve(repeats=3)).save(tmp_path / "r.json")
    loaded = sdelib.load(tmp_path / "r.json")
    assert (loaded.seed, repr(loaded), repr(loaded.runs)) == (pooled.seed, repr(pooled), repr(pooled.runs))
    np.testing.assert_array_equal(loaded.deviation, pooled.deviation)


@pytest.mark.parametrize("bars", ["interval", "deviation"])
def test_the_plot_holds_each_curves_points_and_bars(bars):
    curves = [curve(scheme, repeats=2) for scheme in ("gbm_tamed", "euler")]
    ax = drawn(curves, bars=bars)
    assert sorted(text.get_text() for text in ax.get_legend().texts) == ["euler", "gbm_tamed", "slope 1"]
    for result, (line, _, (segments,)) in zip(curves, ax.containers, strict=True):
        np.testing.assert_allclose(line.get_xydata(), np.column_stack([result.dt, abs(result.error)]))
        half = np.diff(np.array(segments.get_segments())[..., 1]).ravel() / 2
        np.testing.assert_allclose(half, 1.96 * result.stderr if bars == "interval" else result.deviation)


def test_curves_of_one_scheme_can_be_told_apart():
    a, b = curve(), curve(estimator="mlmcl0")
    for curves, labels in [
        ([a, b], ["gbm_tamed, mlmcsr", "gbm_tamed, mlmcl0"]),
        ((a, a), ["gbm_tamed (1)", "gbm_tamed (2)"]),
        ({0.1: a, "other": b}, ["0.1", "other"]),
    ]:
        first, second = drawn(curves).containers
        assert [first.get_label(), second.get_label()] == labels
        assert first[0].get_linestyle() != second[0].get_linestyle()


def test_a_curve_that_diverged_everywhere_is_marked():
    with pytest.warns(sdelib.DivergenceWarning):
        lost = weak_error(sdelib.cubic_sde(x0=100), square, "euler", steps=[16, 32], repeats=2, rng=1)
    assert {"diverged", "slope 1"} < set(drawn([lost, curve()]).get_legend_handles_labels()[1])


@pytest.mark.parametrize("curves, message", [([], "is empty"), ([1.0], "holds float"), (CUBIC, "holds SDE")])
def test_other_things_are_refused(curves, message):
    with pytest.raises(TypeError, match=message):
        plot_weak_errors(curves)
