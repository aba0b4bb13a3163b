"""The level sampler behind every estimator: "give me n samples of this difference"."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._engine.audit import audit_walk
from .._engine.extremes import merge
from .._engine.model import Grid, Model
from .._engine.moments import Moments
from .._engine.noise import PseudoRandom, stream_key
from .._engine.quasi import QuasiRandom
from .._engine.runner import Runner, share_replicates, split
from .._engine.watchers import squared_distance
from .._schemes.scheme import Scheme
from .error_bars import ErrorBars
from .terms import Term

MAX_COST = 1e10


class Sampler:
    """Makes terms, each with a stream of its own, and samples them within a budget."""

    def __init__(self, model: Model, seed: int, runner: Runner, budget: float, quasi: bool = False) -> None:
        self.model, self.seed, self.runner, self.budget = model, seed, runner, budget
        self.cost = self._audited = self._scouting = 0
        self.observer, self._streams, self._checks = model.observer() if model.phi else None, 0, 0
        self.entries = len(model.mesh.stops) * math.prod(model.phi.shape) if model.phi else 1
        self.quasi = quasi
        self.error_bars = ErrorBars(model, runner, PseudoRandom(stream_key(seed, 0, 0)), self._afford_scouts)

    @property
    def remaining(self) -> float:
        return self.budget - self.cost - self._scouting

    def _afford_scouts(self, cost: int) -> bool:
        """They are part of no estimate, so not of its `cost`. The budget bounds them all the same."""
        self._scouting += cost * (affordable := cost <= self.remaining)
        return affordable

    def spend(self, cost: int) -> bool:
        """Count path-steps taken outside any term, if the budget has them."""
        if affordable := cost <= self.remaining:
            self.cost += cost
        return affordable

    def term(self, *grids: Grid, checking: bool = False) -> Term:
        """E phi(first grid), minus E phi(second grid) along the same Brownian paths if there is one.

        Terms for `checking` are pseudo-random, and leave the streams of the others as they would be without them.
        """
        if checking:
            self._checks += 1
            source: Any = PseudoRandom(stream_key(self.seed, 0, self._checks))
        else:
            self._streams += 1
            source = (QuasiRandom if self.quasi else PseudoRandom)(stream_key(self.seed, self._streams))
        term = Term(grids, self.model.walk(*grids, source=source, observer=self.observer), self.entries)
        self.runner.admit(term.walk)
        return term

    def antithetic(self, grid: Grid) -> Term:
        """E phi(grid), from pairs of paths with opposite noise."""
        pair = self.term(grid, grid)
        return Term((grid,), replace(pair.walk, mirrored=True), self.entries)

    def distance(self, fine: Grid, coarse: Grid) -> Term:
        """The mean squared distance at T between paths on two grids."""
        pair = self.term(fine, coarse)
        return Term(pair.grids, replace(pair.walk, gauge=partial(squared_distance, self.model.box)), 1)

    def differences(self, scheme: Scheme, ladder: list[int]) -> list[Term]:
        return [self.term((scheme, fine), (scheme, coarse)) for coarse, fine in pairwise(ladder)]

    def telescope(self, scheme: Scheme, ladder: list[int]) -> list[Term]:
        """Terms that add up to E phi on the last grid of the ladder."""
        return [self.term((scheme, ladder[0])), *self.differences(scheme, ladder)]

    def draw(self, targets: Mapping[Term, int], among: Iterable[Term] | None = None) -> bool:
        """Bring terms up to these numbers of samples. If the budget is too small, go part way and say no.

        Then the error bars of the terms `among` are judged together: by default, those of the targets.
        """
        extra = {term: n - term.n for term, n in targets.items() if n > term.n}
        wanted = sum(n * term.cost for term, n in extra.items())
        if not (affordable := wanted <= self.remaining):
            extra = {term: int(n * self.remaining / wanted) for term, n in extra.items()}
            # One sample has no variance, and part of a Sobol net is no better than the net before it.
            extra = {term: n for term, n in extra.items() if n and term.n + n > 1 and term.replicates == 1}
        # The dearest tasks go first, so that the workers finish together.
        ranges = [(t, range(t.n, t.n + extra[t])) for t in sorted(extra, key=lambda t: -t.cost)]

        def parts() -> Iterable[tuple[Term, range, list[range]]]:
            return (
                (term, part, share_replicates(term.walk, part))
                for term, paths in ranges
                for part in split(term.walk, paths)
            )

        self.runner.expect(sum(n * term.cost for term, n in extra.items()))
        results = self.runner.map(
            partial(term.walk.moments, part, share) for term, part, shares in parts() for share in shares
        )
        for term, part, shares in parts():
            tallies = [next(results) for _ in shares]
            cost = len(part) * term.walk.cost * term.replicates + sum(tally.substeps for tally in tallies)
            if not self.spend(cost):  # Substeps cannot be foreseen.
                self.cost, affordable = int(self.budget) - self._scouting, False
                break
            term.extremes = term.extremes if term.n else np.full_like(tallies[0].extremes, -np.inf)
            for tally in tallies:
                merge(term.extremes, tally.extremes)
            term.by_replicate += Moments(len(part), np.concatenate([tally.table for tally in tallies], axis=1))
            term.spent += cost
            self.runner.advance(cost)
        for term in extra:
            term.summarise()
        if self.cost > 256 * self._audited:
            self._audit([term for term in extra if term.n])
        self.error_bars.judge(targets if among is None else among)
        return affordable

    def _audit(self, terms: list[Term]) -> None:
        """On the finest grid that adds little to the cost so far. It is repeated as a run grows."""
        allowance = max(2**16 // self.model.sde.d * self.model.compiled, self.cost // 32)
        cheap = [term for term in terms if 32 * term.cost <= allowance * term.replicates]
        if term := max(cheap, key=lambda t: t.steps, default=min(terms, key=lambda t: t.cost, default=None)):
            paths = np.clip(allowance // term.cost, self.model.pilot_paths, max(32, 2**10 // self.model.sde.d))
            audit_walk(self.model, term.walk, min(int(paths), term.n), self.runner.here)
            self._audited = self.cost
