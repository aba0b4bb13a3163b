"""Runs tasks on threads or on an executor, and returns their results in order."""

import contextlib
import contextvars
import itertools
import os
import sys
import threading
import uuid
import weakref
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, Self, TypeVar

import cloudpickle
import numpy as np

from ... import _checks, _machine
from ..._compiler.vectors.native import Control, TooLong

Result = TypeVar("Result")
Task = Callable[[Control], Result]

BRIEF = 2**18
"""Component-steps that the calling thread takes itself. Waking another can cost a millisecond, about as much."""
_MOST_KEPT = 32
"""Programs whose closures it keeps. A ladder has about twenty."""
_TASKS_PER_SHIPMENT = 8

_flags: OrderedDict[str, np.ndarray] = OrderedDict()
"""The flags that stop the latest runs on an executor's worker."""
_flags_lock = threading.Lock()


def _flag(run: str) -> np.ndarray:
    with _flags_lock:
        while len(_flags) > 1024:
            _flags.popitem(last=False)
        return _flags.setdefault(run, np.zeros(1, np.int64))


def _stop(run: str) -> None:
    _flag(run)[0] = 1


def _result(future: Any) -> Any:
    """Wait for a future's result in short turns, because Windows hears Ctrl-C only between them."""
    while isinstance(future, Future) and not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.1)
    return future.result()


def _run_shipment(payload: bytes, run: str) -> list[object] | None:
    """Run pickled tasks on an executor's worker, and return their results; or None if the run was stopped."""
    stop = _flag(run)

    def work() -> list[object] | None:
        results = [task(Control(stop)) for task in cloudpickle.loads(payload) if not stop[0]]
        return None if stop[0] else results

    if threading.current_thread() is not threading.main_thread():
        return work()
    with ThreadPoolExecutor(1) as thread:  # The main thread of a pool's process must stay free to hear Ctrl-C.
        try:
            return _result(thread.submit(work))
        except KeyboardInterrupt:
            stop[0] = 1
            raise


class Executor(Protocol):
    """One of `concurrent.futures`, or a Dask client."""

    def submit(self, function: Callable[..., object], /, *arguments: object) -> Future[Any]: ...


class _Brief(threading.local):
    """Runs tasks on the calling thread, which hears no Ctrl-C meanwhile. It keeps their closures for the next ones."""

    def __init__(self) -> None:
        self.control = Control(bound=weakref.WeakKeyDictionary())

    def attempt(self, task: Task[Result], allowance: float = BRIEF) -> tuple[Result, float] | None:
        """The result and what is left of the `allowance`; or None if that is too small."""
        control = self.control
        control.stop[0], control.repeats[0], control.allowance, control.in_use = 0, 0, allowance, set()
        if control.bound and len(control.bound) > _MOST_KEPT:
            control.bound.clear()
        try:
            result = contextvars.Context().run(task, control)  # As on another thread, free of the caller's np.errstate.
        except TooLong:
            return None
        return None if control.stop[0] else (result, control.allowance)


_brief = _Brief()


def _watched() -> bool:
    """Whether someone sits at a terminal or a notebook. One that papermill runs would keep every frame of a bar."""
    if (setting := os.environ.get("SDELIB_PROGRESS")) in ("0", "1"):
        return setting == "1"
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if kernel := getattr(shell, "kernel", None):
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr is not None and sys.stderr.isatty()


class Workers:
    """Threads or an executor, as a context manager. Leaving it, as Ctrl-C does, stops the tasks within a few steps."""

    def __init__(self, workers: int | None, executor: Executor | None, progress: bool | None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures executor or a Dask Client, but is {executor!r}.")
        if workers is None or isinstance(workers, int) and workers == -1:
            workers = _machine.cores()
        self.workers = _checks.count("workers", workers)
        self.executor: Any = executor  # A Dask client has more than the protocol asks for.
        self._progress = _watched() if progress is None else progress
        self._stop = np.zeros(1, np.int64)
        self._name = uuid.uuid4().hex
        self._pending: deque[Any] = deque()

    def __enter__(self) -> Self:
        # Even one worker gets a thread: the main one must stay free to hear Ctrl-C.
        self._threads = ThreadPoolExecutor(self.workers, "sdelib")
        self._bar = None
        if self._progress:
            from tqdm import tqdm

            self._bar = tqdm(total=0, unit=" path-steps", unit_scale=True, delay=1, leave=False)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop[0] = 1
        for future in self._pending:
            future.cancel()
        if self._pending and self.executor is not None:
            _stop(self._name)
            if hasattr(self.executor, "nthreads"):  # Dask cannot cancel a task that has begun.
                with contextlib.suppress(Exception):
                    self.executor.run(_stop, self._name, on_error="ignore")
        self._threads.shutdown()
        if self._bar is not None:
            self._bar.close()

    def here(self, task: Task[Result]) -> Result:
        """Run one small task in this process."""
        return self._locally(task, Control(self._stop))

    def _locally(self, task: Task[Result], control: Control) -> Result:
        done = _brief.attempt(task)
        return done[0] if done else _result(self._threads.submit(task, control))

    def attempt(self, task: Task[Result]) -> Result | None:
        """Run a small task in this process, where the user's functions need not work. If it fails, return None."""
        control = Control()
        try:
            return self._locally(task, control)
        except Exception:
            return None
        finally:
            control.stop[0] = 1

    def expect(self, cost: int) -> None:
        if self._bar is not None:
            self._bar.total += cost

    def advance(self, cost: int) -> None:
        if self._bar is not None:
            self._bar.update(cost)

    def map(self, tasks: Iterable[Task[Result]], work: float = 0) -> Iterator[Result]:
        """Yield the results of the tasks in order. Only a few exist at a time, so memory does not grow with them.

        If their `work` is known to be more than `BRIEF`, all go to the workers at once.
        """
        tasks = iter(tasks)
        window = 8 * self.workers
        while self._pending:  # Left by a caller that had seen enough.
            self._pending.pop().cancel()
        allowance: float = BRIEF
        for task in tasks if self.executor is None and work <= BRIEF else ():
            if not (done := _brief.attempt(task, allowance)):
                tasks = itertools.chain([task], tasks)
                break
            result, allowance = done
            yield result
        if hasattr(self.executor, "nthreads"):
            window = max(window, 4 * sum(self.executor.nthreads().values()))
        errors: list[BaseException] = []

        def run(task: Task[Result]) -> list[Result]:
            control = Control(self._stop)
            try:
                return [task(control)]
            except BaseException as error:
                errors.append(error)
                self._stop[0] = 1
                raise

        while True:
            while len(self._pending) < window:
                batch = list(itertools.islice(tasks, 1 if self.executor is None else _TASKS_PER_SHIPMENT))
                if not batch:
                    break
                if self.executor is None:
                    self._pending.append(self._threads.submit(run, batch[0]))
                else:
                    self._pending.append(self.executor.submit(_run_shipment, cloudpickle.dumps(batch), self._name))
            if not self._pending:
                return
            results = _result(self._pending[0])
            self._pending.popleft()
            if results is None:  # Another task on that worker failed.
                failure = next(filter(None, (future.exception() for future in self._pending)), None)
                raise failure or RuntimeError("A worker of the executor stopped the run.")
            if self._stop[0]:  # Another task failed and cut this one short.
                self._threads.shutdown(cancel_futures=True)
                raise errors[0]
            yield from results
