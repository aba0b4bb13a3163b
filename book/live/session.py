"""Runs a reader's cell, in the browser's Python. `page` is a module of worker.js, which passes output on."""

import contextlib
import io
import itertools
import linecache
import sys
import traceback
import warnings

import numpy as np
import page
from pyodide.code import eval_code

CELL = "your cell"
_OURS = "sdelib", "plain", "book"


class Stream(io.TextIOBase):
    def __init__(self, kind: str) -> None:
        self.kind = kind

    def write(self, text: str) -> int:
        page.post(self.kind, text)
        return len(text)


def _traceback(error: BaseException) -> str:
    """From the reader's own code on."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = itertools.dropwhile(lambda frame: frame.filename != CELL, report.stack)
    if isinstance(error, ModuleNotFoundError):  # Pyodide's own note advises an installation, which needs a network.
        report.__notes__ = ["The page has Python's standard library, NumPy and sdelib.plain."]
    return "".join(report.format())


def _execute(setup: str, code: str, task: str | None) -> tuple[str, str]:
    from book.kit import exercises

    names = {"__name__": "__main__"}
    exec(setup, names)
    if (value := eval_code(code, names, filename=CELL, dedent=False)) is not None:
        print(repr(value))
    if not task:
        return "done", ""
    if not callable(names.get(task)):
        return "failed", f"The cell defines no function {task}."
    try:
        return "passed", getattr(exercises, f"check_{task}")(names[task])
    except exercises.Wrong as fault:
        return "failed", str(fault)


def run(setup: str, code: str, task: str | None = None) -> tuple[str, str]:
    """Run `code` after `setup`, and then check the function `task`. Returns the kind of outcome, and its text.

    Each run has new names, new copies of our modules and NumPy's usual way to print, so it does not depend on others.
    """
    for name in [name for name in sys.modules if name.partition(".")[0] in _OURS]:
        del sys.modules[name]
    linecache.cache[CELL] = len(code), None, code.splitlines(keepends=True), CELL
    with contextlib.redirect_stdout(Stream("stdout")), contextlib.redirect_stderr(Stream("stderr")):
        try:
            with warnings.catch_warnings(), np.printoptions():
                return _execute(setup, code, task)
        except BaseException as error:
            return "error", _traceback(error)
