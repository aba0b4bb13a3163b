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


@pytest.mark.parametrize("file", ["sdelib/_engine/march.py", "book/kit/curves.py", "requirements.txt"])
def test_results_are_not_reused_across_changes_of_code(file, tmp_path):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / file, tmp_path / file)
    before = code_digest(tmp_path)
    (tmp_path / file).write_text("changed")
    assert code_digest(tmp_path) != before
