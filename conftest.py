"""What nbval needs, wherever the notebook is."""

import os
from pathlib import Path

import kernels  # noqa: F401 (it moves the kernels off their ports)
import nbval.plugin
import pytest

ROOT = Path(__file__).parent

os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))  # This checkout.
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads spin, on cores that other tests need.
os.environ["SDELIB_PROGRESS"] = "0"
os.environ["SDELIB_BOOK_DATA"] = str(ROOT / "tests" / "notebooks" / "data")
os.environ.pop("MPLBACKEND", None)  # The kernels must draw inline.


def pytest_runtest_setup(item):
    """nbval by itself would pass a cell that was never run, whatever it prints now."""
    if isinstance(item, nbval.plugin.IPyNbCell) and item.cell.execution_count is None:
        pytest.fail("This cell has no stored outputs to compare with. Run: python3 run.py refresh", pytrace=False)
