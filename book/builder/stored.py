"""The stored outputs that nbval compares with: every run at its quick parameters, without the pictures."""

from __future__ import annotations

import shutil
from pathlib import Path

import nbformat

from .execute import write
from .manifest import ROOT, Run

STORED = ROOT / "tests" / "notebooks"


def refresh(runs: list[Run], executed: Path) -> None:
    for record in STORED.glob("data/*.json"):  # Each stands for a run that was stored, and may be gone now.
        (STORED / f"{record.stem}.ipynb").unlink(missing_ok=True)
        record.unlink()
    shutil.copytree(executed / "data", STORED / "data", dirs_exist_ok=True)
    for run in runs:
        notebook = nbformat.read(executed / f"{run.name}.ipynb", as_version=4)
        for cell in notebook.cells:
            for output in cell.get("outputs", []):
                output.get("data", {}).pop("image/png", None)
                output.get("metadata", {}).pop("phone", None)
        write(STORED / f"{run.name}.ipynb", nbformat.writes(notebook) + "\n")


def fault(run: Run, folder: Path = STORED) -> str | None:
    """Why the stored copy of this run cannot be trusted. nbval itself passes one whose outputs were cleared."""
    path = folder / f"{run.name}.ipynb"
    if not path.exists():
        return "is missing"
    notebook = nbformat.read(path, as_version=4)
    if notebook.metadata.get("identity") != run.identity():
        return "belongs to an older notebook, or to other parameters"
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    if any(cell.execution_count is None for cell in code) or not code[-1].outputs:
        return "has lost outputs"
    return None
