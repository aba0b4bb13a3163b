import matplotlib.figure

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
