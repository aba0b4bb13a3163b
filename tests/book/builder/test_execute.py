import json
import shutil
import subprocess
import sysconfig
import threading
from dataclasses import replace
from unittest import mock

import nbformat
import pytest
from truth import ROOT

from book.builder import site
from book.builder.execute import execute
from book.builder.manifest import BuildError, Run, defaults
from book.builder.schedule import execute_all
from book.kit.parameters import resolve
from book.kit.prose import verbatim
from book.kit.stores import NOTEBOOKS, records

CONVERGENCE = nbformat.read(NOTEBOOKS / "convergence.ipynb", as_version=4)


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


def test_a_kernel_starts_although_the_temporary_folder_has_a_long_name(tmp_path, monkeypatch):
    (folder := tmp_path / ("long" * 25)).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    execute(small_run(tmp_path, "page", "print(6 * 7)"), tmp_path / "out", tmp_path, threading.Event())
    assert nbformat.read(tmp_path / "out" / "page.ipynb", as_version=4).cells[-1].outputs[0].text == "42\n"


@pytest.mark.slow
def test_bars_leave_a_readers_notebook_and_warnings_stay(tmp_path):
    bar = "bar = tqdm.tqdm(total=4e6, unit=' path-steps', unit_scale=True, leave=False); bar.update(1); bar.close()"
    execute(small_run(tmp_path, "page", f"import tqdm, warnings; {bar}; warnings.warn('heed')"), tmp_path, tmp_path)
    (output,) = nbformat.read(tmp_path / "page.ipynb", as_version=4).cells[-1].outputs
    assert "UserWarning: heed" in output.text and "%|" not in output.text


@pytest.mark.slow
def test_a_kernel_that_dies_is_named_and_stops_the_other_runs(tmp_path):
    runs = [small_run(tmp_path, "endless", "while True: pass"), small_run(tmp_path, "fatal", "import os; os._exit(1)")]
    with mock.patch("os.cpu_count", lambda: 2), pytest.raises(BuildError, match="fatal.*lost its kernel"):
        execute_all(runs, tmp_path / "out")


@pytest.mark.slow
def test_a_timed_run_has_the_machine_to_itself(tmp_path):
    code = "import time; from book import kit; t = time.time(); time.sleep(0.5); kit.publish(span=[t, time.time()])"
    runs = [replace(small_run(tmp_path, name, code), timed=name == "a") for name in "abc"]
    execute_all(runs, tmp_path)
    a, b, c = (record["data"]["span"] for record in records(folder=tmp_path / "data").values())
    assert a[0] > max(b[1], c[1])


@pytest.mark.slow
def test_a_failure_names_its_cell_and_the_next_build_resumes(tmp_path, capsys):
    good, out = small_run(tmp_path, "good", "print(seed)"), tmp_path / "out"
    with pytest.raises(BuildError, match=r"(?s)bad\.ipynb.*In \[3\].*1 / 0.*ZeroDivisionError"):
        execute_all([good, replace(small_run(tmp_path, "bad", "1 / 0"), timed=True)], out)
    for run, reused in [
        (lambda: good, True),
        (lambda: small_run(tmp_path, "good", "print(seed)", seed=2), False),
        (lambda: small_run(tmp_path, "good", "print(-seed)", seed=2), False),
    ]:
        capsys.readouterr()
        execute_all([run()], out)
        assert ("reused" in capsys.readouterr().out) == reused


@pytest.mark.slow
def test_a_warning_fails_jupyter_books_build_and_the_last_good_book_stays(tmp_path):
    for folder in ("book", "sdelib"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("_config.yml", "_toc.yml", "requirements.txt", "run.py"):
        shutil.copy(ROOT / file, tmp_path)
    (html := tmp_path / "_build" / "html").mkdir(parents=True)
    (html / "index.html").write_text("good", encoding="utf-8")
    (tmp_path / "book" / "runs.yml").write_text("noisy: {}", encoding="utf-8")
    small_run(tmp_path / "book" / "notebooks", "noisy", "import warnings; warnings.warn('x')")
    command = [shutil.which("jupyter-book", path=sysconfig.get_path("scripts")), "build", "."]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", errors="replace")
    assert result.returncode and "noisy.ipynb) warned in cell" in result.stderr and "Traceback" not in result.stderr
    assert [path.read_text(encoding="utf-8") for path in html.iterdir()] == ["good"]


@pytest.mark.slow
def test_a_readers_run_on_a_cluster_keeps_their_text_as_text(tmp_path):
    from distributed import LocalCluster

    phi = "# A comment first.\nx @ x  # `<script>alert(1)</script>` *a* $b$"
    assert verbatim("`a`") == "`` `a` ``"
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        given = {"d": "2", "phi": phi, "schemes": "gbm", "steps": "32 64 128", "scheduler": cluster.scheduler_address}
        run = Run(
            "convergence", NOTEBOOKS / "convergence.ipynb", resolve(defaults(NOTEBOOKS / "convergence.ipynb"), given)
        )
        execute(run, tmp_path, tmp_path)
        assert cluster.scheduler.n_tasks > 0
    page = site.lone_page(run, tmp_path).read_text(encoding="utf-8")
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page and "<em>a</em>" not in page
    (curve,) = json.loads((tmp_path / "data" / "convergence.json").read_text(encoding="utf-8"))["data"]["curves"]
    assert curve["order"][0] == pytest.approx(1, abs=4 * curve["order"][1] + 0.05)
