"""Guards for nbval, which pytest runs on tests/notebooks."""

import os
import shutil
import subprocess
import sys

import nbformat
import pytest
from truth import ROOT

from book.builder import stored
from book.builder.manifest import runs

RUNS = {run.name: run for run in runs(quick=True)}


@pytest.mark.parametrize("name", RUNS)
def test_stored_outputs_are_current(name):
    fault = stored.fault(RUNS[name])
    assert not fault, f"The stored copy of {name} {fault}. Run: python3 run.py refresh"


@pytest.mark.parametrize(
    "spoil, fault",
    [
        (lambda notebook: notebook.cells[-1].outputs.clear(), "lost outputs"),
        (lambda notebook: notebook.metadata.update(identity="0"), "older notebook"),
    ],
)
def test_the_guard_can_fail(spoil, fault, tmp_path):
    assert "missing" in stored.fault(RUNS["figure1"], tmp_path)
    notebook = nbformat.read(stored.STORED / "figure1.ipynb", as_version=4)
    spoil(notebook)
    nbformat.write(notebook, tmp_path / "figure1.ipynb")
    assert fault in stored.fault(RUNS["figure1"], tmp_path)


@pytest.mark.slow
def test_nbval_notices_a_wrong_sign_in_a_scheme(tmp_path):
    shutil.copytree(ROOT / "sdelib", tmp_path / "sdelib")
    source = tmp_path / "sdelib" / "_schemes" / "formulas.py"
    right, wrong = "s.tame(s.F(y)) - s.Bg(y)", "s.tame(s.F(y)) + s.Bg(y)"
    assert right in source.read_text(encoding="utf-8")
    source.write_text(source.read_text(encoding="utf-8").replace(right, wrong), encoding="utf-8")
    shutil.copy(stored.STORED / "convergence_d1_nonlinear.ipynb", tmp_path)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "convergence_d1_nonlinear.ipynb"]
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 1 and "Cell outputs differ" in result.stdout
