import os

import pytest
from truth import python

FORK_DURING = """
import multiprocessing, threading, time
import sdelib
from sdelib._compiler.vectors.native import building
from sdelib._engine.step import Problem

def solve():
    assert sdelib.solve(sdelib.cubic_sde(2), steps=8).scheme == "gbm_etd"

def hold(lock, seconds):
    with lock:
        held.set()
        time.sleep(seconds)

held = threading.Event()
threading.Thread(target=hold, args=({lock}), daemon=True).start()
held.wait()
child = multiprocessing.get_context("fork").Process(target=solve, daemon=True)
child.start()
child.join(60)
print(child.exitcode)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(
    "lock",
    ["building, 0.5", "sdelib._machine._turn, 99", "getattr(Problem.A, 'lock', threading.Lock()), 99"],
    ids=["compiling", "linear algebra", "a cached property"],
)
def test_a_child_works_whatever_another_thread_was_doing(lock):
    assert python(FORK_DURING.format(lock=lock)).stdout.strip() == "0"
