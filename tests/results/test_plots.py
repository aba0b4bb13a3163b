import dataclasses

import matplotlib.figure
import numpy as np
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
