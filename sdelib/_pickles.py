"""Keeps pickles from earlier releases loadable.

A pickle names each class and function by the module that defined it. Importing this module makes those names
lead to where the definitions are now. Whoever moves a definition that a user's object can refer to adds it here.
"""

import sys
import types
from typing import Any

from ._equation import bounds, cubic, sde
from ._equation.coefficient import Coefficient
from ._estimators import diagnose, exact, expectation, solve, weak_error
from ._results import diagnostics, level, loading, plots, solution
from ._results.expectation import Expectation
from ._results.weak_error import WeakError
from ._schemes import formulas, lookup, orders, scheme, step

_STEPS = [known.step for known in formulas.SCHEMES.values()]
_ORDERS = [("_strang_order", orders.strang_order), ("_etd_order", orders.etd_order)]
_FORMERLY: dict[str, list[Any]] = {
    "_sde": [sde.SDE, cubic.cubic_sde],
    "_bounds": [bounds.Box],
    "_coefficient": [Coefficient],
    "_schemes": [scheme.Scheme, lookup.get_scheme, *_STEPS, *_ORDERS],
    "_engine.step": [step.Step],
    "_solve": [solve.solve],
    "_expectation": [expectation.expectation],
    "_weak_error": [weak_error.weak_error],
    "_diagnose": [diagnose.diagnose],
    "_exact": [exact.kolmogorov_expectation, exact.scheme_expectation],
    "_results": [level.Level, solution.Solution, Expectation, WeakError, diagnostics.Diagnostics],
    "_storage": [loading.load],
    "_plots": [plots.plot_style],
}
"""What each module held; as a pair, under its name there."""

for _name, _members in _FORMERLY.items():
    _module = sys.modules.setdefault(f"sdelib.{_name}", types.ModuleType(f"sdelib.{_name}"))
    vars(_module).update(member if isinstance(member, tuple) else (member.__name__, member) for member in _members)
