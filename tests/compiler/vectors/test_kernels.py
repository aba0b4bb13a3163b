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
        for name in re.findall(r"^@.*\bkernel\b.*\ndef (\w+)", path.read_text(encoding="utf-8"), re.MULTILINE):
            module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            found.append(kernels._translated(getattr(module, name).__wrapped__, {}))
    outside = re.findall(r"^declare [^@]*@([\w.]+)|^@([\w.]+) = external", "\n".join(found), re.MULTILINE)
    assert len(found) > 10 and {a or b for a, b in outside if not a.startswith("llvm.")} <= {"sqrt"}


@pytest.mark.slow
@pytest.mark.parametrize("setting", [{"NUMBA_BOUNDSCHECK": "1"}, {"NUMBA_OPT": "0"}, {}], ids=str)
def test_a_setting_that_makes_kernels_need_numba_crashes_no_later_process(setting, tmp_path):
    """Without a variable, the setting stands in a file beside the first run."""
    (tmp_path / "beside").mkdir()
    (tmp_path / "beside" / ".numba_config.yaml").write_text("" if setting else "boundscheck: 1", encoding="utf-8")
    command = [sys.executable, "-c", "from sdelib._engine.step.newton import _move; _move()"]
    env = os.environ | {"SDELIB_CACHE": str(tmp_path), "PYTHONPATH": str(ROOT)} | setting
    subprocess.run(command, cwd=tmp_path / "beside", env=env, check=True)
    assert not list(tmp_path.glob("compiled/*"))
    subprocess.run(command, cwd=tmp_path, env=env, check=True)


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_the_digest_of_the_sources_is_the_same_in_a_zip_and_beside_an_editors_lock(tmp_path):
    shutil.copytree(ROOT / "sdelib", tmp_path / "plain" / "sdelib", ignore=shutil.ignore_patterns("__pycache__"))
    zipped = shutil.make_archive(tmp_path / "zipped", "zip", tmp_path / "plain")
    (tmp_path / "plain" / "sdelib" / ".#plain.py").symlink_to("reader@host.123")
    for place in (zipped, str(tmp_path / "plain")):
        show = "from sdelib._compiler.vectors import kernels; print(kernels._SOURCES, kernels.__file__)"
        digest, file = python(f"import sys; sys.path.insert(0, {place!r}); {show}").stdout.split(maxsplit=1)
        assert digest == kernels._SOURCES and file.startswith(place)
