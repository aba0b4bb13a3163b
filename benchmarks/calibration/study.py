"""Runs the study, and saves what the chapter "Are the tolerances honest?" shows."""

from __future__ import annotations

import multiprocessing
import os
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from ..workloads import save
from .checks import CHECKS, replaced, watching
from .hard import HARD
from .trials import AFAR, AT_WALLS, DRAWN, MISS, Score, summarise, trial

TUNING = {call: range(30) for call in DRAWN | AFAR} | {"hard": range(2 * len(HARD))}
"""The seeds on which rules are kept or dropped."""
UNSEEN = range(3_000_000, 3_000_400)
"""Those of the report. Once a rule has been changed for one of them, move on to others."""
UNSEEN_AT_WALLS = range(3_000_200, 3_000_300)
DEARER = 2
"""A factor in cost that is beyond the luck of a run."""

Trial = tuple[str, int]


def _watched(which: Trial) -> tuple[Score, set[str]]:
    with watching() as found:
        return trial(*which), found


def _without(name: str, which: Trial) -> Score:
    with replaced(*CHECKS[name]):
        return trial(*which)


def _each(function: Any, trials: list[Trial]) -> dict[Trial, Any]:
    """In new processes, so that nothing is remembered from a run with other checks."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each core has a process.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return dict(zip(trials, pool.map(function, trials)))


def report(calls: Iterable[str], seeds: range) -> dict[str, Any]:
    rows = {}
    for call in calls:
        scores = [score for score, _ in _each(_watched, [(call, seed) for seed in seeds]).values()]
        faults = [{"outcome": s.outcome} | s._asdict() for s in scores if s.outcome != "right"]
        rows[call] = summarise(scores) | {"faults": [{k: f[k] for k in ("seed", "outcome", "problem")} for f in faults]}
        print(call, rows[call], flush=True)
    return rows


def _loss(before: Score, after: Score) -> str | None:
    ranks = ["right", "warned", "told", "missed"]
    if ranks.index(after.outcome) > ranks.index(before.outcome):
        return "missed" if after.outcome == "missed" else "warned"
    return "dearer" if after.cost > DEARER * before.cost else None


def ablation() -> dict[str, Any]:
    """What is lost without each check: answers that turn silently wrong, that get a warning, or that cost far more."""
    rows: dict[str, dict[str, Any]] = {}
    usual = _each(_watched, [(call, seed) for call, seeds in TUNING.items() for seed in seeds])
    for name in CHECKS:
        scores = _each(partial(_without, name), [which for which, (_, found) in usual.items() if name in found])
        losses = [(kind, score) for which, score in scores.items() if (kind := _loss(usual[which][0], score))]
        counts = Counter(kind for kind, _ in losses)
        rows[name] = {"acted": len(scores)} | {kind: counts[kind] for kind in ("missed", "warned", "dearer")}
        rows[name]["examples"] = [problem for problem, _ in Counter(s.problem for _, s in losses).most_common(3)]
        print(name, rows[name], flush=True)
    return {"problems": len(usual), "dearer": DEARER, "checks": rows}


def main() -> None:
    calls = report(DRAWN | AFAR, UNSEEN)
    save("calibration", {"miss": MISS, "calls": calls, "ablation": ablation()})


def at_walls() -> None:
    """These take far longer each, so there are fewer, and they can be run by themselves."""
    save("calibration_walls", {"calls": report(AT_WALLS, UNSEEN_AT_WALLS)})
