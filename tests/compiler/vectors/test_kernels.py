import importlib
import os
import re
import shutil
import subprocess
import sys

import pytest
from truth import ROOT, python

from sdelib._compiler.vectors import kernels

USE = "import sys; from sdelib._compiler.subprograms import _run; _run(); print('numba' in sys.modules)"


@pytest.mark.slow
def test_a_stored_kernel_needs_no_numba_until_the_sources_or_the_cpu_change(tmp_path):
    shutil.copytree(ROOT / "sdelib", tmp_path / "sdelib", ignore=shutil.ignore_patterns("__pycache__"))

    def compiles(**more):
        command, env = [sys.executable, "-c", USE], os.environ | {"SDELIB_CACHE": str(tmp_path)} | more
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=True).stdout.strip() == b"True"

    assert compiles() and not compiles() and compiles(NUMBA_CPU_NAME="generic")
    for helpers in ("_compiler/vectors/kernels.py", "_engine/run/march.py"):
        with (tmp_path / "sdelib" / helpers).open("a", encoding="utf-8") as file:
            file.write("\n")
        assert compiles()


def test_numba_switched_off_is_named():
    with pytest.raises(subprocess.CalledProcessError) as failure:
        python(USE, NUMBA_DISABLE_JIT="1", SDELIB_CACHE="off")
    assert "NUMBA_DISABLE_JIT is set" in failure.value.stderr.splitlines()[-1]


@pytest.mark.slow
def test_no_kernel_calls_into_numbas_runtime():
    """A process that loads such a kernel from the store, without numba, would crash."""
    found = []
    for path in ROOT.glob("sdelib/**/*.py"):
        for name in re.findall(r"^@kernel\ndef (\w+)", path.read_text(encoding="utf-8"), re.MULTILINE):
            module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            found.append(kernels._translated(getattr(module, name).__wrapped__))
    outside = re.findall(r"^declare [^@]*@([\w.]+)|^@([\w.]+) = external", "\n".join(found), re.MULTILINE)
    assert len(found) > 10 and {a or b for a, b in outside if not a.startswith("llvm.")} <= {"sqrt"}
