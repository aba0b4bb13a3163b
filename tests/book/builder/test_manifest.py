import re
import shutil
from itertools import pairwise

import nbformat
import pytest
from truth import ROOT

from book.builder.cells import tagged
from book.builder.manifest import BuildError, code_digest, defaults, read_yaml, runs
from book.kit.parameters import ParameterError, resolve
from book.kit.stores import NOTEBOOKS

CONVERGENCE = defaults(NOTEBOOKS / "convergence.ipynb")
TEXT = "# Größe\nd: '20'\nrtol: 1e-3\nseed: 010\nschemes: [euler,gbm,]\nsteps:\n  - 8\n  - 16\nphi: x[0]\n"


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_manifest_runs_every_notebook_and_each_reads_its_own_parameters(path):
    assert path in {run.source for run in runs(quick=False)} and resolve(defaults(path)) == defaults(path)
    for cell, following in pairwise(nbformat.read(path, as_version=4).cells):
        assert not tagged(cell, "parameters") or "kit.read_parameters(" in following.source


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_parameter_files_as_people_save_them(encoding, newline, tmp_path):
    (tmp_path / "p.yml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    changed = dict(d=20, rtol=0.001, seed=10, schemes=["euler", "gbm"], steps=[8, 16], phi="x[0]")
    assert resolve(CONVERGENCE, read_yaml(tmp_path / "p.yml")) == CONVERGENCE | changed


@pytest.mark.parametrize(
    "content, message",
    [
        (b"d: 2\nD: 3", "(?s)gives D twice.*line 2"),
        (b"", "is empty"),
        (b"d:2", "space after the colon"),
        (b"d: [", "Cannot read"),
        (b"steps: 1,024", "thousands separator"),
        (b"steps: [1,024]", "thousands separator"),
        (b"d: !!python/name:os.system", "Cannot read"),
        pytest.param(b"d: " + b"[" * 1000 + b"]" * 1000, "p.yml.*recursion", id="deep"),
        pytest.param(TEXT.encode("cp1252"), "not text in UTF-8", id="cp1252"),
    ],
)
def test_a_bad_parameter_file_is_refused_with_its_cause(content, message, tmp_path):
    (tmp_path / "p.yml").write_bytes(content)
    with pytest.raises((BuildError, ParameterError), match=message):
        resolve(CONVERGENCE, read_yaml(tmp_path / "p.yml"))


@pytest.mark.parametrize(
    "text, message",
    [
        ("figure1: {ful: {repeats: 2}}", "under figure1: Unknown key 'ful'. Did you mean full"),
        ("figure1: {repeats: 2}", "Unknown key 'repeats'"),
        ("figure1: {full: {timed: true}}", "Unknown parameter 'timed'"),
        ("figure1: {quick: {repeat: 2}}", "Did you mean repeats"),
        ("figure1:\nfull: {repeats: 2}", "under full: Unknown key"),
        ("figure1: {}\ntimed: true", "indented too little"),
        ("figure1: {}\ntimed: false", "indented too little"),
        ("figure1:\n  figure2: {}", "Unknown key 'figure2'"),
        ("figure1: {}\nfigure1: {}", "figure1 twice"),
        ("figure1: {full: {seed: 1}, full: {}}", "full twice"),
        ("figure1: {timed: 'no'}", "true or false"),
        ("figure1: {full: 3}", "must be a mapping"),
        ("figure9: {}", "no figure9.ipynb"),
    ],
)
def test_a_slip_in_the_manifest_is_refused_with_its_cause(text, message, tmp_path):
    (tmp_path / "runs.yml").write_text(text, encoding="utf-8")
    with pytest.raises(BuildError, match=message):
        runs(True, tmp_path / "runs.yml")


@pytest.mark.parametrize(
    "file", ["sdelib/_engine/run/march.py", "book/kit/curves.py", "book/notebooks/example.py", "requirements.txt"]
)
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
