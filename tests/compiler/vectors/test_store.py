import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from sdelib._compiler.vectors import store
from sdelib._compiler.vectors.store import stored

posix = pytest.mark.skipif(os.name != "posix", reason="needs Unix permissions")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SDELIB_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "compiled"


def is_kept(key):
    stored(key, lambda: b"first")
    return stored(key, lambda: b"second") == b"first"


def test_each_key_is_made_once():
    assert is_kept("a") and stored("b", lambda: b"other") == b"other"


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"!", lambda b: b + b"\0"])
def test_a_damaged_file_is_made_again(damage, folder):
    stored("a", lambda: b"first")
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert stored("a", lambda: b"again") == b"again" == stored("a", lambda: b"never")


def test_the_file_of_another_key_is_not_used(folder):
    stored("a", lambda: b"first")
    (first,) = folder.iterdir()
    stored("b", lambda: b"other")
    first.replace(*set(folder.iterdir()) - {first})
    assert stored("b", lambda: b"again") == b"again"


@pytest.mark.parametrize("value", ["0", "off", "OFF", "false", "False ", "no", "none"])
def test_it_can_be_switched_off(value, monkeypatch, tmp_path):
    monkeypatch.setenv("SDELIB_CACHE", value)
    monkeypatch.chdir(tmp_path)
    assert not is_kept("a") and not list(tmp_path.iterdir())


def test_a_place_that_cannot_be_written_costs_only_time(folder, monkeypatch):
    folder.parent.touch()
    assert not is_kept("a")
    folder.parent.unlink()
    assert is_kept("a")

    def refuse(*arguments):
        raise PermissionError

    monkeypatch.setattr("tempfile.mkstemp", refuse)
    assert is_kept("a") and not is_kept("b")


@pytest.mark.parametrize("value", ["1", "true", "On"])
def test_to_switch_it_on_names_no_folder(value, monkeypatch, tmp_path):
    monkeypatch.setenv("SDELIB_CACHE", value)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda *names, **options: tmp_path / "usual")
    monkeypatch.chdir(tmp_path)
    assert is_kept("a") and [path.name for path in tmp_path.iterdir()] == ["usual"]


def test_a_failed_write_leaves_no_file(folder, monkeypatch):
    def disk_full(*arguments):
        raise OSError

    monkeypatch.setattr("pathlib.Path.replace", disk_full)
    assert not is_kept("a") and not list(folder.iterdir())


@posix
@pytest.mark.parametrize("mode, owner", [(0o777, 0), (0o775, 0), (0o700, 1)])
def test_a_folder_that_others_can_write_is_not_used_and_that_is_said_once(mode, owner, folder, monkeypatch):
    assert is_kept("a") and folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o755)
    assert is_kept("a") and is_kept("b")
    folder.chmod(mode)
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + owner)
    with pytest.warns(RuntimeWarning, match="chmod go-w") as heard:
        assert not is_kept("a")
    assert len(heard) == 1


@pytest.mark.parametrize("limit, value", [("MOST_BYTES", 3 * 37), ("MOST_FILES", 3)])
def test_the_files_unused_for_longest_make_room_and_no_others(limit, value, folder, monkeypatch):
    monkeypatch.setattr(store, limit, value)
    for key in "abca":
        stored(key, lambda: b"first")
        for path in folder.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 10))
    (folder / "notes.txt").touch()
    stored("d", lambda: b"first")
    assert [stored(key, lambda: b"again") for key in "acdb"] == [b"first"] * 3 + [b"again"]
    assert (folder / "notes.txt").exists()


def test_writers_and_readers_at_once_see_whole_contents(monkeypatch):
    monkeypatch.setattr(store, "MOST_FILES", 2)
    contents = [bytes([k]) * 10**5 for k in range(4)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda k: stored(str(k % 4), lambda: contents[k % 4]), range(200))) == contents * 50
