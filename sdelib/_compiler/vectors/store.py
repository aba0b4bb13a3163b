"""Keeps what is slow to make, such as machine code, on disk for later processes.

Whatever goes wrong with a file, its contents are simply made again. They are run as code, so a folder in which someone
else could write is never used.
"""

import contextlib
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

MOST_BYTES, MOST_FILES = 2**26, 2048
"""Enough for some hundreds of equations. The files that have gone unused for longest make room."""
_OURS = re.compile(r"[0-9a-f]{64}\.(bin|\w+\.part)")
_DIGEST = hashlib.sha256().digest_size


def stored(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, or has returned to an earlier process. The `key` must hold all that decides it."""
    if not (folder := _folder()):
        return make()
    name = hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()
    path = folder / f"{name}.bin"
    with contextlib.suppress(OSError):
        saved = path.read_bytes()
        if saved[:_DIGEST] == _seal(name, contents := saved[_DIGEST:]):
            with contextlib.suppress(OSError):
                path.touch()
            return contents
    contents = make()
    with contextlib.suppress(OSError):
        handle, partial = tempfile.mkstemp(".part", f"{name}.", folder)
        with os.fdopen(handle, "wb") as file:
            file.write(_seal(name, contents) + contents)
        Path(partial).replace(path)  # Another process sees the whole file or none.
    with contextlib.suppress(OSError):
        _make_room(folder)
    return contents


def _seal(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()


def _folder() -> Path | None:
    """None if the store is switched off, cannot be made, or is not private."""
    if (chosen := os.environ.get("SDELIB_CACHE", "")).lower() in ("0", "off"):
        return None
    try:
        folder = Path(chosen or platformdirs.user_cache_dir("sdelib", appauthor=False)).expanduser() / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # The second if the user has no home.
        return None
    return folder if os.name == "nt" or status.st_uid == os.geteuid() and not status.st_mode & 0o077 else None


def _make_room(folder: Path) -> None:
    with os.scandir(folder) as entries:
        files = [(entry.stat(), entry.path) for entry in entries if _OURS.fullmatch(entry.name)]
    size = 0
    for count, (status, path) in enumerate(sorted(files, key=lambda file: -file[0].st_mtime)):
        if (size := size + status.st_size) > MOST_BYTES or count >= MOST_FILES:
            Path(path).unlink(missing_ok=True)
