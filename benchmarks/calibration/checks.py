"""The library's checks, and a way to watch one or to switch it off."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from sdelib._multilevel.error_bars import ErrorBars, Tail, tail_of
from sdelib._safeguards import comparison, doubts, orders, pilots, search
from sdelib._safeguards.verification import Verification


class Check(NamedTuple):
    function: Callable[..., Any]
    nothing_found: Callable[..., Any] = lambda *arguments: None


CHECKS = {
    "Room for unmet paths": Check(ErrorBars._unmet, lambda self, level, *sizes: 0 * level.unmet),
    "Scouts": Check(
        ErrorBars.scouts, lambda self, level: Tail(tail_of(level).pareto, *[0 * tail_of(level).pareto] * 4)
    ),
    "The search for rare paths": Check(search.search, lambda *arguments: {}),
    "Warnings after the search": Check(search.caveats, lambda *arguments: []),
    "A hopeless tail": Check(search.hopeless),
    "A value lost in noise": Check(search.lost_in_noise, lambda *arguments: np.zeros(1, bool)),
    "Paths diverged": Check(doubts.paths_diverged),
    "Too many substeps": Check(doubts.too_many_substeps),
    "Paths run wild": Check(doubts.paths_run_wild),
    "Tails differ": Check(doubts.tails_differ),
    "Coarse levels are wasteful": Check(doubts.coarse_levels_wasteful),
    "Finer grids disagree": Check(doubts.finer_grids_disagree),
    "A fast scale matters": Check(Verification.fast_scale_matters),
    "No ground to extrapolate": Check(Verification.cannot_extrapolate, lambda *arguments: np.zeros(1, bool)),
    "Paths change abruptly": Check(Verification.abrupt),
    "Errors are rounding": Check(orders.all_rounding, lambda *arguments: False),
    "A witness hides a bias": Check(doubts.bias_is_hidden),
    "A branch that no path takes": Check(search.untaken_branch),
    "A narrow feature": Check(pilots.steps_for_spikes, lambda *arguments: 0),
    "Finer steps change the paths": Check(comparison.harm_to),
}


@contextlib.contextmanager
def replaced(function: Callable[..., Any], stand_in: Callable[..., Any]) -> Iterator[None]:
    """Wherever one of the library's modules holds it: as a global, as a method, or in a list."""
    with contextlib.ExitStack() as stack:
        modules = [module for name, module in sys.modules.items() if name.startswith("sdelib.")]
        classes = {value for module in modules for value in vars(module).values() if isinstance(value, type)}
        for owner in [*modules, *classes]:
            for name, value in list(vars(owner).items()):
                if value is function:
                    stack.enter_context(mock.patch.object(owner, name, stand_in))
                elif isinstance(value, list) and any(item is function for item in value):
                    changed = [stand_in if item is function else item for item in value]
                    stack.enter_context(mock.patch.object(owner, name, changed))
        yield


@contextlib.contextmanager
def watching() -> Iterator[set[str]]:
    """Gathers the names of the checks that find something. A run is the same without any other."""
    found: set[str] = set()

    def watched(name: str, check: Check) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            result = check.function(*arguments)
            if result.any() if isinstance(result, np.ndarray) else result:
                found.add(name)
            return result

        return run

    with contextlib.ExitStack() as stack:
        for name, check in CHECKS.items():
            stack.enter_context(replaced(check.function, watched(name, check)))
        yield found
