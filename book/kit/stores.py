"""What the summary pages read: the other pages' results, and the benchmark's."""

import json
import os
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS, BUILD, STORED = ROOT / "book" / "notebooks", ROOT / "_build", ROOT / "tests" / "notebooks"


def data_folder() -> Path:
    """That of the build in progress; else of the last book built; else the quick data that the tests keep."""
    built = BUILD / "html" / "data"
    return Path(os.environ.get("SDELIB_BOOK_DATA") or (built if built.exists() else STORED / "data"))


def records(names: str = "*", folder: Path | None = None) -> dict[str, Any]:
    """The results of the pages whose names match, each with its parameters, seconds and data."""
    paths = sorted((folder or data_folder()).glob(f"{names}.json"))
    return {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in paths}


def benchmark(name: str) -> dict[str, Any]:
    return json.loads((ROOT / "benchmarks" / f"{name}.json").read_text(encoding="utf-8"))
