"""Tamed exponential integrators and multilevel Monte Carlo for semilinear Itô equations."""

from ._diagnose import diagnose
from ._engine.step import Step
from ._exact import kolmogorov_expectation, scheme_expectation
from ._expectation import expectation
from ._plots import plot_style
from ._results import Diagnostics, Expectation, Level, Solution, WeakError
from ._schemes import SCHEMES, Scheme, get_scheme
from ._sde import SDE, cubic_sde
from ._solve import solve
from ._storage import load
from ._warnings import AccuracyWarning, ConvergenceWarning, DivergenceWarning, PerformanceWarning, SdelibWarning
from ._weak_error import weak_error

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
    "WeakError",
    "cubic_sde",
    "diagnose",
    "expectation",
    "get_scheme",
    "kolmogorov_expectation",
    "load",
    "plot_style",
    "scheme_expectation",
    "solve",
    "weak_error",
]
