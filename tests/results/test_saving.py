import json
import os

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
