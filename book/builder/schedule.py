"""Executes many runs on all cores, and keeps each result until something that it depends on changes."""

from __future__ import annotations

import itertools
import os
import threading
import time
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path

from ..kit.stores import ROOT
from .execute import execute, write
from .manifest import Run, code_digest, digest


def execute_all(runs: list[Run], folder: Path) -> None:
    """Side by side, since a page often uses only one core. Then the timed pages, one at a time; then the summaries."""
    for stale in set(folder.glob("data/*.json")) - {folder / "data" / f"{run.name}.json" for run in runs}:
        stale.unlink()
    code, numbers, stop = code_digest(), itertools.count(1), threading.Event()

    def make(run: Run) -> None:
        key, stamp, start = run.identity() + code, folder / f"{run.name}.key", time.perf_counter()
        if run.summary:
            key += digest(folder, *(f"data/{other.name}.json" for other in runs if not other.summary))
            key += digest(ROOT, "benchmarks/*.json")
        files = stamp, folder / f"{run.name}.ipynb", folder / "data" / f"{run.name}.json"
        if not (reused := all(file.exists() for file in files) and stamp.read_text(encoding="utf-8") == key):
            stamp.unlink(missing_ok=True)
            execute(run, folder, folder / "data", stop)
            write(stamp, key)
        outcome = "reused" if reused else f"{time.perf_counter() - start:.0f} s"
        print(f"[{next(numbers)}/{len(runs)}] {run.name} {outcome}\n", end="", flush=True)

    together = sorted((run for run in runs if not run.timed and not run.summary), key=lambda run: not run.long)
    alone = [[run] for run in runs if run.timed and not run.summary]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        try:
            for group in (together, *alone, [run for run in runs if run.summary]):
                busy = {pool.submit(make, run) for run in group}
                while busy:
                    done, busy = wait(busy, 0.2, FIRST_EXCEPTION)  # In short turns, for Ctrl-C on Windows.
                    for future in done:
                        future.result()
        finally:  # The first failure, or Ctrl-C, ends the other runs.
            stop.set()
            pool.shutdown(cancel_futures=True)
