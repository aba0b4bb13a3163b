"""The level sampler behind every estimator: "give me n samples of this difference"."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from .._engine.noise import PseudoRandom, QuasiRandom, Source, stream_key
from .._engine.run import Grid, Runner, audit_job, make_job, observer_of, states
from .._engine.step import Problem
from .._schemes.scheme import Scheme
from .error_bars import ErrorBars
from .levels import SampledLevel

MAX_COST = 1e10
AUDIT_GROWTH = 256
"""The audit is repeated when a run has grown by this factor."""
EXIT_PATHS = 128
"""So many times a pilot's paths give the share that has not left to within a percent."""


class Sampler:
    """Makes levels, each with a stream of its own, and samples them within a budget."""

    def __init__(self, problem: Problem, seed: int, runner: Runner, budget: float, quasi: bool = False) -> None:
        self.problem, self.seed, self.runner, self.budget = problem, seed, runner, budget
        self.cost = self._audited = self._scouting = 0
        self.patience = 0
        """The path-steps for which the first audit may wait, and so see a finer grid. Whoever sets it must `finish`."""
        self._unaudited = list[SampledLevel]()
        self._streams = self._checks = 0
        self.entries = len(problem.mesh.observed) * math.prod(problem.phi.shape) if problem.phi else 1
        self.quasi = quasi
        """Whether levels take Sobol points."""
        self.error_bars = ErrorBars(problem, runner, PseudoRandom(stream_key(seed, 0, 0)), self._afford_scouts)

    @property
    def remaining(self) -> float:
        return self.budget - self.cost - self._scouting

    def _afford_scouts(self, cost: int) -> bool:
        """Count the cost of scouts, if the budget has it. They are part of no estimate, so not of its `cost`."""
        self._scouting += cost * (affordable := cost <= self.remaining)
        return affordable

    def aside(self) -> Self:
        """A sampler for a check. It has what is left of the budget, streams of its own, and a cost of its own."""
        other = copy.copy(self)
        other.budget, other.cost, other._scouting = self.remaining, 0, 0
        return other

    def spend(self, cost: int) -> bool:
        """Count path-steps taken outside any level, if the budget has them."""
        if affordable := cost <= self.remaining:
            self.cost += cost
        return affordable

    def level(self, *grids: Grid, checking: bool = False, antithetic: bool = False) -> SampledLevel:
        """E phi(first grid), minus E phi(second grid) along the same Brownian paths if there is one.

        An `antithetic` level samples one grid by pairs of paths with opposite noise. If the problem has no phi, the
        sample is the squared distance at T between the two grids.
        """
        run = grids * 2 if antithetic else grids
        observer = observer_of(self.problem, self.problem.phi, len(run), antithetic)
        job = replace(
            make_job(self.problem, *run, source=self._stream(checking)), observer=observer, antithetic=antithetic
        )
        self.runner.admit(job)
        return SampledLevel(grids, job, self.entries)

    def _stream(self, checking: bool = False) -> Source:
        """A new one. Those for `checking` are pseudo-random, and leave the others as they would be without them."""
        if checking:
            self._checks += 1
            return PseudoRandom(stream_key(self.seed, 0, self._checks))
        self._streams += 1
        key = stream_key(self.seed, self._streams)
        averages = any(quantity.kind == "integral" for quantity in self.problem.tracked)
        return QuasiRandom(key, principal=averages) if self.quasi else PseudoRandom(key)

    def differences(self, scheme: Scheme, ladder: list[int]) -> list[SampledLevel]:
        return [self.level((scheme, fine), (scheme, coarse)) for coarse, fine in pairwise(ladder)]

    def telescope(self, scheme: Scheme, ladder: list[int]) -> list[SampledLevel]:
        """Levels that add up to E phi on the last grid of the ladder."""
        return [self.level((scheme, ladder[0])), *self.differences(scheme, ladder)]

    def draw(self, targets: Mapping[SampledLevel, int], among: Iterable[SampledLevel] | None = None) -> bool:
        """Bring levels up to these numbers of samples. If the budget is too small, go part way and say no.

        Then the error bars of the levels `among` are judged together: by default, those of the targets.
        """
        extra = {level: n - level.n for level, n in targets.items() if n > level.n}
        wanted = sum(n * level.cost for level, n in extra.items())
        if not (affordable := wanted <= self.remaining):
            extra = {level: int(n * self.remaining / wanted) for level, n in extra.items()}
            # One sample has no variance, and part of a Sobol net is no better than the net before it.
            extra = {level: n for level, n in extra.items() if n and level.n + n > 1 and level.replicates == 1}
        order = sorted(extra, key=lambda level: -level.cost)  # The dearest first, so that the workers finish together.
        self.runner.expect(sum(n * level.cost for level, n in extra.items()))
        for place, part in self.runner.tallies([(t.job, range(t.n, t.n + extra[t])) for t in order]):
            if not self.spend(part.cost):  # Substeps cannot be foreseen.
                self.cost = int(self.budget) - self._scouting
                affordable = False
                break
            order[place].tally += part
            self.runner.advance(part.cost)
        for level in extra:
            level.summarise()
        self._unaudited = [level for level in extra if level.n] or self._unaudited
        if self.cost > max(AUDIT_GROWTH * self._audited, self.patience):
            self._audit(self._unaudited)
        self.error_bars.judge(targets if among is None else among)
        return affordable

    def not_exited(self, level: SampledLevel) -> tuple[float, ...]:
        """For each exit time, the share of some paths on the level's first grid that never leave; outside `cost`."""
        if not self.problem.exits:
            return ()
        job = make_job(self.problem, level.grids[0], source=self._stream(checking=True))
        paths = EXIT_PATHS * self.problem.pilot_paths
        paths = int(np.clip(min(self.remaining, max(self.cost / 4, EXIT_PATHS * paths)) / job.likely_cost, 1, paths))
        return self.problem.not_exited(self.runner.here(partial(states, job, range(paths), job.steps))[:, -1])

    def finish(self) -> None:
        """Audit a run that has ended within its `patience`."""
        if not self._audited:
            self._audit(self._unaudited)

    def _audit(self, levels: list[SampledLevel]) -> None:
        """Audit the functions on the finest grid that adds little to the cost so far. It is repeated as a run grows."""
        allowance = max(2**16 // self.problem.d * self.problem.compiled, self.cost // 32)
        cheap = [level for level in levels if 32 * level.cost <= allowance * level.replicates]
        if level := max(cheap, key=lambda t: t.steps, default=min(levels, key=lambda t: t.cost, default=None)):
            most = max(32, 2**10 // self.problem.d)
            paths = np.clip(allowance // level.cost, self.problem.pilot_paths, most)
            audit_job(self.problem, level.job, min(int(paths), level.n), self.runner.here)
            self._audited = self.cost
