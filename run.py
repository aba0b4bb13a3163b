#!/usr/bin/env python3
"""The project's commands. Needs only the standard library: it makes .venv, then hands over."""

import argparse
import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
BIN = "Scripts" if os.name == "nt" else "bin"
LINT_IMPORTS = ["-c", "from importlinter.cli import lint_imports_command as main; main()", "--no-cache", "--no-logo"]


def environment(name: str, requirements: Path) -> str:
    """The Python of a virtual environment that holds `requirements` and sees this checkout."""
    folder = ROOT / name
    python, stamp = str(folder / BIN / "python"), folder / "installed.sha256"
    wanted = hashlib.sha256(requirements.read_bytes() + f"{ROOT} {sys.version_info[:2]}".encode()).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        if Path(sys.prefix).resolve() != folder:
            print(f"Making {name} from {requirements.relative_to(ROOT)} ...", flush=True)
            venv.create(folder, with_pip=True, clear=True, symlinks=os.name != "nt")
        install(python, "-r", str(requirements))
        where = "import sysconfig; print(sysconfig.get_path('purelib'))"
        packages = subprocess.check_output([python, "-c", where], text=True).strip()
        Path(packages, "sdelib-checkout.pth").write_text(f"{ROOT}\n")
        stamp.write_text(wanted)
    return python


def install(python: str, *arguments: str) -> None:
    if subprocess.call([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments]):
        sys.exit("The installation failed; pip's message is above. Run the command again to retry.")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(description="Build, test and re-execute the sdelib book.")
    add = top.add_subparsers(dest="command", required=True).add_parser
    book = add("book", help="execute the notebooks and build _build/html")
    book.add_argument("--quick", action="store_true", help="use fewer samples")
    notebook = add("notebook", help="execute one notebook with your parameters")
    notebook.add_argument("name", help="a notebook, such as convergence, or a run from book/runs.yml")
    notebook.add_argument("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="a parameter")
    notebook.add_argument("-f", action="append", default=[], metavar="FILE", help="a YAML file of parameters")
    notebook.add_argument("--quick", action="store_true", help="start from the quick parameters")
    add("test", help="run pytest and nbval; further arguments go to pytest")
    add("lint", help="run ruff, mypy and import-linter")
    add("refresh", help="renew the stored outputs that nbval compares with")
    add("lab", help="open the notebooks in JupyterLab; further arguments go to it")
    add("bench", help="compare with other libraries, and rewrite benchmarks/results.json")
    return top


def parse(words: list) -> tuple:
    # argparse takes a value such as -1e-3 or -x[0] for an option, unless it holds a space.
    if words[:1] == ["notebook"]:
        words = [f" {word}" if words[max(0, i - 2)] == "-p" else word for i, word in enumerate(words)]
    arguments, rest = parser().parse_known_args(words)
    if rest and arguments.command not in ("test", "lab"):
        parser().error(f"unrecognised arguments: {' '.join(rest)}")
    return arguments, rest


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"sdelib needs Python 3.11 or later, but this is {sys.version.split()[0]}.")
    arguments, rest = parse(sys.argv[1:])
    if arguments.command == "bench":
        python = environment(".venv-bench", ROOT / "benchmarks" / "requirements.txt")
    else:
        python = environment(".venv", ROOT / "requirements.txt")
    if arguments.command == "lab" and subprocess.call([python, "-c", "import jupyterlab"], stderr=subprocess.DEVNULL):
        print("Installing JupyterLab ...", flush=True)
        install(python, "jupyterlab>=4,<5", "-c", str(ROOT / "requirements.txt"))
    commands = {
        "test": [["-m", "pytest", *rest]],
        "lint": [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"], LINT_IMPORTS],
        "lab": [["-m", "jupyterlab", *rest, str(ROOT / "book" / "notebooks")]],
        "bench": [["-m", "benchmarks"]],
    }.get(arguments.command, [["-m", "book.builder", *sys.argv[1:]]])
    os.environ["PATH"] = str(Path(python).parent) + os.pathsep + os.environ.get("PATH", "")
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    for command in commands:
        # A reader's parameter file is named relative to where they stand.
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
