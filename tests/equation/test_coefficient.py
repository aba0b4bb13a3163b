import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import sdelib


@pytest.mark.skipif(sys.version_info < (3, 14), reason="before 3.14, such a function cannot be defined")
def test_annotations_are_never_evaluated():
    def F(x: NotImported) -> NotImported:  # noqa: F821
        return -x

    def phi(x: NotImported) -> NotImported:  # noqa: F821
        return x[0]

    assert sdelib.expectation(sdelib.SDE(1.0, F=F), phi).value == pytest.approx(0.36788, rel=0.01)
    with ThreadPoolExecutor(1) as pool:  # In Python, a function is pickled for any executor.
        assert sdelib.solve(sdelib.SDE(1.0, F=F), "euler", steps=2, executor=pool, compile=False).final == 0.25
    assert F.__annotate__
