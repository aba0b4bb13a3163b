"""Gathers prose and executed notebooks in one folder, and builds the HTML from it."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat

from .manifest import ROOT, BuildError, Run

_QUICK = "```{note}\nThis is a quick build, with fewer samples and repeats than the full one.\n```"


def _stage(run: Run, executed: Path, source: Path) -> None:
    notebook = nbformat.read(executed / f"{run.name}.ipynb", as_version=4)
    for download in (executed / f"{run.name}.ipynb", executed / "data" / f"{run.name}.json"):
        shutil.copy(download, source / "extra" / "data")
    footer = (
        f"Download this page's {{download}}`notebook <extra/data/{run.name}.ipynb>` or its "
        f"{{download}}`data <extra/data/{run.name}.json>`."
    )
    if run.parameters:
        footer += f" To run it with other parameters: `python3 run.py notebook {run.name} -p NAME VALUE`."
    notebook.cells.append(nbformat.v4.new_markdown_cell(f"```{{container}} downloads\n{footer}\n```"))
    if run.quick:
        notebook.cells.insert(1, nbformat.v4.new_markdown_cell(_QUICK))
    nbformat.write(notebook, source / f"{run.name}.ipynb")
    if claims := json.loads((executed / "data" / f"{run.name}.json").read_text())["data"].get("claims"):
        (source / "extra" / "claims.json").write_text(json.dumps(claims, indent=1) + "\n")


def build(runs: list[Run], executed: Path, html: Path, whole_book: bool = True) -> None:
    """`html` is replaced only by a build that succeeded. Links from a lone page to others stay unresolved."""
    with tempfile.TemporaryDirectory(dir=html.parent, prefix=".site-") as temporary:
        source = Path(temporary)
        (source / "extra" / "data").mkdir(parents=True)
        shutil.copytree(ROOT / "book" / "_static", source / "_static")
        for path in (
            ROOT / "_config.yml",
            ROOT / "_toc.yml",
            ROOT / "book" / "references.bib",
            *ROOT.glob("book/*.md"),
        ):
            shutil.copy(path, source)
        if not whole_book:
            (source / "_toc.yml").write_text(f"format: jb-book\nroot: {runs[0].name}\n")
        for run in runs:
            _stage(run, executed, source)
        command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", temporary, "-q"]
        result = subprocess.run(command + ["-W", "--keep-going"] * whole_book, capture_output=True, text=True)
        if result.returncode:
            raise BuildError(f"Jupyter Book failed or warned:\n{result.stdout}{result.stderr}")
        if html.exists():
            html.rename(source / "previous")
        (source / "_build" / "html").rename(html)
