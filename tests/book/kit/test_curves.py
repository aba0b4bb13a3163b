import numpy as np
import pytest
from truth import square

import sdelib
from book.kit import curves, page
from book.kit.summaries import constant, summary


def test_the_table_gives_the_drawn_order_the_reference_step_and_a_constant_that_allows_for_it(monkeypatch):
    monkeypatch.setattr(page, "say", (said := []).append)
    sde = sdelib.SDE(1.0, A=-1.0)
    near, two = (
        sdelib.weak_error(sde, square, "euler", steps=steps, reference_steps=1024, rng=1)
        for steps in ([128, 256, 512], [256, 512])
    )
    curves.order_table({"(a)": summary([near, two])}, judged=False)
    first, second = (line for line in said[0].split("\n") if "euler" in line)
    assert f"| 1/1,024 | {near.order:.4f}" in first and "| undecided |" in second
    assert constant(summary(near)) == pytest.approx(np.exp(-2), rel=0.002) and np.isnan(summary(two)["order"][0])
