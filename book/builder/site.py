"""Gathers prose and executed notebooks in one folder, and builds the HTML from it."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat

from ..kit.stores import data_folder, records
from ..kit.verdicts import Entry
from . import downloads, pages
from .manifest import ROOT, BuildError, Run


def _stage(run: Run, executed: Path, source: Path, ledger: list[Entry], others: Path) -> None:
    """`others` holds the results that a summary has read."""
    notebook, extra = nbformat.read(executed / f"{run.name}.ipynb", as_version=4), source / "extra"
    shutil.copy(executed / "data" / f"{run.name}.json", extra / "data")
    nbformat.write(downloads.standalone(notebook, others), extra / "data" / f"{run.name}.ipynb")
    data = records(run.name, executed / "data")[run.name]["data"]
    pages.compose(notebook, run, data, ledger, extra)
    nbformat.write(notebook, source / f"{run.name}.ipynb")
    if claims := data.get("claims"):
        (extra / "claims.json").write_text(json.dumps(claims, indent=1) + "\n", encoding="utf-8")


def build(runs: list[Run], executed: Path, html: Path, whole_book: bool = True) -> None:
    """`html` is replaced only by a build that succeeded. Links from a lone page to others stay unresolved."""
    with tempfile.TemporaryDirectory(dir=html.parent, prefix=".site-") as temporary:
        source = Path(temporary)
        for name in ("data", "figures"):
            (source / "extra" / name).mkdir(parents=True)
        shutil.copytree(ROOT / "book" / "_static", source / "_static")
        for path in (
            ROOT / "_config.yml",
            ROOT / "_toc.yml",
            ROOT / "book" / "references.bib",
            *ROOT.glob("book/*.md"),
        ):
            shutil.copy(path, source)
        if not whole_book:
            (source / "_toc.yml").write_text(f"format: jb-book\nroot: {runs[0].name}\n", encoding="utf-8")
        # The verdicts belong to the book's runs, and not to one with a reader's parameters.
        judged = records("ledger", executed / "data") if whole_book else {}
        ledger = judged["ledger"]["data"]["claims"] if judged else []
        for run in runs:
            _stage(run, executed, source, ledger, executed / "data" if whole_book else data_folder())
        # Sphinx's extensions read some files in the default encoding, which Windows takes from the locale.
        command = [sys.executable, "-X", "utf8", "-c", "from jupyter_book.cli.main import main; main()", "build", "."]
        command += ["-q", *["-W", "--keep-going"] * whole_book]
        result = subprocess.run(command, cwd=source, capture_output=True, encoding="utf-8", errors="replace")
        if result.returncode:
            raise BuildError(f"Jupyter Book failed or warned:\n{result.stdout}{result.stderr}")
        if html.exists():
            html.rename(source / "previous")
        (source / "_build" / "html").rename(html)
