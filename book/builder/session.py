"""What runs inside the build's kernels: a clean start for each notebook, and a second drawing of each figure."""

from __future__ import annotations

import base64
import io
import warnings
from typing import Any

import matplotlib
from IPython.core.getipython import get_ipython
from matplotlib import pyplot
from matplotlib.figure import Figure

PHONE_WIDTH = 3.7
"""In inches. On a phone, type then has about the size that it has on a desktop."""

pyplot.close(pyplot.figure())  # The backend sets its own style when it is first used.
_STYLE, _FILTERS = matplotlib.rcParams.copy(), list(warnings.filters)


def begin() -> None:
    shell: Any = get_ipython()
    shell.reset(new_session=True)
    shell.display_formatter.mimebundle_formatter.for_type(Figure, _drawings)
    matplotlib.rcParams.update(_STYLE)
    warnings.resetwarnings()
    warnings.filters[:] = _FILTERS  # type: ignore[index]


def _drawings(figure: Figure) -> tuple[dict[str, str], dict[str, Any]]:
    data = {"text/plain": repr(figure), "image/png": _png(figure, 150)}
    stack(figure)
    return data, {"phone": _png(figure, 200)}


def _png(figure: Figure, dpi: int) -> str:
    figure.savefig(file := io.BytesIO(), format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return base64.b64encode(file.getvalue()).decode()


def stack(figure: Figure) -> None:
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
    figure.set_layout_engine("constrained")
