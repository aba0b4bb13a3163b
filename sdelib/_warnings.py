"""The warnings that sdelib gives."""

import sys
import types
import warnings


class SdelibWarning(UserWarning):
    """The base of all of sdelib's warnings."""


class DivergenceWarning(SdelibWarning, RuntimeWarning):
    """Paths overflowed, blew up, left a coefficient's domain, or defeated Newton's method."""


class ConvergenceWarning(SdelibWarning):
    """The tolerance was not reached, or the error estimate is in doubt."""


class AccuracyWarning(SdelibWarning):
    """Finer steps would change the paths of a scheme or a reference, or the equation pushes through its bounds."""


class PerformanceWarning(SdelibWarning):
    """A function could not be compiled, and runs in Python."""


def warn(message: str, category: type[SdelibWarning]) -> None:
    """Warn at the caller's line outside sdelib."""
    frame: types.FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("sdelib."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def ignored(category: type[SdelibWarning]) -> bool:
    """Whether the filters are sure to drop every such warning, so that nothing need be done to find one."""
    if getattr(sys.flags, "context_aware_warnings", False):  # The filters in force are then out of sight.
        return False
    for action, message, kind, module, line in warnings.filters:
        if issubclass(category, kind) and (action != "ignore" or not (message or module or line)):
            return action == "ignore"
    return False
