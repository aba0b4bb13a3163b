import threading
import time
import warnings

import pytest

import sdelib
from sdelib import SDE, solve
from sdelib._estimators import solve as solving
from sdelib._safeguards.comparison import complaint

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def test_threads_leave_the_warning_filters_alone():
    def F(x):
        time.sleep(1e-3)
        return -x

    solve(SDE(1.0, F=F), "euler", steps=2)
    before = list(warnings.filters)
    threads = [threading.Thread(target=lambda: solve(SDE(1.0, F=F), "euler", steps=2)) for _ in range(8)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    assert warnings.filters == before


@pytest.mark.parametrize(
    "filters, silent",
    [
        ([], False),
        ([dict(action="ignore", category=sdelib.SdelibWarning)], True),
        ([dict(action="ignore", category=sdelib.DivergenceWarning)], False),
        ([dict(action="ignore", message="something else")], False),
        ([dict(action="ignore"), dict(action="always", message="At dt")], False),
    ],
)
def test_solve_skips_its_review_only_if_no_one_could_hear_of_it(filters, silent, monkeypatch):
    sde, reviews = sdelib.SDE(0.0, F=lambda x: 2 * (1000 - x)), []
    monkeypatch.setattr(solving, "complaint", lambda *given: reviews.append(given) or complaint(*given))
    with warnings.catch_warnings(record=True) as heard:
        warnings.resetwarnings()
        for options in filters:
            warnings.filterwarnings(**options)
        sdelib.solve(sde, "gbm_tamed", steps=16)
    assert len(heard) == len(reviews) == (not silent)
