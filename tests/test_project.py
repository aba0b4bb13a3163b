import ast
import re
import shutil
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import pytest
from truth import ROOT

from run import LINT_IMPORTS
from sdelib._engine.step import cache

TESTS = ROOT / "tests"


@pytest.mark.parametrize(
    "file, schema", [(".github/workflows/book.yml", "github-workflows"), ("CITATION.cff", "citation-file-format")]
)
def test_a_file_matches_its_schema(file, schema):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", f"vendor.{schema}", ROOT / file]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_no_file_is_read_or_written_in_the_locales_encoding():
    for path in (
        ROOT / "run.py",
        *(p for top in ("sdelib", "book", "benchmarks", "tests") for p in (ROOT / top).rglob("*.py")),
    ):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in (
                "read_text",
                "write_text",
                "open",
            ):
                assert re.search(r"encoding=|'utf-8'|'[rwa]b'", ast.unparse(node)), f"{path}:{node.lineno}"


def test_the_diagram_shows_the_layers_that_are_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"][
        "contracts"
    ]
    drawn = re.findall(r'"name"[^>]*>([^<]+)', (ROOT / "book" / "_static" / "layers.svg").read_text(encoding="utf-8"))
    assert ["_forking | _pickles", *(name.replace(",", " |") for name in drawn)] == contracts[0]["layers"]


def modules_named_in(text):
    return {str(ROOT / "sdelib" / path) for path in re.findall(r"`(_\w+/[\w/]+\.py)`", text)}


def test_the_page_for_contributors_names_only_modules_that_exist():
    named = modules_named_in((ROOT / "book" / "inside.md").read_text(encoding="utf-8"))
    assert named and [module for module in named if not Path(module).is_file()] == []


def blocks_of(file, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / file).read_text(encoding="utf-8"), re.DOTALL))


def test_the_readmes_example_prints_what_it_shows(capsys):
    exec(blocks_of("README.md", "python"), {})
    assert capsys.readouterr().out == blocks_of("README.md", "text")


def test_the_manuals_examples_converge_without_a_warning():
    exec(blocks_of("book/manual.md", "python"), names := {})
    assert all(names[name].converged for name in ("mean", "curves", "peak", "errors"))


def test_the_call_that_contributors_follow_enters_each_module_that_it_names(monkeypatch):
    tour = (ROOT / "book" / "inside.md").read_text(encoding="utf-8")
    tour = tour[tour.index("## Inside one call") : tour.index("### What other calls add")]
    entered, names = set(), {}

    def note(frame, event, argument):
        entered.add(frame.f_code.co_filename)

    monkeypatch.setattr(cache, "_recent", {})
    for set_profile in (sys.setprofile, threading.setprofile):
        set_profile(note)
    try:
        exec(re.search(r"```python(.*?)```", tour, re.DOTALL)[1], names)
    finally:
        for set_profile in (sys.setprofile, threading.setprofile):
            set_profile(None)
    assert modules_named_in(tour) - entered == set()
    assert (names["curve"].reference_steps, len(names["curve"].levels)) == (1024, 5)


def test_each_file_of_tests_is_named_after_its_module():
    def name(path, root):
        return "/".join(part.removeprefix("test_").strip("_") for part in path.relative_to(root).with_suffix("").parts)

    modules = {name(path, ROOT / "sdelib") for path in ROOT.glob("sdelib/**/*.py")}
    modules |= {name(path, ROOT) for path in ROOT.glob("book/**/*.py")}
    assert {name(path, TESTS) for path in TESTS.rglob("test_*.py")} - modules == {"calibration", "project", "run"}


def test_the_compilers_tests_need_nothing_else_of_the_library():
    for path in [*TESTS.glob("compiler/**/*.py"), TESTS / "compiling.py"]:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        assert all(name.startswith("sdelib._compiler") for name in imported if name.startswith("sdelib")), path


@pytest.mark.parametrize(
    "module, imported, contract",
    [
        ("sdelib/_schemes/step.py", "sdelib._engine.run", "only from those below it"),
        ("sdelib/_engine/noise/bridge.py", "sdelib._engine.step", "wings import one way"),
        ("sdelib/_engine/step/substeps.py", "sdelib._engine.linear.dense", "linear sees its modules"),
        ("sdelib/_multilevel/ladder.py", "sdelib._engine.run.march", "run sees its modules"),
        ("sdelib/_engine/run/making.py", "sdelib._equation.sde", "equation alone"),
        ("sdelib/_schemes/orders.py", "sdelib._compiler.graph", "does not reach into the compiler"),
        ("sdelib/_results/plots.py", "sdelib._results.loading", "No circle within a package"),
        ("sdelib/_compiler/graph.py", "sdelib._checks", "stands alone"),
        ("sdelib/_checks.py", "sdelib.plain", "imports the small module"),
        ("book/kit/page.py", "sdelib._checks", "public names"),
    ],
)
def test_an_import_against_the_layers_fails_even_inside_a_function(module, imported, contract, tmp_path):
    for package in ("sdelib", "book"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__", "notebooks"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / module).open("a", encoding="utf-8") as file:
        file.write(f"\n\ndef hidden():\n    import {imported}\n")
    result = subprocess.run([sys.executable, *LINT_IMPORTS], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1 and f"{contract} BROKEN" in result.stdout, result.stdout
