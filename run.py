#!/usr/bin/env python3
"""The project's commands. Needs only the standard library: it makes .venv, then hands over."""

import argparse
import functools
import hashlib
import io
import itertools
import os
import subprocess
import sys
import venv
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTHON = "Scripts/python.exe" if os.name == "nt" else "bin/python"
STAMP, PINS = "installed.sha256", "pins.txt"
# In place of "-e .". Python may read a .pth file in the locale's encoding, so this one holds the path in ASCII escapes.
LINK_CHECKOUT = """
import os, pathlib, sys, sysconfig
line = f"import os, sys; sys.path.append(os.fsdecode({os.fsencode(sys.argv[1])!r}))\\n"
pathlib.Path(sysconfig.get_path("purelib"), "sdelib-checkout.pth").write_text(line, encoding="ascii")
"""
# Sphinx's extensions read some files in the default encoding, which Windows takes from the locale.
JUPYTER_BOOK = ["-Xutf8", "-c", "from jupyter_book.cli.main import main; main()", "build", "--quiet"]
# import-linter takes every path to be UTF-8, whatever the locale.
LINT_IMPORTS = [
    "-Xutf8",
    "-c",
    "from importlinter.cli import lint_imports_command as main; main()",
    "--no-cache",
    "--no-logo",
]


def environment(name: str, requirements: Path) -> str:
    """The Python of a virtual environment that holds `requirements` and sees this checkout. Nothing is deleted."""
    folder = next(folder for folder in candidates(name) if is_ours(folder) or not os.path.lexists(folder))
    python, stamp = str(folder / PYTHON), folder / STAMP
    wanted = hashlib.sha256(requirements.read_bytes() + os.fsencode(ROOT)).hexdigest().encode()
    if not stamp.exists() or not stamp.read_bytes():
        if folder.name != name:
            print(f"Leaving {name} as it is: run.py did not make it, or its Python is gone.")
        print(f"Making {folder.name} ...", flush=True)
        folder.mkdir(exist_ok=True)
        stamp.touch()  # Empty until all is installed, so that an interrupted start is taken up again.
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    if stamp.read_bytes() != wanted:
        print(f"Installing {requirements.relative_to(ROOT)} ...", flush=True)
        (folder / PINS).write_bytes(requirements.read_bytes().replace(b"-e .", b""))
        install(python, "-r", str(folder / PINS))
        subprocess.run([python, "-c", LINK_CHECKOUT, ROOT], check=True)
        stamp.write_bytes(wanted)
    return python


def candidates(name: str) -> Iterator[Path]:
    yield ROOT / name
    yield from (ROOT / f"{name}-{number}" for number in itertools.count(2))


def is_ours(folder: Path) -> bool:
    """Whether run.py made this environment, and can still use or finish it."""
    stamp, python = folder / STAMP, folder / PYTHON
    if not stamp.is_file():
        return False
    if not os.path.lexists(python):
        return not stamp.read_bytes()
    return python.exists() and not subprocess.call([python, "-S", "-c", ""], stderr=subprocess.DEVNULL)


def install(python: str, *arguments: str) -> None:
    if subprocess.call([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments]):
        sys.exit("The installation failed; pip's message is above. Run the command again to retry.")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(description="Build, test and re-execute the sdelib book.")
    add = top.add_subparsers(dest="command", required=True).add_parser
    book = add("book", help="execute the notebooks and build _build/html")
    book.add_argument("--quick", action="store_true", help="use fewer samples")
    add("pdf", help="make the article _build/replication.pdf from the built book")
    notebook = add("notebook", help="execute one notebook with your parameters")
    notebook.add_argument("name", help="a notebook, such as convergence, or a run from book/runs.yml")
    notebook.add_argument("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="a parameter")
    notebook.add_argument("-f", action="append", default=[], metavar="FILE", help="a YAML file of parameters")
    notebook.add_argument("--quick", action="store_true", help="start from the quick parameters")
    test = add("test", help="run the quick tests and nbval; further arguments go to pytest", allow_abbrev=False)
    which = functools.partial(test.add_mutually_exclusive_group().add_argument, action="store_const", dest="marks")
    which("--all", const="", help="also run the slow statistical and browser tests")
    which("--slow", const="slow", help="run only those")
    top.set_defaults(marks="not slow")
    test.set_defaults(marks="not slow")
    add("lint", help="run ruff, mypy and import-linter")
    add("refresh", help="renew the outputs in the notebooks, which nbval compares with")
    add("lab", help="open the notebooks in JupyterLab; further arguments go to it")
    add("bench", help="compare with other libraries and known answers; rewrite benchmarks/*.json")
    return top


def parse(words: list) -> tuple:
    # argparse takes a value such as -1e-3 or -x[0] for an option, unless it holds a space.
    if words[:1] == ["notebook"]:
        words = [f" {word}" if words[max(0, i - 2)] == "-p" else word for i, word in enumerate(words)]
    arguments, rest = parser().parse_known_args(words)
    if rest and arguments.command not in ("test", "lab"):
        parser().error(f"unrecognised arguments: {' '.join(rest)}")
    return arguments, rest


def escape_unprintable() -> None:
    """A console's encoding may lack a letter of a path or of a parameter."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"sdelib needs Python 3.11 or later, but this is {sys.version.split()[0]}.")
    arguments, rest = parse(sys.argv[1:])
    escape_unprintable()
    if arguments.command == "bench":
        python = environment(".venv-bench", ROOT / "benchmarks" / "requirements.txt")
    elif arguments.command == "pdf":
        if not any(ROOT.glob("_build/html/figures/*.svg")):
            sys.exit("The article is made from the built book. First run: python3 run.py book")
        python = environment(".venv-pdf", ROOT / "book" / "article" / "requirements.txt")
    else:
        python = environment(".venv", ROOT / "requirements.txt")
    if arguments.command == "lab" and subprocess.call([python, "-c", "import jupyterlab"], stderr=subprocess.DEVNULL):
        print("Installing JupyterLab ...", flush=True)
        install(python, "jupyterlab>=4,<5", "-c", str(Path(python).parents[1] / PINS))
    commands = {
        "book": [[*JUPYTER_BOOK, "--warningiserror", "--keep-going", "."]],
        "test": [["-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "-m", arguments.marks, *rest]],
        "lint": [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"], LINT_IMPORTS],
        "lab": [["-m", "jupyterlab", *rest, str(ROOT / "book" / "notebooks")]],
        "bench": [["-m", "benchmarks"]],
        "pdf": [["-m", "book.article"]],
    }.get(arguments.command, [["-m", "book.builder", *sys.argv[1:]]])
    os.environ["PATH"] = str(Path(python).parent) + os.pathsep + os.environ.get("PATH", "")
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    if arguments.command == "book":
        os.environ["SDELIB_BOOK"] = "quick" if arguments.quick else "full"
    for command in commands:
        # A reader's files are named relative to where they stand.
        with subprocess.Popen([python, *command], cwd=None if arguments.command == "notebook" else ROOT) as child:
            while child.returncode is None:
                try:
                    child.wait()
                except KeyboardInterrupt:
                    continue  # The child has heard it too, and decides when to stop.
        if child.returncode:
            return child.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main())
