"""Marches blocks of paths.

An `ItoForm` and a phi enter `make_problem` and `with_phi`. From that problem, `make_job` describes paths on one `Grid`
or two. A `Runner` shares a job's paths among the workers. They leave as `states`, as a `tally` of what an observer
makes of them, or through `fill` and `increments` as the arrays that `solve` returns. `audit_job` holds compiled code to
Python's answers. `pulses` and `refinement_for_spikes` say what a problem's steps could pass over.
"""

from .audit import audit_job
from .features import pulses, refinement_for_spikes
from .job import Job
from .launch import states, tally
from .making import Grid, first_step, lifetime, make_ending, make_job, make_problem, per_life, with_phi
from .moments import Moments, Tally
from .observers import Slot, drift_and_variance, observer_of
from .paths import fill, increments
from .runner import Runner
from .workers import Executor
