import gc
import os
from pathlib import Path

import nbval.plugin
import pytest
from hypothesis import settings

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads spin, on cores that other tests need.
os.environ["SDELIB_PROGRESS"] = "0"
os.environ["SDELIB_BOOK_DATA"] = str(Path(__file__).parent / "notebooks" / "data")
os.environ.pop("MPLBACKEND", None)  # nbval's kernels must draw inline.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in getattr(item, "fixturenames", ()):
            item.add_marker("slow")


def pytest_collection_finish():
    gc.freeze()  # The collector would walk through all the imported modules, again and again.


class SharedKernel(nbval.plugin.RunningKernel):
    """One kernel serves all of nbval's notebooks, with the clean start that the build gives each.

    nbval compares no pictures, so drawing them is left to the build.
    """

    running = None

    @classmethod
    def fresh(cls, *arguments, **options):
        if not (cls.running and cls.running.is_alive()):
            cls.running = cls(*arguments, **options)
        start = cls.running.execute_cell_input("from book.builder import session; session.begin(pictures=False)")
        cls.running.await_reply(start, timeout=300)
        return cls.running

    def stop(self):
        pass


nbval.plugin.RunningKernel = SharedKernel.fresh


def pytest_sessionfinish():
    if SharedKernel.running:
        super(SharedKernel, SharedKernel.running).stop()
