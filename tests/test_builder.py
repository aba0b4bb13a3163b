import json
import os
import shutil
from unittest import mock

import nbformat
import pytest
from truth import ROOT

import run as commands
from book.builder import parameters, site
from book.builder.execute import execute, execute_all
from book.builder.manifest import NOTEBOOKS, BuildError, Run, code_digest, runs
from book.kit.page import verbatim

CONVERGENCE = nbformat.read(NOTEBOOKS / "convergence.ipynb", as_version=4)
TEXT = "# Größe\nd: '20'\nrtol: 1e-3\nbeta2: \"0.1\"\nschemes: [euler, gbm]\nsteps:\n  - 8\n  - 16\nphi: x[0]\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_parameter_files_as_people_save_them(encoding, newline, tmp_path):
    (tmp_path / "p.yml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    values = parameters.resolve(CONVERGENCE, parameters.read_file(tmp_path / "p.yml"))
    changed = {name: value for name, value in values.items() if value != parameters.defaults(CONVERGENCE)[name]}
    assert changed == {
        "d": 20,
        "rtol": 0.001,
        "beta2": 0.1,
        "schemes": ["euler", "gbm"],
        "steps": [8, 16],
        "phi": "x[0]",
    }


def test_parameters_on_the_command_line():
    words = [
        "notebook",
        "convergence",
        "-p",
        "beta1",
        "-1e-3",
        "-p",
        "phi",
        "-x[0]",
        "-p",
        "steps",
        "8,16",
        "-p",
        "d",
        "1e1",
    ]
    values = parameters.resolve(CONVERGENCE, dict(commands.parse(words)[0].p))
    assert [values[name] for name in ("beta1", "phi", "steps", "d")] == [-0.001, "-x[0]", [8, 16], 10]


@pytest.mark.parametrize(
    "text, message",
    [
        ("beta_2: 1", "Did you mean beta2"),
        ("beta2: 0,1", "decimal point"),
        ("beta2: nan", "not a number"),
        ("beta2:", "not a number"),
        ("", "is empty"),
        ("d:\N{NO-BREAK SPACE}0", "from 1 to"),
        ("d: 0", "from 1 to"),
        ("d: 2.5", "whole number"),
        ("d: 2\nd: 3", "twice"),
        ("d:2", "space after the colon"),
        ("d: [", "Cannot read"),
        ("schemes: [eular]", "Did you mean euler"),
        ("steps: [8, 12]", "multiple of the one before"),
        ("steps: [8, 16]\nreference_steps: 24", "larger multiple"),
        ("reference: euler", "with itself"),
        ("phi: x**2", "4 numbers"),
        ("phi: x[9]", "out of bounds"),
        ("phi: open('f')", "not open"),
        ("scheduler: <b>", "must be an address"),
    ],
)
def test_bad_parameters_are_refused(text, message, tmp_path):
    (tmp_path / "p.yml").write_text(text)
    with pytest.raises(parameters.ParameterError, match=message):
        parameters.resolve(CONVERGENCE, parameters.read_file(tmp_path / "p.yml"))


def test_a_decimal_comma_in_a_list_is_not_two_numbers(tmp_path):
    (tmp_path / "p.yml").write_text("betas: [1,2, 0.5]")
    with pytest.raises(parameters.ParameterError, match="decimal point"):
        parameters.resolve(nbformat.read(NOTEBOOKS / "differences.ipynb", 4), parameters.read_file(tmp_path / "p.yml"))


def test_the_manifest_runs_every_notebook_and_every_default_is_valid():
    assert {run.source for run in runs(quick=False)} == set(NOTEBOOKS.glob("*.ipynb"))
    for path in NOTEBOOKS.glob("*.ipynb"):
        notebook = nbformat.read(path, as_version=4)
        assert parameters.resolve(notebook, parameters.defaults(notebook)) == parameters.defaults(notebook)


def small_run(folder, name, code, **values):
    new = nbformat.v4
    cells = [
        new.new_markdown_cell("# Title"),
        new.new_code_cell("seed = 1", metadata={"tags": ["parameters"]}),
        new.new_code_cell(code),
    ]
    notebook = new.new_notebook(cells=cells, metadata=CONVERGENCE.metadata)
    nbformat.write(notebook, folder / f"{name}.ipynb")
    return Run(name, folder / f"{name}.ipynb", {"seed": 1} | values)


@pytest.fixture(autouse=True)
def restore_environment():
    with mock.patch.dict(os.environ):
        yield


def test_a_failure_names_its_cell_and_the_next_build_resumes(tmp_path, capsys):
    good, out = small_run(tmp_path, "good", "print(seed)"), tmp_path / "out"
    with pytest.raises(BuildError, match=r"(?s)bad\.ipynb.*In \[3\].*1 / 0.*ZeroDivisionError"):
        execute_all([good, small_run(tmp_path, "bad", "1 / 0")], out)
    for run, reused in [
        (lambda: good, True),
        (lambda: small_run(tmp_path, "good", "print(seed)", seed=2), False),
        (lambda: small_run(tmp_path, "good", "print(-seed)", seed=2), False),
    ]:
        capsys.readouterr()
        execute_all([run()], out)
        assert ("reused" in capsys.readouterr().out) == reused


@pytest.mark.parametrize("file", ["sdelib/_engine/march.py", "book/kit/curves.py", "requirements.txt"])
def test_results_are_not_reused_across_changes_of_code(file, tmp_path):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / file, tmp_path / file)
    before = code_digest(tmp_path)
    (tmp_path / file).write_text("changed")
    assert code_digest(tmp_path) != before


def test_warnings_fail_the_build_and_the_last_good_book_stays(tmp_path):
    with pytest.raises(BuildError, match="warned in cell"):
        execute(small_run(tmp_path, "noisy", "import warnings; warnings.warn('x')"), tmp_path / "out")
    (html := tmp_path / "html").mkdir()
    (html / "index.html").write_text("good")
    execute(run := small_run(tmp_path, "index", "pass"), tmp_path / "out")
    with pytest.raises(BuildError, match="failed or warned"):
        site.build([run], tmp_path / "out", html)  # The table of contents names pages that are missing.
    assert [path.read_text() for path in html.iterdir()] == ["good"]


def test_a_readers_run_on_a_cluster_keeps_their_text_as_text(tmp_path):
    from distributed import LocalCluster

    phi = "x @ x  # `<script>alert(1)</script>` *a* $b$"
    assert verbatim("`a`") == "`` `a` ``"
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        given = {"d": "2", "phi": phi, "schemes": "gbm", "steps": "32 64", "scheduler": cluster.scheduler_address}
        run = Run("convergence", NOTEBOOKS / "convergence.ipynb", parameters.resolve(CONVERGENCE, given))
        execute(run, tmp_path, strict=False)
        assert cluster.scheduler.n_tasks > 0
    site.build([run], tmp_path, tmp_path / "html", whole_book=False)
    page = (tmp_path / "html" / "convergence.html").read_text()
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page and "<em>a</em>" not in page
    (curve,) = json.loads((tmp_path / "data" / "convergence.json").read_text())["data"]["curves"]
    assert curve["order"][0] == pytest.approx(1, abs=4 * curve["order"][1] + 0.05)
