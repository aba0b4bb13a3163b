"""Turns an executed notebook into a page. Its cells' tags say what they become.

caption
    Markdown under a cell that draws one figure. It holds the alternative text, as ``<!-- alt: ... -->``.
solution
    Cells that are folded away together.
explorer
    Markdown that gives way to the controls and plots of book/explorer, which show the page's data.
"""

from __future__ import annotations

import base64
import html
import importlib.resources
import itertools
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nbformat.v4 import new_markdown_cell

from ..kit.verdicts import Entry, verdict_box
from .manifest import ROOT, BuildError, Run

_QUICK = "```{note}\nThis is a quick build, with fewer samples and repeats than the full one.\n```"
_ALT = re.compile(r"<!-- alt: (.+?) -->", re.DOTALL)


def _tagged(cell: Any, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def _figures(cells: list[Any], run: Run, extra: Path) -> None:
    """Move each picture into its caption's cell, with a second one for narrow screens."""
    for place, (cell, below) in enumerate(itertools.pairwise([*cells, new_markdown_cell()])):
        if not (pictures := [output for output in cell.get("outputs", []) if "image/png" in output.get("data", {})]):
            continue
        if len(pictures) > 1 or not _tagged(below, "caption") or not (alt := _ALT.search(below.source)):
            raise BuildError(
                f'{run.source.name}: In [{cell.execution_count}] must draw one figure, above a cell tagged "caption" '
                "that holds <!-- alt: ... -->."
            )
        cell.outputs.remove(picture := pictures[0])
        wide, narrow = (f"figures/{run.name}-{place}{kind}.png" for kind in ("", "-phone"))
        for name, png in ((wide, picture.data["image/png"]), (narrow, picture.metadata["phone"])):
            (extra / name).write_bytes(base64.b64decode(png))
        below.source = (
            f'<figure class="plot"><picture><source media="(max-width: 600px)" srcset="{narrow}">'
            f'<img src="{wide}" alt="{html.escape(alt[1])}"></picture><figcaption>\n\n'
            f"{_ALT.sub('', below.source).strip()}\n\n</figcaption></figure>"
        )


def _folded(cells: list[Any]) -> Iterator[Any]:
    for is_solution, group in itertools.groupby(cells, lambda cell: _tagged(cell, "solution")):
        if is_solution:
            yield new_markdown_cell('<details class="fold solution"><summary>Solution</summary>')
        yield from group
        if is_solution:
            yield new_markdown_cell("</details>")


def _explorer(data: dict[str, Any], extra: Path) -> str:
    """Its data come as a script, since a page that was opened as a file may fetch nothing else."""
    folder = shutil.copytree(ROOT / "book" / "explorer", extra / "explorer", ignore=shutil.ignore_patterns("*.html"))
    plotly = importlib.resources.files("plotly") / "package_data" / "plotly.min.js"
    (folder / "plotly.min.js").write_bytes(plotly.read_bytes())
    (folder / "data.js").write_text(f"const exploreData = {json.dumps(data)};\n", encoding="utf-8")
    return f"```{{raw}} html\n{(ROOT / 'book' / 'explorer' / 'explorer.html').read_text(encoding='utf-8')}```"


def compose(notebook: Any, run: Run, data: dict[str, Any], ledger: list[Entry], extra: Path) -> None:
    """Change `notebook` into the page, and put the files that it shows in `extra`."""
    _figures(notebook.cells, run, extra)
    cells = notebook.cells = list(_folded(notebook.cells))
    for cell in cells:
        if _tagged(cell, "explorer"):
            cell.source = _explorer(data, extra)
    if boxes := [verdict_box(entry) for entry in ledger if run.name in entry["pages"]]:
        cells.append(new_markdown_cell("\n\n".join(["## Verdict" + "s" * (len(boxes) > 1), *boxes])))
    footer = (
        f"Download this page's {{download}}`notebook <extra/data/{run.name}.ipynb>`, which needs only sdelib and "
        f"Jupyter, or its {{download}}`data <extra/data/{run.name}.json>`."
    )
    if run.parameters:
        footer += f" To run it with other parameters: `python3 run.py notebook {run.name} -p NAME VALUE`."
    cells.append(new_markdown_cell(f"```{{container}} downloads\n{footer}\n```"))
    if run.quick:
        cells.insert(1, new_markdown_cell(_QUICK))
