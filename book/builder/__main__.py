"""The commands notebook and refresh."""

import argparse
import re
import sys
import time
from dataclasses import replace
from typing import Any

import nbformat

import run as commands

from ..kit.parameters import ParameterError, resolve
from ..kit.spelling import meant, suggestion
from ..kit.stores import BUILD, NOTEBOOKS, data_folder
from . import site, stored
from .execute import execute
from .manifest import BuildError, Run, defaults, read_yaml, runs
from .schedule import execute_all


def _chosen(arguments: argparse.Namespace) -> Run:
    listed = {path.stem: Run(path.stem, path, quick=arguments.quick) for path in sorted(NOTEBOOKS.glob("*.ipynb"))}
    listed |= {run.name: run for run in runs(arguments.quick)}
    if not (name := meant(arguments.name.removesuffix(".ipynb"), listed)):
        raise BuildError(f"Cannot run {arguments.name!r}: it is unknown. {suggestion(arguments.name, listed)}.")
    base = listed[name]
    values = resolve(defaults(base.source), base.parameters, *map(read_yaml, arguments.f), dict(arguments.p))
    return replace(base, parameters=values, title=base.title if values == base.parameters else None)


def _results(notebook: Any) -> str:
    """What the notebook printed, or its prose if it prints nothing; and then its warnings."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output for output in outputs if output.get("name") == "stdout" or output.output_type == "execute_result"]
    printed = [output.get("text") or output.data["text/plain"] for output in shown]
    prose = [output.data["text/markdown"] for output in outputs if "text/markdown" in output.get("data", {})]
    errors = "".join(output.text for output in outputs if output.get("name") == "stderr")
    return "\n\n".join([*map(str.rstrip, printed or prose), *dict.fromkeys(re.findall(r"\w*Warning: .*", errors))])


def main(arguments: argparse.Namespace) -> None:
    if arguments.command == "refresh":
        execute_all(listed := runs(quick=True), BUILD / "runs" / "quick")
        stored.refresh(listed, BUILD / "runs" / "quick")
        print("Renewed the outputs in book/notebooks and tests/notebooks. Read the diff before you commit it.")
        return
    start, run = time.perf_counter(), _chosen(arguments)
    folder = BUILD / "notebooks" / f"{run.name}-{run.identity()[:8]}"
    print(f"Running {run.source.name} with {run.parameters}", flush=True)
    execute(run, folder, data_folder())
    results = _results(nbformat.read(folder / f"{run.name}.ipynb", as_version=4))
    print(f"\n{results}\nIt took {time.perf_counter() - start:.0f} s.\n", flush=True)
    print(f"Notebook: {folder / run.name}.ipynb\nData: {folder / 'data' / run.name}.json")
    print(f"Page: {site.lone_page(run, folder)}")


try:
    commands.escape_unprintable()
    main(commands.parse(sys.argv[1:])[0])
except (BuildError, ParameterError) as error:
    sys.exit(f"\n{error}")
except KeyboardInterrupt:
    sys.exit("\nInterrupted.")
