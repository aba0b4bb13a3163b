import hashlib
import sys

import pytest

from book.builder import runtime


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    monkeypatch.setattr(runtime, "CACHE", tmp_path)
    return tmp_path


def pin(*command):
    return runtime.Pin("a.tgz", hashlib.sha256(b"right").hexdigest(), list(command))


def writing(contents):
    return pin(sys.executable, "-c", f"open('a.tgz', 'wb').write({contents!r})")


def test_a_download_is_kept_and_a_spoilt_one_is_replaced(cache):
    assert runtime.fetch(writing(b"right")) == runtime.fetch(pin("no-such-program")) == b"right"
    (cache / "a.tgz").write_bytes(b"rig")
    assert runtime.fetch(writing(b"right")) == b"right" and [path.name for path in cache.iterdir()] == ["a.tgz"]


@pytest.mark.parametrize(
    "failing, reason",
    [
        (pin("no-such-program"), "no-such-program is not installed"),
        (pin(sys.executable, "-c", "print('chatter'); raise SystemExit('no network')"), "could not be downloaded"),
        (pin(sys.executable, "-c", "import time; time.sleep(99)"), "could not be downloaded"),
        (writing(b"wrong"), "does not have its pinned hash"),
    ],
)
def test_a_failed_download_takes_one_line_and_leaves_nothing(failing, reason, monkeypatch, cache, capfd):
    monkeypatch.setattr(runtime, "PYODIDE", failing)
    if "sleep" in failing.command[-1]:
        monkeypatch.setattr(runtime, "_PATIENCE", 0.2)
    assert runtime.scripts.__wrapped__() == {} and not list(cache.iterdir())
    (line,) = "".join(capfd.readouterr()).splitlines()
    assert "without live cells" in line and reason in line
