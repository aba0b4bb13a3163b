import subprocess

import psutil
import pytest
from truth import python

from sdelib._compiler.vectors.native import new_rows


@pytest.mark.parametrize("package, version", [("numba", "0.60.0"), ("llvmlite", "0.43.0")])
def test_an_old_version_that_is_already_imported_is_named(package, version):
    with pytest.raises(subprocess.CalledProcessError) as failure:
        python(f"import {package} as p; p.__version__ = {version!r}; import sdelib as s; s.solve(s.SDE(1), steps=1)")
    assert f"has {package} {version}" in (message := failure.value.stderr.splitlines()[-1]) and "restart" in message


def test_new_rows_are_mapped_before_machine_code_reads_them():
    """Unmapped ones made gbm_strang eight times slower on Dask's workers, whose malloc hands out fresh pages."""
    before = psutil.Process().memory_info().rss
    rows = new_rows(2**23, 1)
    assert psutil.Process().memory_info().rss - before > rows.nbytes / 2
    assert not rows.any() and rows.ctypes.data % 64 == 0
