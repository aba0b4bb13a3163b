"""Results that a released version pickled, each beside the text that it printed then."""

import pickle
import re
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest
import scipy.stats
from truth import DATA

import sdelib

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


@pytest.fixture(params=["e55d78c", "16c474c", "6d107c4"])
def old(request):
    return pickle.loads((DATA / f"released_{request.param}.pickle").read_bytes())


def test_results_print_plot_and_save(old, tmp_path):
    for result, text in old:
        for line in re.sub(r"(order|alpha) .*?(; |$)", "", text, flags=re.MULTILINE).splitlines():
            assert set(line.split()) <= set(repr(result).split())  # Orders are worked out afresh.
        assert result.plot(matplotlib.figure.Figure().subplots()).has_data()
        if not isinstance(result, sdelib.Solution):
            result.save(tmp_path / "r.json")
            assert repr(sdelib.load(tmp_path / "r.json")) == repr(result)


def test_a_new_pickle_names_no_private_module(old):
    old = [result for result, _ in old if getattr(result, "dW", None) is None]
    again = pickle.dumps(old)
    assert b"sdelib._" not in again and repr(pickle.loads(again)) == repr(old)


def test_kept_noise_from_release_6d107c4_replays_its_random_starts():
    run = pickle.loads((Path(__file__).parent / "data" / "released_6d107c4_noise.pickle").read_bytes())
    sde = sdelib.SDE(scipy.stats.uniform(0, 2), F=lambda x: -x, g=lambda x: 0.3)
    np.testing.assert_allclose(sdelib.solve(sde, run.scheme, dW=run.dW).final, run.final, rtol=1e-12)
    assert run.not_exited == ()
