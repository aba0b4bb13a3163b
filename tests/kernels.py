"""Once this is imported, Jupyter's kernels listen on sockets in a private folder, and not on ports.

Jupyter finds five free ports and lets go of them, and the kernel binds them a second later. If another test has taken
one meanwhile, the kernel dies. `python kernels.py MODULE ...` is `python -m MODULE ...` without that race.
"""

import atexit
import os
import runpy
import shutil
import sys
import tempfile

from jupyter_client.manager import KernelManager

PYTHON_M = [sys.executable, __file__]
_on_ports = KernelManager.__init__


def _on_sockets(manager, **options):
    folder = tempfile.mkdtemp(dir="/tmp")  # $TMPDIR may be too long for a socket's path.
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    _on_ports(manager, **options, transport="ipc", ip=f"{folder}/kernel")


if os.name == "posix":
    KernelManager.__init__ = _on_sockets

if __name__ == "__main__":
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
