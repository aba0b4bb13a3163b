"""Runs the whole benchmark and saves what the book's performance page shows."""

import datetime
import json
import platform
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding

from . import accuracy, scaling, speed
from .workloads import CORES, STEPS

PACKAGES = ("numpy", "scipy", "numba", "jax", "diffrax", "pyito", "sdeint")

results = {
    "date": datetime.date.today().isoformat(),
    "hardware": f"{CORES} cores of {platform.machine()} ({llvmlite.binding.get_host_cpu_name()}), {platform.system()}",
    "versions": {"python": platform.python_version()} | {name: version(name) for name in PACKAGES},
    "steps": STEPS,
    "scaling": scaling.measure(),
    "speed": speed.measure(),
    "accuracy": accuracy.measure(),
}
Path(__file__).with_name("results.json").write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
