"""A Jupyter kernel that serves one notebook after another, so that imports and compiled code are paid for once."""

from __future__ import annotations

import contextlib
import os
import queue
import tempfile
import uuid
from pathlib import Path
from typing import Any

import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from .manifest import ROOT, BuildError

_LONGEST_FOLDER = 70
"""In bytes. A socket's whole path may have 103 on macOS and 107 on Linux."""


class _Manager(AsyncKernelManager):
    """nbclient, which papermill uses, opens a client for each notebook and leaves it open."""

    latest: Any = None

    def client(self, **options: Any) -> Any:
        self.hang_up()
        self.session.session = uuid.uuid4().hex  # The kernel addresses its replies by this.
        self.latest = super().client(**options)
        return self.latest

    def hang_up(self) -> None:
        if self.latest:
            self.latest.stop_channels()
        self.latest = None


class Kernel(contextlib.ExitStack):
    """A context manager, for use by one thread. Its pages read the other runs' results from `data`.

    With `bars`, the library shows its progress bars there.
    """

    def __init__(self, data: Path, bars: bool = False) -> None:
        super().__init__()
        # With no folders to search, "python3" is this interpreter, whatever other kernels are installed.
        self._manager = _Manager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        self._data, self._bars, self._killed = data, bars, False
        self._process: psutil.Process | None = None

    def options(self) -> dict[str, Any]:
        """For papermill. The notebook begins without the last one's variables, warning filters and figure style."""
        if not self._process:
            self._start()
        if self._killed:
            raise BuildError("The build was stopped.")
        return {"km": self._manager, "kernel_name": "python3", "on_notebook_start": self._begin}

    async def _begin(self, notebook: Any) -> None:
        client = self._manager.latest
        request = client.execute("from book.builder import session; session.begin()", silent=True)
        while await self._manager.is_alive():
            with contextlib.suppress(queue.Empty):
                reply = await client.get_shell_msg(timeout=0.5)
                if reply["parent_header"].get("msg_id") == request:
                    if error := reply["content"].get("evalue"):
                        raise BuildError(f"The kernel cannot start: {error}")
                    return

    def _start(self) -> None:
        if os.name == "posix":  # Sockets in a private folder, in place of open TCP ports.
            short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER
            self._manager.transport = "ipc"
            folder = self.enter_context(tempfile.TemporaryDirectory(dir=None if short else "/tmp"))
            self._manager.ip = f"{folder}/kernel"
        environment = os.environ | {
            "SDELIB_BOOK_DATA": str(self._data),
            "SDELIB_PROGRESS": os.environ.get("SDELIB_PROGRESS", "1") if self._bars else "0",
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "OPENBLAS_NUM_THREADS": "1",  # Its idle threads spin, on cores that other pages need.
        }
        quiet = ["--IPKernelApp.log_level=CRITICAL", "--HistoryManager.hist_file=:memory:"]
        run_sync(self._manager.start_kernel)(cwd=ROOT, env=environment, extra_arguments=quiet)
        self.callback(run_sync(self._manager.shutdown_kernel), now=True)
        self.callback(self._manager.hang_up)
        self._process = psutil.Process(vars(self._manager.provisioner)["pid"])

    def kill(self) -> None:
        """Any thread may call this. The notebook in progress then fails."""
        self._killed = True
        with contextlib.suppress(psutil.Error):
            for process in (*self._process.children(recursive=True), self._process) if self._process else ():
                process.kill()
