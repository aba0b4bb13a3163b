"""Executes one run with papermill."""

from __future__ import annotations

import json
import logging
import os
import re
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from ..kit.stores import ROOT
from .cells import tagged
from .manifest import BuildError, Run

_LONGEST_FOLDER = 70
"""In bytes. A socket's whole path may have 103 on macOS and 107 on Linux."""
_BAR = re.compile(r"\r(?:[^\r\n]*path-steps[^\r\n]*?\] *| *(?=\r)|)")
"""What the library's progress bars write, and the blanks that wipe them."""


def write(path: Path, text: str) -> None:
    """Whole, or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def _papermill(run: Run, failed: Path, data: Path, stop: threading.Event | None) -> Any:
    """It works on a copy elsewhere, since it records its paths, and the locale may be unable to spell ours."""
    bars = not stop and sys.stderr.isatty()
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
        "SDELIB_BOOK_DATA": str(data),
        "SDELIB_PROGRESS": str(int(bars)),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "OPENBLAS_NUM_THREADS": "1",  # Its idle threads spin, on cores that other pages need.
    }

    class Kernel(AsyncKernelManager):
        """This interpreter, whatever other kernels are installed; on sockets in a private folder, and not on ports."""

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            if os.name == "posix":
                self.transport, self.ip = "ipc", f"{scratch}/kernel"
            await super().start_kernel(**options, env=environment, cwd=scratch if stop else None)
            if stop:
                process = vars(self.provisioner)["process"]
                threading.Thread(target=lambda: stop.wait() and process.kill(), daemon=True).start()

    options = dict(kernel_manager_class=Kernel, shutdown_kernel="immediate", request_save_on_cell_execute=False)
    options |= dict(extra_arguments=["--IPKernelApp.log_level=CRITICAL", "--ext=book.builder.figures"])
    options |= dict(progress_bar=not stop and not bars, stderr_file=sys.stderr if bars else None)
    short = os.name != "posix" or len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER
    with tempfile.TemporaryDirectory(dir=None if short else "/tmp", ignore_cleanup_errors=True) as scratch:
        write(draft := Path(scratch, "run.ipynb"), nbformat.writes(run.notebook()))
        try:
            return papermill.execute_notebook(draft, draft, run.parameters, kernel_name="python3", **options)
        except Exception:
            write(failed, draft.read_text(encoding="utf-8"))
            raise


def execute(run: Run, folder: Path, data: Path, stop: threading.Event | None = None) -> None:
    """Write data/<name>.json and <name>.ipynb in `folder`. A summary reads the other runs' results from `data`.

    A run of the book's fails if it warns, or once `stop` is set. One without `stop` is a reader's: it works in their
    folder, and shows its progress.
    """
    for chatty in ("papermill", "asyncio"):  # Each would repeat a failure that is reported below.
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    failed, start, page = folder / f"{run.name}.failed.ipynb", time.perf_counter(), f"{run.name} ({run.source.name})"
    try:
        notebook = _papermill(run, failed, data, stop)
    except papermill.PapermillExecutionError as error:
        where = f"{page} failed in cell In [{error.exec_count}]:\n\n{error.source}\n\n{error.ename}: {error.evalue}"
        raise BuildError(f"{where}\nThe traceback is in {failed}.") from None
    except RuntimeError as error:
        raise BuildError(f"{page} lost its kernel: {error}. See {failed}.") from None
    record: dict[str, Any] = {"notebook": run.source.stem, "parameters": run.parameters, "quick": run.quick}
    record |= {"seconds": time.perf_counter() - start, "data": {}}
    outputs = [(cell, output) for cell in notebook.cells for output in cell.get("outputs", [])]
    for cell, output in outputs:
        record["data"] |= output.get("metadata", {}).pop("sdelib", {})
        if output.get("name") == "stderr":
            if stop:
                raise BuildError(f"{page} warned in cell In [{cell.execution_count}]:\n{output.text}")
            output.text = _BAR.sub("", output.text)
            if not output.text.strip():
                cell.outputs.remove(output)
    write(folder / "data" / f"{run.name}.json", json.dumps(record, allow_nan=False) + "\n")
    write(folder / f"{run.name}.ipynb", nbformat.writes(_tidy(notebook, run)) + "\n")
    failed.unlink(missing_ok=True)


def _tidy(notebook: Any, run: Run) -> Any:
    """Without papermill's paths and times, and with the run's values in the one parameters cell."""

    def assigned(line: re.Match[str]) -> str:
        return f"{line[1]} = {run.parameters[line[1]]!r}{line[2] or ''}" if line[1] in run.parameters else line[0]

    notebook.cells = [cell for cell in notebook.cells if not tagged(cell, "injected-parameters")]
    for cell in notebook.cells:
        if tagged(cell, "parameters"):
            cell.source = re.sub(r"(?m)^(\w+)(?::.*?)? = .*?(  # .*)?$(?:\n[ \])].*)*", assigned, cell.source)
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
    notebook.metadata = {key: notebook.metadata[key] for key in ("kernelspec", "language_info")}
    return nbformat.from_dict(notebook)
