"""The outputs that nbval compares with: those of the quick build."""

from __future__ import annotations

import base64
import io
import shutil
from pathlib import Path

import nbformat
from PIL.Image import Quantize
from PIL.PngImagePlugin import PngImageFile

from ..kit.parameters import resolve
from ..kit.stores import STORED
from .execute import write
from .manifest import Run, defaults


def home(run: Run) -> Path:
    """A notebook holds the outputs of its own defaults. A run at other parameters has a copy among the tests."""
    return run.source if run.parameters == resolve(defaults(run.source)) else STORED / f"{run.name}.ipynb"


def _small(png: str) -> str:
    """nbval compares no pictures, so these are for the eye alone, and kept light for the repository."""
    picture = PngImageFile(io.BytesIO(base64.b64decode(png))).convert("RGB")
    picture.thumbnail((720, 720))
    picture.quantize(128, Quantize.FASTOCTREE).save(file := io.BytesIO(), "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def refresh(runs: list[Run], executed: Path) -> None:
    for record in STORED.glob("data/*.json"):  # Each stands for a run that was stored, and may be gone now.
        (STORED / f"{record.stem}.ipynb").unlink(missing_ok=True)
        record.unlink()
    shutil.copytree(executed / "data", STORED / "data", dirs_exist_ok=True)
    for run in runs:
        notebook = nbformat.read(executed / f"{run.name}.ipynb", as_version=4)
        for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
            if output.get("metadata", {}).pop("drawings", None):
                output.data["image/png"] = _small(output.data["image/png"])
        if (path := home(run)) == run.source:  # Only its outputs change.
            ran, notebook = notebook, nbformat.read(path, as_version=4)
            for cell, new in zip(notebook.cells, ran.cells, strict=True):
                cell.update({key: new[key] for key in ("outputs", "execution_count") if key in new})
        write(path, nbformat.writes(notebook) + "\n")
