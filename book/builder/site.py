"""A Sphinx extension. Before Sphinx reads the book, it executes what is out of date, and gathers the pages."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat

import run as commands
from sdelib import plain

from ..article.links import ARTICLE
from ..kit.stores import BUILD, NOTEBOOKS, ROOT, records
from ..kit.verdicts import Entry
from . import colab, downloads, links, pages, previews
from .manifest import BuildError, Run, runs
from .schedule import execute_all


def stage(run: Run, executed: Path, source: Path, ledger: list[Entry], published: bool) -> None:
    """Put a run's page and its files in `source`. If it will be `published` on GitHub, it also links to Colab."""
    notebook, extra = nbformat.read(executed / f"{run.name}.ipynb", as_version=4), source / "extra"
    record = records(run.name, executed / "data")[run.name]
    if claims := record["data"].pop("claims", None):
        (extra / "claims.json").write_text(json.dumps(claims, indent=1) + "\n", encoding="utf-8")
    (extra / "data" / f"{run.name}.json").write_text(json.dumps(record) + "\n", encoding="utf-8")
    nbformat.write(download := downloads.standalone(notebook), extra / "data" / f"{run.name}.ipynb")
    if in_colab := published and not run.summary and not run.needs():  # Colab would lack that file.
        (extra / "colab").mkdir(exist_ok=True)
        nbformat.write(colab.with_installation(download), extra / "colab" / f"{run.name}.ipynb")
    pages.compose(notebook, run, record["data"], ledger, extra, colab.link(run.name) if in_colab else None)
    nbformat.write(notebook, source / f"{run.name}.ipynb")


def _gather(listed: list[Run], executed: Path, whole_book: bool) -> Path:
    """The folder of sources for Sphinx. Verdicts belong to the whole book, and not to a reader's run."""
    shutil.rmtree(source := executed / "source", ignore_errors=True)
    shutil.copytree(ROOT / "book" / "_static", source / "_static")
    for name in ("data", "figures"):
        (source / "extra" / name).mkdir(parents=True)
    for path in (Path(plain.__file__), *NOTEBOOKS.glob("*.py")):
        shutil.copy(path, source / "extra")
    for path in (ROOT / "book" / "references.bib", *ROOT.glob("book/*.md")):
        shutil.copy(path, source)
    ledger = records("ledger", executed / "data")["ledger"]["data"]["claims"] if whole_book else []
    for run in listed:
        stage(run, executed, source, ledger, published=whole_book and bool(colab.repository()))
    return source


def _prepare(app: Any, config: Any) -> None:
    if Path(app.srcdir) != ROOT:  # A lone page, which is gathered already.
        return
    try:
        if (mode := os.environ.get("SDELIB_BOOK") or "full") not in ("full", "quick"):
            raise BuildError(f"SDELIB_BOOK must be full or quick, but is {mode!r}.")
        execute_all(listed := runs(mode == "quick"), BUILD / "runs" / mode)
        app.srcdir = app.confdir = type(app.srcdir)(_gather(listed, BUILD / "runs" / mode, whole_book=True))
    except BuildError as error:
        sys.exit(f"\n{error}")
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. Finished runs are kept, and the same command goes on from them.")
    for name in ("colab", "data", "figures", "live"):  # Sphinx would keep those of pages that are gone.
        shutil.rmtree(Path(app.outdir, name), ignore_errors=True)
    Path(app.outdir, ARTICLE).unlink(missing_ok=True)  # It has the numbers of an earlier build.


def setup(app: Any) -> None:
    app.connect("config-inited", _prepare, priority=0)
    app.connect("config-inited", links.repository, priority=0)
    app.connect("doctree-resolved", links.first_uses)
    app.connect("html-page-context", links.names_in_code)
    app.connect("html-page-context", previews.tags)


def lone_page(run: Run, folder: Path) -> Path:
    """Of a reader's run. Its links to other pages stay unresolved."""
    source = _gather([run], folder, whole_book=False)
    (source / "_toc.yml").write_text(f"format: jb-book\nroot: {run.name}\n", encoding="utf-8")
    command: list[Any] = [*commands.JUPYTER_BOOK, source, "--config", ROOT / "_config.yml", "--path-output", folder]
    result = subprocess.run([sys.executable, *command], capture_output=True, encoding="utf-8", errors="replace")
    if result.returncode:
        raise BuildError(f"Jupyter Book failed:\n{result.stdout}{result.stderr}")
    return folder / "_build" / "html" / f"{run.name}.html"
