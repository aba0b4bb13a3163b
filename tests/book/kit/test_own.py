"""The reader's own files, and the plain commands that run them from a folder outside the checkout."""

import csv
import math
import subprocess
import sys

import nbformat
import pytest
from kernels import PYTHON_M

from book.kit.own import own_schemes
from book.kit.stores import NOTEBOOKS

MINE = """
import sdelib
sde = sdelib.SDE(x0=1.0, A=-1.0, B=0.5)
def _mine(s, y):
    return y + s.A(y) * s.dt + s.noise(y)
def euler(s, y):
    return y + 1.5 * s.A(y) * s.dt + s.noise(y)
def lawson(s, y):
    return s.propagate(y + s.tame(s.F(y)) * s.dt + s.noise(y))
odd = sdelib.Scheme(lawson, name="$a_b_c$")
twin = sdelib.Scheme(_mine)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    sys.modules.pop("mine", None)


def papermill(name, *words):
    command = [*PYTHON_M, "papermill", NOTEBOOKS / f"{name}.ipynb", "out.ipynb", *words]
    return subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")


def published(name, *words):
    assert not (result := papermill(name, *words)).returncode, result.stderr
    return nbformat.read("out.ipynb", as_version=4).cells[-1].outputs[0].metadata["sdelib"]


def test_no_two_schemes_share_a_name(folder):
    names = [s.name for s in own_schemes(["mine:_mine", "mine:twin", "mine:euler", "mine:odd", "gbm_tamed(p=2)"])]
    assert names == ["mine:_mine", "mine:twin", "mine:euler", "$a_b_c$", "gbm_tamed(p=2)"]


@pytest.mark.slow
@pytest.mark.parametrize("exact", [None, math.exp(-1.75)])
def test_a_study_finds_the_errors_of_the_closed_forms(folder, exact):
    given = dict(equation="mine:sde", schemes="mine:_mine, mine:euler", steps="[4,8,16]", exact=exact, out="a b/c")
    published("study", *(str(word) for pair in given.items() for word in ("-p", *pair)))
    with (folder / "a b" / "c" / "errors.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["scheme"] for row in rows] == ["_mine"] * 3 + ["mine:euler"] * 3
    for row in rows:
        n, rate = int(row["steps"]), 1 if row["scheme"] == "_mine" else 1.5
        error = math.exp(-1.75) - ((1 - rate / n) ** 2 + 0.25 / n) ** n
        assert abs(float(row["error"]) - error) < 4 * float(row["stderr"]) < 0.3 * abs(error)
    assert r"\texttt{\_mine} & 4 &" in (folder / "a b" / "c" / "errors.tex").read_text(encoding="utf-8")
    for name in ("convergence", "work_precision", "strong", "variances", "stability"):
        drawing = (folder / "a b" / "c" / f"{name}.pdf").read_bytes()
        assert drawing.startswith(b"%PDF") and b"/Subtype /Image" not in drawing


@pytest.mark.slow
def test_a_study_whose_budget_runs_out_ends_with_what_it_found(folder):
    errors = published("study", "-p", "schemes", "mine:odd", "-p", "max_cost", "1e5")["errors"]
    assert not any(errors["converged"]) and (folder / "study" / "example-sde" / "errors.csv").exists()
    assert "max_cost" in str(nbformat.read("out.ipynb", as_version=4).cells[-2].outputs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, more",
    [
        ("convergence", "{steps: '[32,64,128]', rtol: 1e-1, Beta_2: 0.1}"),
        ("estimators", "{rtol: 0.1, paths: 500}"),
        ("figure1", "{steps: [16, 32, 64], reference_steps: 1024, rtol: 0.3}"),
        ("figure2", "{steps: [32, 64, 128], reference_steps: 1024, rtol: 0.3}"),
        ("figure3", "{dimensions: 4}"),
        ("figure4", "{steps: [32, 64, 128], reference_steps: 1024, rtol: 0.25, paths: 400}"),
    ],
)
def test_the_books_notebooks_take_the_readers_schemes(folder, name, more):
    data = str(published(name, "-p", "schemes", "mine:odd gbm_tamed(p=2)", "-y", more))
    assert "'$a_b_c$'" in data and "'gbm_tamed(p=2)'" in data and "exp_tamed" not in data


@pytest.mark.slow
def test_papermill_gives_the_error_that_the_builder_gives(folder):
    command = [sys.executable, "-m", "book.builder", "notebook", "convergence", "-p", "steps", "1,024"]
    ours = subprocess.run(command, capture_output=True, encoding="utf-8").stderr.strip()
    assert "thousands" in ours and ours in papermill("convergence", "-p", "steps", "1,024").stderr


@pytest.mark.slow
def test_nbval_can_check_what_papermill_has_written(folder):
    published("convergence", "-p", "schemes", "mine:odd", "-p", "steps", "32 64 128")
    command = [*PYTHON_M, "pytest", "--nbval", "--nbval-current-env", "out.ipynb"]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    assert result.returncode == 0, result.stdout
