"""Tamed exponential integrators and multilevel Monte Carlo for semilinear SDEs."""

from . import _forking as _forking
from . import _pickles as _pickles
from ._equation.cubic import cubic_sde
from ._equation.sde import SDE
from ._equation.tracked import Tracked, exit_time, integral, maximum, minimum
from ._estimators.diagnose import diagnose
from ._estimators.exact import kolmogorov_expectation, scheme_expectation
from ._estimators.expectation import expectation
from ._estimators.solve import solve
from ._estimators.stability import mean_square_growth
from ._estimators.strong_error import strong_error
from ._estimators.weak_error import weak_error
from ._results.diagnostics import Diagnostics
from ._results.expectation import Expectation
from ._results.level import Level
from ._results.loading import load
from ._results.plots import plot_style
from ._results.solution import Solution
from ._results.strong_error import StrongError
from ._results.weak_error import WeakError, plot_weak_errors
from ._schemes.formulas import SCHEMES
from ._schemes.lookup import get_scheme
from ._schemes.scheme import Scheme
from ._schemes.step import Step
from ._warnings import AccuracyWarning, ConvergenceWarning, DivergenceWarning, PerformanceWarning, SdelibWarning

__version__ = "0.1.0"

__all__ = [
    "SCHEMES",
    "SDE",
    "AccuracyWarning",
    "ConvergenceWarning",
    "Diagnostics",
    "DivergenceWarning",
    "Expectation",
    "Level",
    "PerformanceWarning",
    "Scheme",
    "SdelibWarning",
    "Solution",
    "Step",
    "StrongError",
    "Tracked",
    "WeakError",
    "cubic_sde",
    "diagnose",
    "exit_time",
    "expectation",
    "get_scheme",
    "integral",
    "kolmogorov_expectation",
    "load",
    "maximum",
    "mean_square_growth",
    "minimum",
    "plot_style",
    "plot_weak_errors",
    "scheme_expectation",
    "solve",
    "strong_error",
    "weak_error",
]
