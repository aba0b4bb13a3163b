"""Keeps what is slow to make, such as machine code, on disk for later processes.

Whatever goes wrong with a file, its contents are simply made again. They are run as code, so a folder in which someone
else could write is never used.
"""

import contextlib
import functools
import hashlib
import os
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import platformdirs

MOST_BYTES, MOST_FILES = 2**26, 2048
"""Enough for some hundreds of equations. The files that have gone unused for longest make room."""
_OURS = re.compile(r"[0-9a-f]{64}\.(bin|\w+\.part)")
_DIGEST = hashlib.sha256().digest_size
_OFF, _ON = ("0", "off", "false", "no", "none", "disabled"), ("", "1", "on", "true", "yes", "enabled")
"""Values of SDELIB_CACHE that are meant as a switch, and not as a folder."""


def stored(key: str, make: Callable[[], bytes], may_keep: Callable[[], bool] = lambda: True) -> bytes:
    """What `make` returns, or has returned to an earlier process. The `key` must hold all that decides it.

    `may_keep` is asked afterwards whether the contents would also serve another process.
    """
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
    if may_keep():
        with contextlib.suppress(OSError):
            _write(path, _seal(name, contents) + contents)
        with contextlib.suppress(OSError):
            _make_room(folder)
    return contents


def _write(path: Path, contents: bytes) -> None:
    """Another process sees the whole file or none."""
    handle, partial = tempfile.mkstemp(".part", f"{path.stem}.", path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(contents)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def _seal(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()


def _folder() -> Path | None:
    """None if the store is switched off or cannot be made, or if someone else could write to it."""
    chosen = os.environ.get("SDELIB_CACHE", "")
    if (switch := chosen.strip().lower()) in _OFF:
        return None
    try:
        cache = platformdirs.user_cache_dir("sdelib", appauthor=False) if switch in _ON else chosen
        folder = Path(cache).expanduser() / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # The second if the user has no home.
        return None
    if os.name == "nt" or status.st_uid == os.geteuid() and not status.st_mode & 0o022:
        return folder
    _say_unsafe(folder)
    return None


@functools.cache
def _say_unsafe(folder: Path) -> None:
    warnings.warn(
        f"Someone else could write to {folder}, so sdelib keeps no machine code there, and each process compiles its "
        "own. Run chmod go-w on it, or set SDELIB_CACHE to a folder of your own.",
        RuntimeWarning,
        stacklevel=1,
    )


def _make_room(folder: Path) -> None:
    with os.scandir(folder) as entries:
        files = [(entry.stat(), entry.path) for entry in entries if _OURS.fullmatch(entry.name)]
    size = 0
    for count, (status, path) in enumerate(sorted(files, key=lambda file: -file[0].st_mtime)):
        if (size := size + status.st_size) > MOST_BYTES or count >= MOST_FILES:
            Path(path).unlink(missing_ok=True)
