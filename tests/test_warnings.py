import threading
import time
import warnings

import pytest

from sdelib import SDE, solve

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
