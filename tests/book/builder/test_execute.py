import json
from dataclasses import replace
from unittest import mock

import nbformat
import pytest

from book.builder import parameters, site
from book.builder.execute import execute
from book.builder.kernel import Kernel
from book.builder.manifest import NOTEBOOKS, BuildError, Run
from book.builder.schedule import execute_all
from book.kit.prose import verbatim
from book.kit.stores import records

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


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    with Kernel(tmp_path_factory.mktemp("data")) as kernel:
        yield kernel


def test_a_kernel_starts_although_the_temporary_folder_has_a_long_name(tmp_path, monkeypatch):
    (folder := tmp_path / ("long" * 25)).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    with Kernel(tmp_path) as kernel:
        execute(small_run(tmp_path, "page", "print(6 * 7)"), tmp_path / "out", kernel)
    assert nbformat.read(tmp_path / "out" / "page.ipynb", as_version=4).cells[-1].outputs[0].text == "42\n"


def test_a_notebook_inherits_nothing_from_the_one_before(kernel, tmp_path):
    imports = "import warnings, matplotlib; "
    leave = "x = 1; warnings.simplefilter('ignore'); matplotlib.rcParams['font.size'] = 99"
    execute(small_run(tmp_path, "first", imports + leave), tmp_path / "out", kernel)
    find = "assert 'x' not in globals() and matplotlib.rcParams['font.size'] < 99; warnings.warn('heard')"
    with pytest.raises(BuildError, match=r"(?s)warned in cell In \[3\].*heard"):
        execute(small_run(tmp_path, "second", imports + find), tmp_path / "out", kernel)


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
def test_warnings_fail_the_build_and_the_last_good_book_stays(kernel, tmp_path):
    with pytest.raises(BuildError, match="warned in cell"):
        execute(small_run(tmp_path, "noisy", "import warnings; warnings.warn('x')"), tmp_path / "out", kernel)
    (html := tmp_path / "html").mkdir()
    (html / "index.html").write_text("good", encoding="utf-8")
    execute(run := small_run(tmp_path, "index", "pass"), tmp_path / "out", kernel)
    with pytest.raises(BuildError, match="failed or warned"):
        site.build([run], tmp_path / "out", html)  # The table of contents names pages that are missing.
    assert [path.read_text(encoding="utf-8") for path in html.iterdir()] == ["good"]


@pytest.mark.slow
def test_a_readers_run_on_a_cluster_keeps_their_text_as_text(kernel, tmp_path):
    from distributed import LocalCluster

    phi = "# A comment first.\nx @ x  # `<script>alert(1)</script>` *a* $b$"
    assert verbatim("`a`") == "`` `a` ``"
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        given = {"d": "2", "phi": phi, "schemes": "gbm", "steps": "32 64", "scheduler": cluster.scheduler_address}
        run = Run("convergence", NOTEBOOKS / "convergence.ipynb", parameters.resolve(CONVERGENCE, given))
        execute(run, tmp_path, kernel, strict=False)
        assert cluster.scheduler.n_tasks > 0
    site.build([run], tmp_path, tmp_path / "html", whole_book=False)
    page = (tmp_path / "html" / "convergence.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page and "<em>a</em>" not in page
    (curve,) = json.loads((tmp_path / "data" / "convergence.json").read_text(encoding="utf-8"))["data"]["curves"]
    assert curve["order"][0] == pytest.approx(1, abs=4 * curve["order"][1] + 0.05)
