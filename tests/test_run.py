"""run.py, in a checkout of its own with nothing to install, under a name with a space and accents."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from truth import NOT_UTF8, ROOT

import run

ENVIRONMENT = "import run; run.escape_unprintable(); run.environment('.venv', run.ROOT / 'requirements.txt')"


@pytest.fixture
def checkout(tmp_path):
    (folder := tmp_path / os.fsdecode("Erdoğan's café".encode())).mkdir()
    shutil.copy(ROOT / "run.py", folder)
    (folder / "requirements.txt").write_text("# Nothing.\n", encoding="utf-8")
    return folder


def prepare(checkout):
    subprocess.run([sys.executable, "-c", ENVIRONMENT], cwd=checkout, check=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_nothing_of_the_readers_is_removed_and_the_checkout_is_found_in_any_locale(checkout):
    (checkout / ".venv" / "lib").mkdir(parents=True)
    (checkout / ".venv" / "lib" / "thesis.txt").write_bytes(b"years of work")
    before, ours = contents(checkout / ".venv"), checkout / ".venv-2"
    prepare(checkout)
    (ours / "notes.txt").write_bytes(b"more of it")
    (checkout / "requirements.txt").write_text("# Other pins.\n", encoding="utf-8")
    stamp = (ours / run.STAMP).read_bytes()
    prepare(checkout)
    assert contents(checkout / ".venv") == before and (ours / "notes.txt").exists()
    assert (ours / run.STAMP).read_bytes() != stamp and not (checkout / ".venv-3").exists()
    (pth,) = ours.rglob("sdelib-checkout.pth")
    assert pth.read_bytes().isascii()
    subprocess.run([ours / run.PYTHON, "-c", "import run"], cwd=checkout.parent, env=os.environ | NOT_UTF8, check=True)


def test_the_article_asks_for_the_book_before_it_installs_anything(checkout):
    result = subprocess.run([sys.executable, "run.py", "pdf"], cwd=checkout, capture_output=True, encoding="utf-8")
    assert result.returncode == 1 and "python3 run.py book" in result.stderr and not list(checkout.glob(".venv*"))


@pytest.mark.parametrize(
    "stamp, python, ours",
    [(None, "works", False), (b"", None, True), (b"1", None, False), (b"1", "works", True), (b"1", "gone", False)],
    ids=["the reader's", "interrupted", "from another system", "ready", "its Python was uninstalled"],
)
@pytest.mark.skipif(os.name == "nt", reason="Windows has no symbolic links to Python.")
def test_which_environments_are_used(stamp, python, ours, tmp_path):
    (tmp_path / run.PYTHON).parent.mkdir()
    if stamp is not None:
        (tmp_path / run.STAMP).write_bytes(stamp)
    if python:
        (tmp_path / run.PYTHON).symlink_to(sys.executable if python == "works" else tmp_path / "gone")
    assert run.is_ours(tmp_path) == ours


@pytest.mark.slow
def test_a_notebook_runs_there_in_a_locale_that_is_not_utf8(checkout):
    shutil.copytree(ROOT / "book", checkout / "book", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "_config.yml", checkout)
    shutil.copy(ROOT / "_toc.yml", checkout)
    shutil.copytree(ROOT / "sdelib", checkout / "sdelib")
    (checkout / "p.yml").write_text("β₂: 0.1\nEstimator: MLMCL0\nnoise: Diagonal\nschemes: Tamed Euler\n", "utf-8")
    command = [sys.executable, "-m", "book.builder", "notebook", "Convergence", "-f", "p.yml", "-p", "D", "1"]
    command += ["-p", "steps", "8 16"]
    printed = subprocess.check_output(command, cwd=checkout, env=os.environ | NOT_UTF8).decode()
    assert re.search(r"(?s)Running convergence.*error +stderr.*order.* path-steps.*Page: ", printed)
    (page,) = checkout.glob("_build/notebooks/*/_build/html/convergence.html")
    assert "With φ" in (text := page.read_text(encoding="utf-8")) and "tamed_euler" in text and "mlmcl0" in text
