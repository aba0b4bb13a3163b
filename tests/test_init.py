from truth import python


def test_import_compiles_nothing_and_loads_no_matplotlib():
    program = """
import sys, sdelib
print(sdelib._compiler.vectors.native._routine.cache_info().misses, "numba" in sys.modules, "matplotlib" in sys.modules)
"""
    assert python(program).stdout.split() == ["0", "False", "False"]
