import sys

import numpy as np
import pytest

import sdelib


@pytest.mark.parametrize("kind", ["weak_error", "strong_error"])
def test_a_table_of_errors(results, kind):
    table, result = results[kind].to_frame(), results[kind]
    assert list(table) == ["steps", "dt", "error", "stderr", "order"] and table["steps"].dtype.kind == "i"
    expected = [result.steps, result.dt, result.error, result.stderr, result.local_orders]
    np.testing.assert_array_equal(table.to_numpy().T, expected)
    assert r"\toprule" in table.to_latex()


def test_the_levels_in_a_table_add_up_to_the_values():
    sde, phi = sdelib.cubic_sde(), lambda x: [x[0], x @ x]
    one, many = sdelib.expectation(sde, np.sum, rng=1), sdelib.expectation(sde, phi, times=[0.5, 1], rng=1)
    assert one.to_frame()["mean"].sum() == pytest.approx(one.value)
    np.testing.assert_allclose(many.to_frame().pivot_table("mean", "time", "entry", "sum"), many.value)
    levels = sdelib.diagnose(sde, np.sum, steps=[16, 32], paths=100, rng=1)
    assert levels.to_frame()["variance"].tolist() == [level.variance for level in levels.levels]


def test_without_pandas_the_error_says_how_to_get_it(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        results["weak_error"].to_frame()
