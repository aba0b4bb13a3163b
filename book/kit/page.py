"""What a notebook shows: computed prose, tables, figures and its data."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from IPython.display import Markdown, display

import sdelib

ROOT = Path(__file__).resolve().parents[2]


@contextlib.contextmanager
def divergence_expected() -> Iterator[None]:
    """For pages that mark diverged results themselves."""
    ignored = warnings.catch_warnings(action="ignore", category=sdelib.DivergenceWarning)
    with ignored, errors_expected(), np.errstate(all="ignore"):
        yield


def errors_expected() -> contextlib.AbstractContextManager[Any]:
    """For pages that study a scheme at steps too large for it."""
    return warnings.catch_warnings(action="ignore", category=sdelib.AccuracyWarning)


def say(*paragraphs: str) -> None:
    display(Markdown("\n\n".join(paragraphs)))


def verbatim(text: object) -> str:
    """Markdown that shows `text` as it is, whatever it holds."""
    text = " ".join(str(text).split())
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def num(x: float | None, digits: int = 3) -> str:
    """A number for prose."""
    if x is None or not math.isfinite(x):
        return "–"
    x = float(f"{x:.{digits}g}")
    if x == 0 or 1e-3 <= abs(x) < 1e5:
        return f"{x:,.{max(0, digits - 1 - math.floor(math.log10(abs(x)))) if x else 0}f}".replace("-", "−")
    mantissa, exponent = f"{x:.{digits - 1}e}".split("e")
    return f"{mantissa.replace('-', '−')}×10" + str(int(exponent)).translate(
        str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    )


def plus_minus(value: float | None, stderr: float | None) -> str:
    if value is None or stderr is None or not math.isfinite(value):
        return "–"
    places = 3 if stderr >= 5e-4 else 4
    return f"{value:.{places}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{stderr:.{places}f}"


def span(values: Iterable[float | None], digits: int = 2) -> str:
    known = [x for x in values if x is not None and math.isfinite(x)] or [math.nan]
    low, high = num(min(known), digits), num(max(known), digits)
    return low if low == high else f"{low} to {high}"


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    header = list(header)
    cells = [
        header,
        ["---"] * len(header),
        *([num(x) if x is None or isinstance(x, float) else str(x) for x in row] for row in rows),
    ]
    say("\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in cells))


def panels(rows: int = 1, columns: int = 1, height: float = 3.3, **options: Any) -> Any:
    """The axes of a new figure in the book's style, as a flat array, or alone if there is one."""
    from matplotlib import pyplot

    pyplot.rcParams.update(
        {
            "figure.dpi": 130,
            "font.size": 9.5,
            "axes.titlesize": 10,
            "legend.fontsize": 8,
            "legend.frameon": False,
            "axes.grid": True,
            "grid.alpha": 0.25,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "lines.linewidth": 1.3,
        }
    )
    size = (8.2 if columns > 1 else 6.2, height * rows)
    axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)[1].ravel()
    return axes if axes.size > 1 else axes[0]


def shared_legend(axes: Any, columns: int = 3) -> None:
    """One legend under the figure, in place of one in each panel."""
    entries: dict[str, Any] = {}
    for ax in (axes := np.atleast_1d(axes)):
        handles, labels = ax.get_legend_handles_labels()
        entries |= zip(labels, handles)
        if ax.get_legend():
            ax.get_legend().remove()
    order = sorted(entries, key=lambda label: label.startswith(("slope", "diverged")))
    axes[0].figure.legend([entries[label] for label in order], order, loc="outside lower center", ncols=columns)


def _plain(value: Any) -> Any:
    """For strict JSON: what is not finite becomes null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _digest(name: str, value: Any) -> Iterator[str]:
    def rounded(x: Any) -> str:
        if isinstance(x, list):
            return f"[{' '.join(map(rounded, x))}]"
        # A value such as 3.5725 would round by its last bit, which differs between CPUs.
        return f"{x * (1 + 1e-9):.4g}" if isinstance(x, float) else str(x)

    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _digest(f"{name}.{key}", item)
    else:
        yield f"{name} = {rounded(value)}"


def publish(unstable: dict[str, Any] | None = None, **data: Any) -> None:
    """Hand the page's data to the build, and print it for nbval to four digits, which survive another CPU.

    `unstable` data, such as timings, are handed over but not printed.
    """
    data = _plain(data)
    text = "\n".join(line for name, value in data.items() for line in _digest(name, value))
    display({"text/plain": text}, metadata={"sdelib": data | _plain(unstable or {})}, raw=True)


def data_folder() -> Path:
    """That of the build in progress; else of the last book built; else the quick data that the tests keep."""
    built = ROOT / "_build" / "html" / "data"
    return Path(
        os.environ.get("SDELIB_BOOK_DATA") or (built if built.exists() else ROOT / "tests" / "notebooks" / "data")
    )


def records() -> dict[str, Any]:
    """The other pages' results by name, each with its parameters, seconds and data."""
    return {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(data_folder().glob("*.json"))}
