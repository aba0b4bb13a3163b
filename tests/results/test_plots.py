import dataclasses

import matplotlib.figure
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import sdelib


def test_results_print_as_tables_and_plot_on_labelled_axes(results):
    paths = [sdelib.solve(sdelib.cubic_sde(9), steps=4, paths=30, save_every=k) for k in (None, 1)]
    for result in (*results.values(), *paths):
        figure = matplotlib.figure.Figure()
        ax = result.plot(figure.subplots())
        figure.draw_without_rendering()
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
        assert result.scheme in str(result) and len(str(result).splitlines()) > 3
    assert "diverged" in str(results["weak_error"])


def test_both_curves_show_where_gbm_tamed_and_exp_tamed_coincide():
    curve = sdelib.weak_error(sdelib.cubic_sde(), lambda x: x @ x, steps=[16, 256], rtol=0.5, rng=1)
    canvas = FigureCanvasAgg(matplotlib.figure.Figure(dpi=200))
    ax = sdelib.plot_weak_errors([curve, dataclasses.replace(curve, scheme="exp_tamed")], canvas.figure.subplots())
    canvas.draw()
    x, y = ax.transData.transform(np.transpose([curve.dt, curve.error])).mean(axis=0).astype(int)
    red, green, blue = np.asarray(canvas.buffer_rgba())[::-1][y - 15 : y + 15, x, :3].T.astype(int)
    assert (blue > green + 40).sum() >= 2 and ((green > red + 40) & (green > blue)).sum() >= 6


def drawn(ax):
    """What the legend shows, as Matplotlib will set it."""
    ax.figure.draw_without_rendering()
    texts = [text._preprocess_math(text.get_text()) for text in ax.legend().get_texts()]
    return [text.removeprefix("\N{ZERO WIDTH SPACE}") for text, is_math in texts if not is_math]


@pytest.mark.parametrize("name", ["_mine", "$a_b_c$", r"\$x$", "_$", r"$\frac$"])
def test_a_name_is_drawn_as_typed_by_every_result(results, name):
    for kind in ("weak_error", "strong_error", "diagnostics"):
        result = dataclasses.replace(results[kind], scheme=name)
        assert any(text.startswith(name) for text in drawn(result.plot(matplotlib.figure.Figure().subplots())))
    curve = dataclasses.replace(results["weak_error"], scheme=name)
    for curves, shown in (([curve], name), ({name: curve}, name), ([curve, curve], f"{name} (2)")):
        assert shown in drawn(sdelib.plot_weak_errors(curves, matplotlib.figure.Figure().subplots()))
    ax = dataclasses.replace(results["expectation"], scheme=name).plot(matplotlib.figure.Figure().subplots())
    assert drawn(ax) and ax.title._preprocess_math(ax.get_title())[0].removeprefix("\u200b").startswith(name)


def test_no_two_schemes_look_alike_and_each_keeps_its_look():
    names = [f"mine {k}" for k in range(7)] + list(sdelib.SCHEMES)
    styles = [sdelib.plot_style(name) for name in names]
    assert len({style["color"] for style in styles}) == len({style["marker"] for style in styles}) == len(names)
    assert styles == [sdelib.plot_style(name) for name in names]


def test_a_style_can_be_overridden(results):
    axes = matplotlib.figure.Figure().subplots(3)
    curve = dataclasses.replace(results["weak_error"], scheme="exp_tamed")
    curve.plot(axes[0], c="red", marker="1")
    results["strong_error"].plot(axes[1], color="red", marker="1")
    sdelib.plot_weak_errors([curve], axes[2], styles={"exp_tamed": {"color": "red", "marker": "1"}})
    for line in (ax.containers[0].lines[0] for ax in axes):
        assert (line.get_color(), line.get_markeredgecolor(), line.get_marker()) == ("red", "red", "1")
    with pytest.raises(ValueError, match="no curve's label"):
        sdelib.plot_weak_errors([curve], axes[2], styles={"exp": {}})


def test_the_drawn_fit_bends_with_the_points_and_has_the_printed_order():
    sde, steps = sdelib.SDE(1.0, A=-1.0), np.array([64, 128, 256])
    curve = sdelib.weak_error(sde, np.sum, "euler", steps=steps, reference_steps=512, rng=1)
    (fit,) = (
        line for line in curve.plot(matplotlib.figure.Figure().subplots()).lines if line.get_gid() == "sdelib-fit"
    )
    np.testing.assert_allclose(fit.get_ydata(), curve.error, rtol=0.002)
    constants = fit.get_ydata() / (curve.dt**curve.order - 512**-curve.order)
    assert np.ptp(constants) < 1e-9 and abs(curve.order - 1) < 0.01 and "reference's dt^p" in str(curve)
