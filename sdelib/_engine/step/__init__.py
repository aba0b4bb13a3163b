"""Makes a scheme's step into a program.

A `Problem` holds an equation's functions as one call has captured them, and knows where they are not smooth. That, a
scheme and its step sizes enter `step_program`, and leave as a `StepProgram`: from a state and a step's noise to the
next state. Substeps, Newton's method and what walls do to a state are all within it. Whatever is slow to find out
about a problem is `cached`.
"""

from .drift import frequency_of
from .features import jumps_between, may_have_features, pulses_in, refinement_for
from .linearise import Visited, rates
from .mesh import Mesh
from .problem import Problem, TrackedQuantity, cached
from .programs import StepProgram, step_program
