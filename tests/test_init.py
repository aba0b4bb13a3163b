from truth import python


def test_import_compiles_nothing_and_loads_no_matplotlib():
    program = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import sdelib
print(len(compiled.buffer), sdelib._compiler.vectors.native._routine.cache_info().misses, "matplotlib" in sys.modules)
"""
    assert python(program).stdout.split() == ["0", "0", "False"]
