"""Reads a notebook's parameters, whoever has set them: papermill, the book's builder or a reader in Jupyter.

The notebook's cell of parameters declares them, and the type of each default says how to read its value. A few names
mean the same in every notebook, and have a stricter reader here.
"""

from __future__ import annotations

import ast
import contextlib
import re
import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from IPython.core.getipython import get_ipython

import sdelib

from .expressions import check_expression
from .own import is_own, own_equation, own_phi, own_scheme, own_schemes
from .spelling import Reader, a_number, entries, like, meant, numbers, one_of, one_text, optional, suggestion
from .stores import NOTEBOOKS

_INJECTED = "# Parameters\n"
"""How the cell begins that papermill adds."""


class ParameterError(ValueError):
    pass


def _scheme(value: Any) -> str:
    text = one_text(value)
    try:
        scheme = own_scheme(text)
    except ValueError as error:
        raise ValueError(
            f"{error}".rstrip(".") + ". One of your own is named module:name" * (":" not in text)
        ) from None
    return text if ":" in text else scheme.name


def _schemes(value: Any) -> list[str]:
    """A space ends a name, unless all that stands between two commas is one, as "tamed Euler" is."""
    names: list[str] = []
    for part in map(one_text, entries(value, ",")):
        whole = meant(part.partition("(")[0], sdelib.SCHEMES) and not re.search(r"\)\s", part)
        names += [part] if whole else re.findall(r"[^\s(]+(?:\s*\(.*?(?:\)|$))?", part)
    return list(map(_scheme, names))


def _ladder(value: Any) -> list[int]:
    steps = numbers(1, 2**24, whole=True)(value)
    if len(steps) < 2 or any(fine % coarse for coarse, fine in pairwise(steps)):
        raise ValueError("it needs two or more entries, each a multiple of the one before, as in [16, 32, 64]")
    return steps


def _address(value: Any) -> str:
    if not re.fullmatch(r"(\w+://)?[\w.:\[\]-]+:\d+", text := one_text(value)):
        raise ValueError("it must be an address such as tcp://127.0.0.1:8786")
    return text


def _all_different(reader: Reader) -> Reader:
    def read(value: Any) -> list[Any]:
        if not (found := reader(value)) or len(set(found)) < len(found):
            raise ValueError("it needs at least one value, and no value twice")
        return found

    return read


_SHARED: dict[str, Reader] = {
    "d": a_number(1, 1000, whole=True),
    "dimensions": _all_different(numbers(1, 1000, whole=True)),
    **dict.fromkeys(("beta1", "beta2"), a_number(-10, 10)),
    "noise": one_of("diagonal", "scalar"),
    "schemes": _all_different(_schemes),
    "estimator": one_of("trad", "mlmc", "mlmcl0", "mlmcsr"),
    "reference": _scheme,
    "exact": a_number(),
    "steps": _all_different(_ladder),
    "reference_steps": a_number(1, 2**24, whole=True),
    "rtol": a_number(1e-7, 0.5),
    "paths": a_number(32, 10**8, whole=True),
    "repeats": a_number(1, 10**5, whole=True),
    "max_cost": a_number(1, 10**14),
    "seed": a_number(0, 2**128, whole=True),
    "scheduler": _address,
    "out": one_text,
}


@contextlib.contextmanager
def _reading(name: str, value: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        shown = "empty" if value is None else repr(str(value).strip())
        raise ParameterError(f"{name} cannot be {shown}: {str(error).rstrip('.')}.") from None


def declared(source: str) -> dict[str, Any]:
    """What a cell assigns. A value that is computed stands as an ellipsis."""
    found = {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                found[name] = ...
                with contextlib.suppress(ValueError):
                    found[name] = ast.literal_eval(value)
    return found


def resolve(defaults: dict[str, Any], *given: dict[str, Any]) -> dict[str, Any]:
    """All the parameters, converted and checked. Of two values for one, however it is spelt, the later counts."""
    if str(NOTEBOOKS) not in sys.path:
        sys.path.append(str(NOTEBOOKS))  # The examples are there.
    values = {name: value for name, value in defaults.items() if value is not ...}
    for typed, value in (pair for source in given for pair in source.items()):
        if not (name := meant(str(typed), defaults)):
            raise ParameterError(f"Unknown parameter {typed!r}. {suggestion(str(typed), defaults)}.")
        values[name] = value
    for name, value in values.items():
        reader = _SHARED.get(name) or like(defaults[name])
        with _reading(name, value):
            values[name] = optional(reader)(value) if defaults[name] is None else reader(value)
    _check_together(values)
    return values


def _check_together(values: dict[str, Any]) -> None:
    steps, last = values.get("steps"), values.get("reference_steps")
    if last and not steps:
        raise ParameterError("reference_steps needs steps as well, such as [16, 32, 64].")
    if steps and last and (last % steps[-1] or last == steps[-1]):
        raise ParameterError(f"reference_steps={last} must be a larger multiple of the last of steps, {steps[-1]}.")
    if values.get("reference") and values.get("estimator") == "mlmcsr":
        raise ParameterError("mlmcsr compares each scheme with itself. Leave reference out, or choose mlmcl0.")
    state = np.full(values["d"], 0.5) if "d" in values else None
    if "equation" in values:
        with _reading("equation", values["equation"]):
            sde = own_equation(values["equation"])
        state = sde.x0.copy() if isinstance(sde.x0, np.ndarray) else np.full(sde.d, 0.5)
    if state is not None and (phi := values.get("phi")) is not None:
        with _reading("phi", phi), np.errstate(all="ignore"):
            if not is_own(phi):
                check_expression(phi)
            if (size := np.asarray(own_phi(phi)(state), float).size) != 1:
                raise ValueError(f"it gives {size} numbers, not one. An example is 'x @ x'")


def _as_set(shell: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The defaults, from the cell that was run last or before papermill's; and what papermill has set."""
    *earlier, _ = shell.history_manager.input_hist_parsed
    if not earlier:  # nbval keeps no cells, so the variables must speak for themselves.
        names = (name for name in shell.user_ns if name not in shell.user_ns_hidden and not name.startswith("_"))
        return {n: shell.user_ns[n] for n in names if isinstance(shell.user_ns[n], int | float | str | list | None)}, {}
    if not earlier[-1].startswith(_INJECTED):
        return declared(earlier[-1]), {}
    names = (name for name in declared(earlier[-1]) if not name.startswith("PAPERMILL_"))
    return declared(earlier[-2]), {name: shell.user_ns[name] for name in names}


def read_parameters(**limits: tuple[float, float]) -> None:
    """Convert and check the notebook's parameters in place. The call must stand in the cell that follows them.

    `limits` are the least and the greatest value of a number, or of each in a list. A scheme of the reader's becomes
    an `sdelib.Scheme`.
    """
    shell: Any = get_ipython()
    values = resolve(*_as_set(shell))
    for name in limits.keys() & values.keys():
        with _reading(name, values[name]):
            _all_different(numbers(*limits[name]))(values[name])
    if names := values.get("schemes"):
        values["schemes"] = [scheme if is_own(name) else name for name, scheme in zip(names, own_schemes(names))]
    if is_own(values.get("reference")):
        known = dict(zip(names or (), values.get("schemes", ())))
        values["reference"] = known.get(values["reference"]) or own_schemes([values["reference"]])[0]
    shell.user_ns.update(values)
