"""Every download is whole, and some are run. .ci/check-install runs two against the wheel."""

import shutil
import subprocess
import sys

import nbformat
import pytest
from kernels import PYTHON_M

from book.builder.downloads import standalone
from book.builder.manifest import BuildError, runs
from book.builder.stored import home
from book.kit.stores import NOTEBOOKS

RUNS = {run.name: run for run in runs(quick=True)}
HOMES = {name: home(run) for name, run in RUNS.items()}


def download(name):
    return standalone(nbformat.read(HOMES[name], as_version=4))


def code_of(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")


def test_no_download_imports_the_book_or_lacks_a_name(tmp_path):
    for name in HOMES:
        nbformat.validate(notebook := download(name))
        assert "from book" not in code_of(notebook) and "import book" not in code_of(notebook)
        assert not any("{cite" in cell.source for cell in notebook.cells)
        (tmp_path / f"{name}.py").write_text(code_of(notebook), encoding="utf-8")
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select", "F821", tmp_path]
    result = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert result.returncode == 0 and len(list(tmp_path.iterdir())) > 30, result.stdout


def test_a_figures_download_is_what_a_reader_would_write():
    """Parameters, imports, the calls, the plot and the results; and the page's findings as a quotation."""
    notebook = download("figure1")
    assert sum(cell.cell_type == "code" for cell in notebook.cells) == 5 and code_of(notebook).count("\n") < 60
    assert "kit" not in code_of(notebook) and "order" in notebook.cells[-1].outputs[0].text
    assert any(cell.source.startswith("> A curve parallel") for cell in notebook.cells)


def test_a_page_knows_the_files_that_it_needs_beside_it():
    needs = {name: run.needs() for name, run in RUNS.items() if run.needs()}
    assert needs == {"study": ["example.py"], "rivals": ["rivals.py"], "escape": ["rivals.py"]}


def test_a_summary_comes_as_text():
    notebook = download("ledger")
    assert not code_of(notebook) and any("C13" in cell.source for cell in notebook.cells)


def test_a_page_may_not_shadow_a_helper_that_it_needs():
    cell = nbformat.v4.new_code_cell("import sdelib\ndoubling = 2\nkit.default_steps(sdelib.cubic_sde())")
    with pytest.raises(BuildError, match="assigns to doubling"):
        standalone(nbformat.v4.new_notebook(cells=[cell]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["figure2", "convergence_d4_nonlinear", "study", "escape"])
def test_a_download_gives_its_pages_numbers_in_an_empty_folder(name, tmp_path):
    """The book is made unimportable. nbval compares each output with the page's."""
    notebook = download(name)
    block = "import os, sys; sys.modules['book'] = None; del os.environ['SDELIB_BOOK_DATA']"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(block))
    nbformat.write(notebook, tmp_path / "page.ipynb")
    for file in RUNS[name].needs():
        shutil.copy(NOTEBOOKS / file, tmp_path)
    command = [*PYTHON_M, "pytest", "--nbval", "--nbval-current-env", "page.ipynb"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", errors="replace")
    assert result.returncode == 0, result.stdout
