"""Fetches the Python that runs in a reader's browser, and packs it with the book's modules as scripts."""

from __future__ import annotations

import base64
import functools
import hashlib
import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

from ..kit.stores import BUILD, ROOT

LIVE, CACHE = ROOT / "book" / "live", BUILD / "fetched"
_PATIENCE = 300
"""Seconds for one download of 6 MB. A network that drops packets silently would hold the build for ever."""
_PART = 2_000_000
"""Characters in one script. A browser tells only when a script is whole, so these are the steps of the progress bar."""


class Pin(NamedTuple):
    file: str
    sha256: str
    command: list[str]
    """It downloads the file into the working folder."""


PYODIDE = Pin(
    "pyodide-314.0.8.tgz",
    "9a52704e0ae5b07aaacb8e4fed9f1658e8024694a078695ea45ac79dee4cefcb",
    ["npm", "pack", "pyodide@314.0.8", "--ignore-scripts", "--fetch-retries=0"],
)
NUMPY = Pin(
    "numpy-2.6.0-cp314-cp314-pyemscripten_2026_0_wasm32.whl",
    "25d2d483a1f15de63ea4a840f2ba0995bcf6e752a51394d67d3460632022a7fc",
    [sys.executable, "-m", "pip", "download", "numpy==2.6.0", "--no-deps", "--retries=1"]
    + ["--platform=pyemscripten_2026_0_wasm32", "--python-version=3.14"],
)
_OF_PYODIDE = {
    "pyodide.mjs": "text/javascript",
    "pyodide.asm.mjs": "text/javascript",
    "pyodide.asm.wasm": "application/wasm",
    "pyodide-lock.json": "application/json",
    "python_stdlib.zip": "application/zip",
}
MODULES = {
    "session.py": "book/live/session.py",
    "plain.py": "sdelib/plain.py",
    "sdelib/__init__.py": "book/live/library.py",
    "sdelib/plain.py": "sdelib/plain.py",
    "book/kit/__init__.py": "book/live/kit.py",
    "book/kit/exercises.py": "book/kit/exercises.py",
}
"""What the browser's Python can import, and its source in the repository."""


class Unavailable(Exception):
    """Says why a pinned file cannot be had."""


def fetch(pin: Pin) -> bytes:
    """From the cache, if that has the right bytes."""
    is_right = lambda path: path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == pin.sha256
    if not is_right(kept := CACHE / pin.file):
        if not (program := shutil.which(pin.command[0])):
            raise Unavailable(f"{pin.command[0]} is not installed")
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE, ignore_cleanup_errors=True) as scratch:
            quiet = subprocess.DEVNULL
            try:
                command = [program, *pin.command[1:]]
                subprocess.run(command, cwd=scratch, stdout=quiet, stderr=quiet, timeout=_PATIENCE, check=True)
            except subprocess.SubprocessError:
                raise Unavailable(f"{pin.file} could not be downloaded") from None
            if not is_right(new := Path(scratch, pin.file)):
                raise Unavailable(f"the download of {pin.file} does not have its pinned hash")
            new.replace(kept)
    return kept.read_bytes()


def _modules() -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, source in MODULES.items():
            archive.writestr(zipfile.ZipInfo(name), (ROOT / source).read_bytes())  # With no date, so builds agree.
    return packed.getvalue()


@functools.cache
def scripts() -> dict[str, str]:
    """By file name; or none, if a download fails.

    A page that was opened from disk may load nothing but classic scripts. So each file becomes a data address, and the
    JSON of all these is cut into scripts. Their names change with their contents, so that a browser's cache mixes none.
    """
    try:
        pyodide, numpy = fetch(PYODIDE), fetch(NUMPY)
    except Unavailable as reason:
        print(f"The book is built without live cells, since {reason}.", flush=True)
        return {}
    with tarfile.open(fileobj=io.BytesIO(pyodide), mode="r:gz", encoding="utf-8") as archive:
        packed = {member.name: file.read() for member in archive if (file := archive.extractfile(member))}
    files = {name: (kind, packed[f"package/{name}"]) for name, kind in _OF_PYODIDE.items()}
    files |= {"numpy.zip": ("application/zip", numpy), "modules.zip": ("application/zip", _modules())}
    files["worker.js"] = "text/javascript", (LIVE / "worker.js").read_bytes()
    text = json.dumps({name: f"data:{kind};base64,{base64.b64encode(b).decode()}" for name, (kind, b) in files.items()})
    version = hashlib.sha256(text.encode()).hexdigest()[:8]
    return {
        f"python-{version}-{place}.js": f"document.currentScript.payload = {json.dumps(text[start : start + _PART])};\n"
        for place, start in enumerate(range(0, len(text), _PART))
    }
