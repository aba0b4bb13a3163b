"""Runs the whole benchmark and saves what the book's performance page shows."""

import platform
from importlib.metadata import version

from . import accuracy, along, asian, defaults, fields, first_call, one_path, scaling, speed, walls
from .calibration import study
from .workloads import STEPS, save

PACKAGES = ("numpy", "scipy", "numba", "drjit", "jax", "diffrax", "pyito", "sdeint")

if __name__ == "__main__":
    results = {
        "versions": {"python": platform.python_version()} | {name: version(name) for name in PACKAGES},
        "steps": STEPS,
        "scaling": scaling.measure(),
        "one_path": one_path.measure(),
        "speed": speed.measure(),
        "accuracy": accuracy.measure(),
    }
    save("results", results)
    defaults.main()
    along.main()
    first_call.main()
    asian.main()
    fields.main()
    walls.main()
    study.main()
    study.at_walls()
