"""Gives a notebook's ordinary Matplotlib figures the book's look, and draws them for a desktop, a phone and print."""

from __future__ import annotations

import base64
import io
import math
from typing import Any

from matplotlib import pyplot
from matplotlib.figure import Figure

STYLE: dict[Any, Any] = {
    "figure.constrained_layout.hspace": 0.09,
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlepad": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "svg.hashsalt": "sdelib",  # Otherwise its names are random, and no two builds agree.
}
PHONE_WIDTH = 3.7
"""In inches. On a phone, type then has about the size that it has on a desktop."""
_PAPERS_NAMES = {"gbm_tamed": "GBM", "semi_tamed_euler": "exponential tamed"}


def load_ipython_extension(shell: Any) -> None:
    """The build's kernels load this module before their notebook."""
    pyplot.close(pyplot.figure())  # The backend sets its own style and formats when it is first used.
    pyplot.rcParams.update(STYLE)
    shell.display_formatter.formatters["image/png"].pop(Figure, None)
    shell.display_formatter.mimebundle_formatter.for_type(Figure, drawings)


def drawings(figure: Figure) -> tuple[dict[str, str], dict[str, Any]]:
    """For IPython: the figure's data. The drawings for print and for a phone go as metadata, which only pages use."""
    data = {"text/plain": repr(figure), "image/png": _png(arrange(figure), 150)}
    figure.savefig(vector := io.StringIO(), format="svg", metadata={"Date": None})
    return data, {"drawings": {"vector": vector.getvalue(), "phone": _png(stack(figure), 200)}}


def _png(figure: Figure, dpi: int) -> str:
    figure.savefig(file := io.BytesIO(), format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return base64.b64encode(file.getvalue()).decode()


def _legend_entries(figure: Figure) -> dict[str, Any]:
    """Of all the panels, with the guides last. Where the paper's two schemes meet, they also get its names."""
    entries = {label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels())}
    names = _PAPERS_NAMES if _PAPERS_NAMES.keys() <= entries.keys() else {}
    labels = sorted(entries, key=lambda label: label.startswith(("slope", "diverged", "explicit")))
    return {f"{label} (paper: {names[label]})" if label in names else label: entries[label] for label in labels}


def arrange(figure: Figure) -> Figure:
    """One legend under the figure, in as few rows as it can have, in place of one in each panel."""
    entries = _legend_entries(figure)
    figure.legends.clear()
    for ax in figure.axes:
        if ax.get_subplotspec():
            ax.tick_params(labelbottom=True)
        if entries and (own := ax.get_legend()):
            own.remove()
    for rows in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / rows)
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            break
        legend.remove()
    return figure


def stack(figure: Figure) -> Figure:
    """Rearrange for a phone: one panel under another, each with its own tick labels, and the legend in a column."""
    panels = [ax for ax in figure.axes if ax.get_subplotspec()]
    height = 2.8 * len(panels) if len(panels) > 1 else 0.8 * figure.get_figheight()
    grid = figure.add_gridspec(len(panels), 1)
    for row, ax in enumerate(panels):
        ax.set_subplotspec(grid[row])
        ax.tick_params(labelleft=True, labelbottom=True)
        ax.set_ylabel(ax.get_ylabel() or panels[0].get_ylabel())
    if entries := _legend_entries(figure):
        figure.legends.clear()
        figure.legend(entries.values(), entries, loc="outside lower left")
    figure.set_size_inches(PHONE_WIDTH, height + 0.2 * len(entries))
    figure.set_layout_engine("constrained", hspace=0.03 * len(panels))
    return figure
