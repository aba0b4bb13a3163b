"""Makes a scheme's step into a program.

An `ItoForm` enters `Dynamics`, which captures F and g for one call and finds where they are not smooth. That, a
scheme, its step sizes and any `TrackedQuantity` enter `step_program`, and leave as a `StepProgram`: from a state and a
step's noise to the next state. Substeps, Newton's method and what walls do to a state are all within it.
`noise_program` is the step that only passes its noise on, and `remembered` keeps what has been built for later calls.
"""

from .cache import remembered
from .dynamics import Dynamics
from .features import may_have_features, pulses_in, refinement_for
from .programs import StepProgram, noise_program, step_program
from .tracking import TrackedQuantity

__all__ = [
    "Dynamics",
    "StepProgram",
    "TrackedQuantity",
    "may_have_features",
    "noise_program",
    "pulses_in",
    "refinement_for",
    "remembered",
    "step_program",
]
