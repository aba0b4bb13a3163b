import shutil
import subprocess
import sys

import psutil
import pytest
from truth import ROOT, python

from sdelib._compiler.vectors.native import new_rows


def test_a_cache_from_other_sources_is_not_used(tmp_path):
    shutil.copytree(ROOT / "sdelib", tmp_path / "sdelib", ignore=shutil.ignore_patterns("__pycache__"))
    program = "from sdelib._compiler.writing.program import _in_turn; print(_in_turn().cache_hits)"

    def hits():
        command = [sys.executable, "-c", program]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.strip()

    assert (hits(), hits()) == ("0", "1")
    for helpers in ("_compiler/vectors/native.py", "_engine/run/march.py"):
        with (tmp_path / "sdelib" / helpers).open("a", encoding="utf-8") as file:
            file.write("\n")
        assert hits() == "0"


def test_numba_switched_off_is_named():
    with pytest.raises(subprocess.CalledProcessError) as failure:
        python("from sdelib._compiler.writing.program import _in_turn; _in_turn()", NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT is set" in failure.value.stderr.splitlines()[-1]


def test_new_rows_are_mapped_before_machine_code_reads_them():
    """Unmapped ones made gbm_strang eight times slower on Dask's workers, whose malloc hands out fresh pages."""
    before = psutil.Process().memory_info().rss
    rows = new_rows(2**23, 1)
    assert psutil.Process().memory_info().rss - before > rows.nbytes / 2
    assert not rows.any() and rows.ctypes.data % 64 == 0
