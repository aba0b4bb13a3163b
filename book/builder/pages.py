"""Turns an executed notebook into a page, as the tags of its cells say."""

from __future__ import annotations

import base64
import copy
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

from ..kit.stores import ROOT
from ..kit.verdicts import Entry, verdict_box
from .cells import is_books_own, tagged
from .live import enliven
from .manifest import BuildError, Run

_QUICK = "```{note}\n:class: quick\nThis is a quick build, with fewer samples and repeats than the full one.\n```"
_ALT = re.compile(r"<!-- alt: (.+?) -->", re.DOTALL)


def _figures(cells: list[Any], run: Run, extra: Path) -> None:
    """Move each picture into its caption's cell, with a second one for narrow screens, and a third for print."""
    for place, (cell, below) in enumerate(itertools.pairwise([*cells, new_markdown_cell()])):
        if not (pictures := [output for output in cell.get("outputs", []) if "image/png" in output.get("data", {})]):
            continue
        if tagged(cell, "live"):  # The reader's own run draws it.
            cell.outputs = [output for output in cell.outputs if output not in pictures]
            continue
        if len(pictures) > 1 or not tagged(below, "caption") or not (alt := _ALT.search(below.source)):
            raise BuildError(
                f'{run.source.name}: In [{cell.execution_count}] must draw one figure, above a cell tagged "caption" '
                "that holds <!-- alt: ... -->."
            )
        cell.outputs.remove(picture := pictures[0])
        wide, narrow, vector = (f"figures/{run.name}-{place}{kind}" for kind in (".png", "-phone.png", ".svg"))
        for name, png in ((wide, picture.data["image/png"]), (narrow, picture.metadata.drawings["phone"])):
            (extra / name).write_bytes(base64.b64decode(png))
        (extra / vector).write_text(picture.metadata.drawings["vector"], encoding="utf-8")
        below.source = (
            f'<figure class="plot"><picture><source media="(max-width: 600px)" srcset="{narrow}">'
            f'<img src="{wide}" alt="{html.escape(alt[1])}"></picture><figcaption>\n\n'
            f"{_ALT.sub('', below.source).strip()}\n\n</figcaption></figure>"
        )


def _folded(cells: list[Any]) -> Iterator[Any]:
    for is_solution, group in itertools.groupby(cells, lambda cell: tagged(cell, "solution")):
        if is_solution:
            yield new_markdown_cell('<details class="fold solution"><summary>Solution</summary>')
        yield from group
        if is_solution:
            yield new_markdown_cell("</details>")


def _explorer(data: dict[str, Any], extra: Path) -> str:
    """Its data come as a script, since a page that was opened as a file may fetch nothing else."""
    folder = shutil.copytree(ROOT / "book" / "explorer", extra / "explorer", ignore=shutil.ignore_patterns("*.html"))
    (folder / "data.js").write_text(f"const exploreData = {json.dumps(data)};\n", encoding="utf-8")
    return f"```{{raw}} html\n{(ROOT / 'book' / 'explorer' / 'explorer.html').read_text(encoding='utf-8')}```"


def _take_code(cells: list[Any]) -> list[Any]:
    """The shown code, as cells for the end of the page. What it printed stays where it was."""
    taken = []
    for cell in cells:
        if cell.cell_type == "code" and not is_books_own(cell):
            taken.append(code := copy.deepcopy(cell))
            code.id, code.outputs = f"{cell.id}-code", []
            cell.metadata.tags = ["remove-input" if cell.outputs else "remove-cell"]
    return taken


def _footer(run: Run, colab: str | None) -> str:
    needs = "" if run.summary else ", which needs only sdelib and Jupyter"
    if "equation" in run.parameters:
        needs = ", which needs sdelib, Jupyter, pandas and the equation's file beside it"
    elif files := " and ".join(f'<a href="{name}" download>{name}</a>' for name in run.needs()):
        needs = f", which needs sdelib, Jupyter and {files} beside it"
    text = (
        f"Download this page's {{download}}`notebook <extra/data/{run.name}.ipynb>`{needs}, "
        f"or its {{download}}`data <extra/data/{run.name}.json>`."
    )
    if colab:
        text += f" [Open it in Colab]({colab}); we have not tried it there."
    if run.parameters:
        text += f" To run it with other parameters: `python3 run.py notebook {run.name} -p NAME VALUE`, or "
        text += f"`papermill book/notebooks/{run.source.name} out.ipynb -p NAME VALUE`, from the notebook's defaults."
    return f"```{{container}} downloads\n{text}\n```"


def compose(
    notebook: Any, run: Run, data: dict[str, Any], ledger: list[Entry], extra: Path, colab: str | None = None
) -> None:
    """Change `notebook` into the page, and put the files that it shows in `extra`. `colab` is a link for its foot."""
    _figures(notebook.cells, run, extra)
    cells = notebook.cells = list(_folded([cell for cell in notebook.cells if not tagged(cell, "printout")]))
    for cell in cells:
        if tagged(cell, "explorer"):
            cell.source = _explorer(data, extra)
        if tagged(cell, "web"):
            cell.source = f"````{{container}} web\n{cell.source}\n````"
    if any(tagged(cell, "explorer", "live") for cell in cells):
        plotly = importlib.resources.files("plotly") / "package_data" / "plotly.min.js"
        (extra / "plotly.min.js").write_bytes(plotly.read_bytes())
    cells = notebook.cells = enliven(cells, extra)
    if boxes := [verdict_box(entry) for entry in ledger if run.name in entry["pages"]]:
        cells.append(new_markdown_cell("\n\n".join(["## Verdict" + "s" * (len(boxes) > 1), *boxes])))
    if run.code_last:
        cells += [new_markdown_cell("## Parameters and code"), *_take_code(cells)]
    cells.append(new_markdown_cell(_footer(run, colab)))
    if run.quick:
        title, _, rest = cells[0].source.partition("\n")
        cells[0].source = f"{title}\n\n{_QUICK}\n{rest}"
