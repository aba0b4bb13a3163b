import numpy as np
import pytest
from truth import DATA

import sdelib


def test_format_1_files_still_open():
    curve, table, mean = (
        sdelib.load(DATA / f"format1_{kind}.json") for kind in ("weak_error", "diagnostics", "expectation")
    )
    assert curve.diverged.tolist() == [True, False, False] and np.isnan(curve.error[0])
    assert curve.error[1] == pytest.approx(sum(level.mean for level in curve.levels[1:]))
    assert table.steps.tolist() == [8, 128, 256] and table.diverged.tolist() == [True, True, False]
    assert mean.value == pytest.approx(sum(level.mean for level in mean.levels)) and mean.seed > 2**127


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: "", "not valid JSON"),
        (lambda text: "[" * 10**5 + "]" * 10**5, "nested far too deeply"),
        (lambda text: text.replace('"error": [', '"error": [' + "[" * 700 + "]" * 700 + ","), "nested far too deeply"),
        (lambda text: text.replace('"error": [', '"error": [' + "9" * 400 + ","), "damaged: int too large"),
        (lambda text: "9" * 5000, "not valid JSON"),
        (lambda text: "[1]", "no format number"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2, newer"),
        (lambda text: text.replace('"weak_error"', '"other"'), "its kind is other"),
        (lambda text: text.replace('"error"', '"eror"'), "lacks error"),
        (lambda text: text.replace('"error": [', '"error": [1.0,'), r"error has shape \(4,\)"),
        (lambda text: text.replace('"converged": false', '"converged": "no"'), "converged holds 'no'"),
    ],
)
def test_load_names_the_damage(damage, message, tmp_path):
    (tmp_path / "r.json").write_text(
        damage((DATA / "format1_weak_error.json").read_text(encoding="utf-8")), encoding="utf-8"
    )
    with pytest.raises(ValueError, match=message):
        sdelib.load(tmp_path / "r.json")


def test_a_curve_whose_arrays_disagree_is_damaged(results, tmp_path):
    results["curve"].save(path := tmp_path / "r.json")
    path.write_text(path.read_text(encoding="utf-8").replace('"times": [', '"times": [0.5,'), encoding="utf-8")
    with pytest.raises(ValueError, match=r"times has shape \(4,\), where \(3,\)"):
        sdelib.load(path)
