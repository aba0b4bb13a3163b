"""What runs inside the build's kernels: a clean start for each notebook, and a second drawing of each figure."""

from __future__ import annotations

import base64
import functools
import gc
import importlib
import io
import warnings
from typing import Any

import matplotlib
from IPython.core.getipython import get_ipython
from matplotlib import pyplot
from matplotlib.figure import Figure

PHONE_WIDTH = 3.7
"""In inches. On a phone, type then has about the size that it has on a desktop."""


@functools.cache
def _first_state() -> tuple[Any, list[Any]]:
    """The figure style and the warning filters, once the imports have had their say."""
    importlib.import_module("sdelib")
    pyplot.close(pyplot.figure())  # The backend sets its own style when it is first used.
    gc.freeze()  # The collector would walk through all these modules, again and again.
    return matplotlib.rcParams.copy(), list(warnings.filters)


def begin(pictures: bool = True) -> None:
    """Forget the last notebook. With `pictures`, figures are drawn, and again for a phone, in their metadata."""
    shell: Any = get_ipython()
    style, filters = _first_state()
    shell.reset(new_session=True)
    matplotlib.rcParams.update(style)
    warnings.resetwarnings()
    warnings.filters[:] = filters  # type: ignore[index]
    shell.display_formatter.formatters["image/png"].pop(Figure, None)
    shell.display_formatter.mimebundle_formatter.for_type(Figure, _drawings if pictures else lambda figure: ({}, {}))


def _drawings(figure: Figure) -> tuple[dict[str, str], dict[str, Any]]:
    data = {"text/plain": repr(figure), "image/png": _png(figure, 150)}
    return data, {"phone": _png(stack(figure), 200)}


def _png(figure: Figure, dpi: int) -> str:
    figure.savefig(file := io.BytesIO(), format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return base64.b64encode(file.getvalue()).decode()


def stack(figure: Figure) -> Figure:
    """Rearrange for a phone: one panel under another, each with its own tick labels, and the legend in a column."""
    panels = [ax for ax in figure.axes if ax.get_subplotspec()]
    height = 2.8 * len(panels) if len(panels) > 1 else 0.8 * figure.get_figheight()
    grid = figure.add_gridspec(len(panels), 1)
    for row, ax in enumerate(panels):
        ax.set_subplotspec(grid[row])
        ax.tick_params(labelleft=True, labelbottom=True)
        ax.set_ylabel(ax.get_ylabel() or panels[0].get_ylabel())
    for legend in list(figure.legends):
        entries = {label: h for ax in panels for h, label in zip(*ax.get_legend_handles_labels())}
        labels = [text.get_text() for text in legend.get_texts()]
        legend.remove()
        figure.legend([entries[label] for label in labels], labels, loc="outside lower left")
        height += 0.2 * len(labels)
    figure.set_size_inches(PHONE_WIDTH, height)
    figure.set_layout_engine("constrained", hspace=0.03 * len(panels))
    return figure
