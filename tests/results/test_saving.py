import json
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sdelib

kinds = pytest.mark.parametrize("kind", ["weak_error", "diagnostics", "expectation", "strong_error", "curve", "vector"])


@kinds
def test_results_come_back_whole_from_strict_json(results, kind, tmp_path):
    results[kind].save(tmp_path / "r.json")
    json.loads((tmp_path / "r.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    loaded = sdelib.load(str(tmp_path / "r.json"))
    assert type(loaded) is type(results[kind])
    for name, value in vars(results[kind]).items():
        if name == "levels":
            assert repr(loaded.levels) == repr(value)
        else:
            np.testing.assert_array_equal(getattr(loaded, name), value, strict=True)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(results, tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("No space left on device")

    (tmp_path / "r.json").write_text("old", encoding="utf-8")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        results["expectation"].save(tmp_path / "r.json")
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == ["old"]


def test_a_read_only_file_is_left_alone(results, tmp_path):
    (path := tmp_path / "r.json").write_text("old", encoding="utf-8")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="r.json: it is read-only"):
        results["expectation"].save(path)
    assert path.read_text(encoding="utf-8") == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_a_pipe_gets_the_text_and_stays_a_pipe(results, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as reader:
        text = reader.submit(pipe.read_bytes)
        results["expectation"].save(pipe)
    assert json.loads(text.result())["kind"] == "expectation" and pipe.is_fifo()


def test_a_folder_that_refuses_is_reported_under_the_users_own_name(results, tmp_path, monkeypatch):
    def refuse(path, *arguments, **options):
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr("pathlib.Path.open", refuse)
    with pytest.raises(PermissionError, match=r"r\.json: Permission denied\.$"):
        results["expectation"].save(tmp_path / "r.json")
