import json
import os

import matplotlib.figure
import numpy as np
import pytest
from truth import DATA, square

import sdelib


@pytest.fixture(scope="module")
def results():
    sde, options = sdelib.cubic_sde(x0=10), {"scheme": "euler", "steps": [8, 128, 256], "rng": 1}
    with pytest.warns(sdelib.DivergenceWarning):
        return {
            "weak_error": sdelib.weak_error(sde, square, **options),
            "diagnostics": sdelib.diagnose(sde, square, paths=100, **options),
            "expectation": sdelib.expectation(sde, square, "euler", rng=np.random.default_rng(1)),
        }


kinds = pytest.mark.parametrize("kind", ["weak_error", "diagnostics", "expectation"])


@kinds
def test_results_come_back_whole_from_strict_json(results, kind, tmp_path):
    results[kind].save(tmp_path / "r.json")
    json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    loaded = sdelib.load(str(tmp_path / "r.json"))
    assert type(loaded) is type(results[kind])
    for name, value in vars(results[kind]).items():
        if name == "levels":
            assert repr(loaded.levels) == repr(value)
        else:
            np.testing.assert_array_equal(getattr(loaded, name), value, strict=True)


def test_format_1_files_still_open():
    curve, table, mean = (
        sdelib.load(DATA / f"format1_{kind}.json") for kind in ("weak_error", "diagnostics", "expectation")
    )
    assert curve.diverged.tolist() == [True, False, False] and np.isnan(curve.error[0])
    assert curve.error[1] == pytest.approx(sum(level.mean for level in curve.levels[1:]))
    assert table.steps.tolist() == [8, 128, 256] and table.diverged.tolist() == [True, True, False]
    assert mean.value == pytest.approx(sum(level.mean for level in mean.levels)) and mean.seed > 2**127


def test_a_failed_save_leaves_the_old_file_and_nothing_else(results, tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        results["expectation"].save(tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: "", "not valid JSON"),
        (lambda text: "[1]", "no format number"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2, newer"),
        (lambda text: text.replace('"weak_error"', '"other"'), "its kind is other"),
        (lambda text: text.replace('"error"', '"eror"'), "lacks error"),
        (lambda text: text.replace('"error": [', '"error": [1.0,'), r"error has shape \(4,\)"),
        (lambda text: text.replace('"converged": false', '"converged": "no"'), "converged holds 'no'"),
    ],
)
def test_load_names_the_damage(damage, message, tmp_path):
    (tmp_path / "r.json").write_text(damage((DATA / "format1_weak_error.json").read_text()))
    with pytest.raises(ValueError, match=message):
        sdelib.load(tmp_path / "r.json")


def test_results_print_as_tables_and_plot_on_labelled_axes(results):
    paths = [sdelib.solve(sdelib.cubic_sde(9), steps=4, paths=30, save_every=k) for k in (None, 1)]
    for result in (*results.values(), *paths):
        figure = matplotlib.figure.Figure()
        ax = result.plot(figure.subplots())
        figure.draw_without_rendering()
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
        assert result.scheme in str(result) and len(str(result).splitlines()) > 3
    assert "diverged" in str(results["weak_error"])
