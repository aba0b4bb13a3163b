"""All that can be checked without Colab: a page's link names a notebook that the workflow's script publishes."""

import re
import shutil
import subprocess

import nbformat
import pytest
from truth import ROOT

from book.builder import colab, site
from book.builder.manifest import runs
from book.builder.stored import home
from book.kit.stores import STORED

RUNS = {run.name: run for run in runs(quick=True)}


def staged(name, folder):
    """The page's last cell."""
    (folder / "extra" / "data").mkdir(parents=True, exist_ok=True)
    notebook = nbformat.read(home(RUNS[name]), as_version=4)
    for cell in notebook.cells:  # The stored pictures lack the drawing for a phone.
        cell.get("outputs", []).clear()
    shutil.copytree(STORED / "data", folder / "run" / "data", dirs_exist_ok=True)
    nbformat.write(notebook, folder / "run" / f"{name}.ipynb")
    site.stage(RUNS[name], folder / "run", folder, [], published=True)
    return nbformat.read(folder / f"{name}.ipynb", as_version=4).cells[-1].source


@pytest.mark.skipif(not shutil.which("bash") or not shutil.which("git"), reason="The workflow's script needs both.")
def test_a_link_leads_to_a_published_notebook_that_installs_this_commit(tmp_path, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", "reader/book")
    monkeypatch.setenv("GITHUB_SHA", "abc123")
    footer = staged("figure1", tmp_path)
    (path,) = re.findall(r"\(https://colab.research.google.com/github/reader/book/blob/(.*?)\)", footer)
    assert "not tried" in footer and "colab" not in staged("ledger", tmp_path)

    def git(*words):
        return subprocess.run(["git", *words], cwd=tmp_path, check=True, capture_output=True).stdout.decode()

    git("init", "--bare", "origin.git")
    git("init")
    git("remote", "add", "origin", "origin.git")
    shutil.copytree(tmp_path / "extra", tmp_path / "_build" / "html")
    for _ in range(2):  # The second replaces the first.
        subprocess.run([shutil.which("bash"), ROOT / ".ci" / "publish-notebooks"], cwd=tmp_path, check=True)
    notebook = nbformat.reads(git("--git-dir=origin.git", "show", path.replace("/", ":")), as_version=4)
    assert notebook.cells[0].source.endswith("%pip install --quiet git+https://github.com/reader/book@abc123")
    assert any("sdelib.weak_error" in cell.source for cell in notebook.cells) and not git("ls-files")


@pytest.mark.parametrize("variables", [{}, {"GITHUB_REPOSITORY": "a/b", "GITHUB_SERVER_URL": "https://example.org"}])
def test_a_build_that_is_not_for_github_has_no_links(variables, monkeypatch):
    monkeypatch.delenv("GITHUB_REPOSITORY", raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert colab.repository() is None
