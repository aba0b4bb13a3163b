import pytest
from truth import problem_of, square

import sdelib
from sdelib._engine.run import Runner
from sdelib._multilevel.ladder import Ladder
from sdelib._multilevel.sampler import Sampler


@pytest.fixture
def ladder():
    """Makes a ladder whose levels have had their first samples."""

    def make(sde, phi=square, scheme="euler", *, steps=4, levels=4, atol=0.0, rtol=0.01, budget=1e10, track=()):
        sampler = Sampler(problem_of(sde, phi, track), 1, runner, budget)
        run = Ladder(sampler, sdelib.SCHEMES[scheme], steps, atol, rtol, 0.8)
        run.start_at(steps)
        for _ in range(levels - 1):
            run.refine()
        return run

    with Runner(None, None, False) as runner:
        yield make
