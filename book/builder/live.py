"""Makes the cells that are tagged "live" editable, by the script of book/live."""

from __future__ import annotations

import ast
import json
from pathlib import Path
from typing import Any

from nbformat.v4 import new_markdown_cell

import sdelib

from . import runtime
from .cells import tagged


def task(cell: Any) -> str | None:
    """The function that an exercise asks for: the first one of its starting code."""
    functions = (node.name for node in ast.parse(cell.source).body if isinstance(node, ast.FunctionDef))
    return next(functions) if tagged(cell, "exercise") else None


def setup(cells: list[Any]) -> str:
    return "\n".join(cell.source for cell in cells if tagged(cell, "parameters", "setup"))


def enliven(cells: list[Any], extra: Path) -> list[Any]:
    """The page's cells, and its script. That stands in the page, so that nothing is loaded before the first Run."""
    live = [cell for cell in cells if tagged(cell, "live")]
    if not live or not (scripts := runtime.scripts()):
        return [cell for cell in cells if not tagged(cell, "if-live")]
    (extra / "live").mkdir(exist_ok=True)
    for name, text in scripts.items():
        (extra / "live" / name).write_text(text, encoding="utf-8")
    (extra / "live" / "plot.js").write_bytes((runtime.LIVE / "plot.js").read_bytes())
    for cell in live:
        cell.metadata.tags.append(f"live-{cell.id}")  # A tag is all that reaches the page, as a class.
    settings = {
        "scripts": [f"live/{name}" for name in scripts],
        "setup": setup(cells),
        "tasks": {cell.id: task(cell) for cell in live},
        "colours": {name: sdelib.plot_style(name)["color"] for name in sdelib.SCHEMES},
    }
    style, script = ((runtime.LIVE / name).read_text(encoding="utf-8") for name in ("cells.css", "cells.js"))
    data = json.dumps(settings).replace("<", r"\u003c")  # A parameter's text cannot end the element.
    html = f'<style>{style}</style><script type="application/json" id="live">{data}</script><script>{script}</script>'
    return [*cells, new_markdown_cell(f"```{{raw}} html\n{html}\n```")]
