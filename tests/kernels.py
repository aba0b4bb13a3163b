"""Once this is imported, Jupyter's kernels listen on sockets in a private folder, and not on ports.

Jupyter finds five free ports and lets go of them, and the kernel binds them a second later. If another test has taken
one meanwhile, the kernel dies. `python kernels.py MODULE ...` is `python -m MODULE ...` without that race.
"""

import atexit
import functools
import os
import runpy
import shutil
import sys
import tempfile

from jupyter_client.manager import KernelManager

PYTHON_M = [sys.executable, __file__]
_initialise = KernelManager.__init__


@functools.wraps(_initialise)
def _on_sockets(manager, **options):
    folder = tempfile.mkdtemp(dir="/tmp")  # $TMPDIR may be too long for a socket's path.
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    _initialise(manager, **options, transport="ipc", ip=f"{folder}/kernel")


if os.name == "posix" and not hasattr(_initialise, "__wrapped__"):  # The search for doctests imports this again.
    KernelManager.__init__ = _on_sockets

if __name__ == "__main__":
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
