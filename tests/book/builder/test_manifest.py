import re
import shutil

import nbformat
import pytest
from truth import ROOT

from book.builder import parameters
from book.builder.manifest import NOTEBOOKS, code_digest, runs


def test_the_manifest_runs_every_notebook_and_every_default_is_valid():
    assert {run.source for run in runs(quick=False)} == set(NOTEBOOKS.glob("*.ipynb"))
    for path in NOTEBOOKS.glob("*.ipynb"):
        notebook = nbformat.read(path, as_version=4)
        assert parameters.resolve(notebook, parameters.defaults(notebook)) == parameters.defaults(notebook)


@pytest.mark.parametrize("file", ["sdelib/_engine/run/march.py", "book/kit/curves.py", "requirements.txt"])
def test_results_are_not_reused_across_changes_of_code(file, tmp_path):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / file, tmp_path / file)
    before = code_digest(tmp_path)
    (tmp_path / file).write_text("changed", encoding="utf-8")
    assert code_digest(tmp_path) != before


@pytest.mark.parametrize(
    "path", sorted({run.source for run in runs(quick=True) if not run.summary}), ids=lambda p: p.stem
)
def test_a_page_shows_its_imports_and_makes_its_own_calls(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    shown = "\n".join(
        c.source for c in cells if not {"hide-input", "remove-input", "remove-cell"} & {*c.metadata.get("tags", [])}
    )
    removed = "\n".join(c.source for c in cells if {"remove-input", "remove-cell"} & {*c.metadata.get("tags", [])})
    kit = "\n".join(module.read_text(encoding="utf-8") for module in ROOT.glob("book/kit/*.py"))
    calls = re.compile(r"sdelib\.(solve|\w*expectation|weak_error|diagnose)\b")
    assert "import sdelib" in shown and calls.search(shown)
    assert not calls.search(removed + kit)
