"""Cuts a job into tasks for the workers, and joins what they return."""

import functools
import itertools
from collections.abc import Iterator, Sequence

from ..._machine import fits_in_memory
from .job import Job
from .launch import tally
from .moments import Tally
from .workers import BRIEF, Workers

_TASK_WORK, _TASK_PATHS, _TASK_RESULTS = 2**22, 2**16, 2**19
"""The most in a task: component-steps, which take a few milliseconds; paths; and numbers kept of them."""


class Runner(Workers):
    def admit(self, job: Job) -> None:
        """Refuse a job whose workspaces, one for each worker, would not fit."""
        steps = sum(step.workspace(job.lanes) for programs, _ in job.discretisations for step in set(programs))
        numbers = (job.noise.m + _recorded(job) * job.noise.source.replicates) * job.lanes
        fits_in_memory("The workspaces", float(steps + 16 * numbers) * self.workers, "Use fewer workers.")

    def tallies(self, requests: Sequence[tuple[Job, range]]) -> Iterator[tuple[int, Tally]]:
        """Run these paths of these jobs. For one part after another, yield its request's place and its tally."""

        parts, to_join = itertools.tee(
            (place, [functools.partial(tally, job, part, some) for some in self._replicates(job, part)])
            for place, (job, paths) in enumerate(requests)
            for part in split(job, paths)
        )
        results = self.map((task for _, tasks in parts for task in tasks), sum(_work(*request) for request in requests))
        for place, tasks in to_join:
            yield place, functools.reduce(Tally.beside, itertools.islice(results, len(tasks)))

    def _replicates(self, job: Job, paths: range) -> list[range]:
        """Cut the replicates into tasks, which changes no bit. Even one block in each can be long."""
        total = job.noise.source.replicates
        tasks = self.workers if self.executor is None else 4
        size = -(-total // tasks) if _work(job, paths) > BRIEF else total
        return [range(first, min(first + size, total)) for first in range(0, total, size)]


def _work(job: Job, paths: range) -> int:
    return job.noise.source.replicates * len(paths) * job.likely_cost * job.step_work


def _recorded(job: Job) -> int:
    """Numbers that a tally keeps of each path, until its task ends."""
    return len(job.mesh.observed) * job.observer.program.outputs if job.observer else 1


def split(job: Job, paths: range, most: int = _TASK_PATHS) -> Iterator[range]:
    """Cut `paths` into tasks. By default the cuts depend on the problem alone, and so does the order of any sum."""
    size = min(_TASK_WORK // (job.likely_cost * job.step_work), _TASK_RESULTS // _recorded(job), most)
    size = max(1, size // job.noise.source.replicates // job.lanes) * job.lanes
    for start in range(paths.start // size * size, paths.stop, size):
        yield range(max(start, paths.start), min(start + size, paths.stop))
