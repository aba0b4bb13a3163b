"""Marches blocks of paths.

An `ItoForm` and a phi enter a `Model`, which describes any `Job` on one `Grid` or two. A `Runner` shares a job's paths
among the workers. They leave as `states`, as a `tally` of their moments, or through `fill` and `increments` as the
arrays that `solve` returns. `Slot` names the parts of a `Tally`. `audit_job` holds compiled code to Python's answers.
`pulses` and `refinement_for_spikes` say what a model's steps could pass over.
"""

from .audit import audit_job
from .features import pulses, refinement_for_spikes
from .job import Job
from .launch import states, tally
from .model import Grid, Model
from .moments import Tally
from .paths import fill, increments
from .runner import Runner
from .watchers import Slot

__all__ = [
    "Grid",
    "Job",
    "Model",
    "Runner",
    "Slot",
    "Tally",
    "audit_job",
    "fill",
    "increments",
    "pulses",
    "refinement_for_spikes",
    "states",
    "tally",
]
