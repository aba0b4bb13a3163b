"""Objects that a released version pickled, each beside the values that it had then."""

import dataclasses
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


@pytest.fixture(params=["e55d78c", "16c474c", "e55d78c, pickled again", "16c474c, pickled again"])
def old(request):
    release, again, _ = request.param.partition(",")
    objects = pickle.loads((DATA / f"released_{release}.pickle").read_bytes())
    return pickle.loads(pickle.dumps(objects)) if again else objects


def test_equations_give_the_same_paths(old):
    for sde, final in old["equations"].values():
        used_up = isinstance(sde.bounds, zip)  # Such bounds cannot be read a second time.
        for equation in [sde] if used_up else [sde, dataclasses.replace(sde), pickle.loads(pickle.dumps(sde))]:
            paths = sdelib.solve(equation, "gbm_tamed", steps=64, paths=2, rng=1)
            np.testing.assert_allclose(paths.final, final, rtol=1e-12)
    assert sdelib.expectation(old["equations"]["diagonal"][0], np.sum, rng=1).converged


def test_schemes_take_the_same_steps(old):
    sde = old["equations"]["diagonal"][0]
    for scheme, order, final in old["schemes"]:
        assert scheme.order(sde) == order and scheme.step == sdelib.SCHEMES.get(scheme.name, scheme).step
        rtol = 1e-5 if scheme.name == "gbm_strang" else 1e-12  # That release tamed its drift.
        np.testing.assert_allclose(sdelib.solve(sde, scheme, steps=64, paths=2, rng=1).final, final, rtol=rtol)


def test_results_print_plot_and_save(old, tmp_path):
    for result, text in old["results"]:
        for line in re.sub(r"(order|alpha) .*?(; |$)", "", text, flags=re.MULTILINE).splitlines():
            assert set(line.split()) <= set(repr(result).split())  # Orders are worked out afresh.
        assert result.plot(matplotlib.figure.Figure().subplots()).has_data()
        if not isinstance(result, sdelib.Solution):
            result.save(tmp_path / "r.json")
            assert repr(sdelib.load(tmp_path / "r.json")) == repr(result)


def test_every_public_name_leads_to_todays_object(old):
    assert old["names"] == {name: getattr(sdelib, name) for name in old["names"]}
    assert type(old["warning"]) is sdelib.DivergenceWarning


def test_kept_noise_from_release_6d107c4_replays_its_random_starts():
    run = pickle.loads((Path(__file__).parent / "data" / "released_6d107c4_noise.pickle").read_bytes())
    sde = sdelib.SDE(scipy.stats.uniform(0, 2), F=lambda x: -x, g=lambda x: 0.3)
    np.testing.assert_allclose(sdelib.solve(sde, run.scheme, dW=run.dW).final, run.final, rtol=1e-12)
    assert run.not_exited == ()
