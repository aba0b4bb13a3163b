import numpy as np
import pytest

from sdelib._engine import linear
from sdelib._engine.step import cache


@pytest.fixture
def serve_by(monkeypatch):
    """Returns a function after which these kinds serve any matrix that is not diagonal, whatever they cost."""

    def choose(*kinds):
        monkeypatch.setattr(cache, "_recent", {})
        monkeypatch.setattr(linear, "KINDS", [linear.Blocks, *kinds])
        monkeypatch.setattr(linear.costs, "dense", lambda d, mirrored=False: np.inf)

    return choose
