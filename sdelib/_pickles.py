"""Keeps pickled results loadable.

A pickle names each class by its module. The first releases kept all results in `_results` itself, and later ones in
modules of their own, which must therefore keep these names. New pickles name `sdelib`, so they bind no module.
"""

from . import _results
from ._results.diagnostics import Diagnostics
from ._results.expectation import Expectation
from ._results.level import Level
from ._results.solution import Solution
from ._results.strong_error import StrongError
from ._results.weak_error import WeakError

for _result in (Diagnostics, Expectation, Level, Solution, StrongError, WeakError):
    setattr(_results, _result.__name__, _result)
    _result.__module__ = "sdelib"
