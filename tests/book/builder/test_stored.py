"""Guards for nbval, which pytest runs on book/notebooks and tests/notebooks."""

import os
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbval.kernel import CURRENT_ENV_KERNEL_NAME, start_new_kernel
from truth import ROOT

from book.builder.cells import tagged
from book.builder.manifest import runs
from book.builder.stored import home
from book.kit.stores import NOTEBOOKS, STORED, records

RUNS = runs(quick=True)


def test_each_notebook_is_kept_once_and_only_the_grid_has_copies():
    homes = [home(run) for run in RUNS]
    assert sorted(homes) == sorted([*NOTEBOOKS.glob("*.ipynb"), *STORED.glob("*.ipynb")])
    assert all(path.name.startswith("convergence_d") for path in STORED.glob("*.ipynb"))


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.name)
def test_what_is_stored_belongs_to_todays_notebook_and_parameters(run):
    def code(notebook):
        return [cell.source for cell in notebook.cells if cell.cell_type == "code" and not tagged(cell, "parameters")]

    assert code(nbformat.read(home(run), as_version=4)) == code(run.notebook()), "Run: python3 run.py refresh"
    assert records(run.name, STORED / "data")[run.name]["parameters"] == run.parameters, "Run: python3 run.py refresh"


def nbval_in_a_copy(folder, name, spoil):
    for package in ("sdelib", "book"):
        shutil.copytree(ROOT / package, folder / package)
    for file in ("conftest.py", "pyproject.toml", "tests/kernels.py"):
        shutil.copy(ROOT / file, folder)
    spoil()
    command = [sys.executable, "-m", "pytest", "--nbval", f"book/notebooks/{name}.ipynb"]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, module, right, wrong",
    [
        ("figure2", "formulas", "s.flow(y + (s.tame(s.F(y))", "s.flow(y + (s.F(y)"),
        ("convergence", "step", "[B @ B / 2 for", "[B @ B * 0 for"),
        ("figure4", "formulas", "s.tame(s.F(y)) - s.Bg(y)", "s.tame(s.F(y)) + s.Bg(y)"),
    ],
)
def test_nbval_notices_a_wrong_formula(name, module, right, wrong, tmp_path):
    def spoil():
        source = tmp_path / "sdelib" / "_schemes" / f"{module}.py"
        assert right in (text := source.read_text(encoding="utf-8"))
        source.write_text(text.replace(right, wrong), encoding="utf-8")

    result = nbval_in_a_copy(tmp_path, name, spoil)
    assert result.returncode == 1 and "Cell outputs differ" in result.stdout, result.stdout
    assert "caused an exception" not in result.stdout, result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("count, message", [(None, "no stored outputs"), (1, "Cell outputs differ")])
def test_a_notebook_without_outputs_fails(count, message, tmp_path):
    def spoil():
        notebook = nbformat.read(path := tmp_path / "book" / "notebooks" / "convergence.ipynb", as_version=4)
        for cell in notebook.cells:
            cell.update({"outputs": [], "execution_count": count} if cell.cell_type == "code" else {})
        nbformat.write(notebook, path)

    result = nbval_in_a_copy(tmp_path, "convergence", spoil)
    assert result.returncode == 1 and message in result.stdout, result.stdout


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such sockets")
def test_nbvals_kernel_needs_no_port():
    manager, client = start_new_kernel(kernel_name=CURRENT_ENV_KERNEL_NAME)
    try:
        assert client.execute("1", reply=True, timeout=60)["content"]["status"] == "ok"
        assert client.transport == "ipc" and os.access(f"{client.ip}-{client.shell_port}", os.F_OK)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
