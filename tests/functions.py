"""Functions as users write them: those that compile, and those that do not, each with its reason."""

import contextlib
import copy
import dataclasses
import enum
import functools
import inspect
import math
import types
import warnings

import numba
import numpy as np
import pandas
import scipy.interpolate
import scipy.sparse
import scipy.special

import sdelib

M = np.array([[1.0, 2, 0], [0, -1, 1], [3, 0, 1]])
V = np.array([1.0, -2.0, 0.5])
SPARSE = scipy.sparse.csr_array(M)
BUFFER = np.zeros(3)
CUBIC = sdelib.cubic_sde(3)
Sign = enum.Enum("Sign", "PLUS MINUS")


def writes_into_its_argument(x):
    x *= -2
    x[0] += x[1]
    x[x < 0] = 0
    return x


def writes_through_a_view(x):
    tail, old = x[1:], x[1]
    tail[:] = tail[::-1] * 2
    old += 1
    return x + old


def fills_an_array(x):
    out = np.zeros(3)
    for i in range(3):
        out[i] = x[i - 1] * i
    return out


def branches(x):
    if x[0] > 0.3:
        return -x
    return x * 2 if x[1] < x[2] or x.sum() > 1 else [0, 1, 2]


def reuses_a_buffer(x):
    BUFFER[:] = x**2
    return BUFFER


def loops_on_the_state(x):
    size = abs(x[0]) + 0.1
    while size < 1:
        size *= 2
    return x * size


def swallows_errors(x):
    try:
        return np.sort(x)
    except Exception:
        return x


def recovers_from_an_error(x):
    try:
        return max(-1, math.log(x[0] - 0.39))
    except ValueError:
        return 2


def suppresses_an_error(x):
    with contextlib.suppress(ValueError):
        return math.sqrt(x[0] - 0.39) - 9
    return 2


def silences_numpy(x):
    with np.errstate(all="ignore"):
        return np.where(x > 0, np.sqrt(x), 0)


def caps_arrays(x):
    """Both branches agree near x0."""
    return np.minimum(x, 0.45) + 1 if isinstance(x, np.ndarray) else x + 1


class Capped:
    def __call__(self, x):
        return self.outer(x)

    def outer(self, x):
        return self.inner(x)

    inner = staticmethod(caps_arrays)


HELPERS = types.ModuleType("helpers")
HELPERS.cap, HELPERS.solve = caps_arrays, 2


def scaled(factor, x, shift=0):
    return factor * math.tanh(x[0]) + shift * x


class Drift:
    def __call__(self, x):
        return self.part(x) + math.exp(-(x[0] ** 2))

    def part(self, x):
        return -x

    def unused(self):
        return isinstance(np.random.default_rng(), float)


GRID = np.linspace(-3, 3, 61)
TABLES, SPLINE = {"cos": np.cos(GRID)}, scipy.interpolate.CubicSpline(GRID, np.cos(GRID))


class Tabulated:
    def __init__(self):
        self.values, self.spline = np.sin(GRID).tolist(), SPLINE

    @property
    def cells(self):
        return len(self.values)

    def __call__(self, x):
        return self.spline(x) + [self.values[int((v + 3) * 10) % self.cells] for v in x]


def imports(x):
    from math import sin

    return sin(x[0]) - x


def masks(x):
    gaps = x[:, None] - x
    near, force = (gaps != 0) & (abs(gaps) < 0.8), np.zeros_like(gaps)
    force[near] = gaps[near] * np.exp(-(gaps[near] ** 2))
    x[np.where(x < 0)] *= 2
    return force.sum(axis=1) - x


def objects(x):
    """To states that no path here reaches."""
    assert x[0] < 50, "x[0] is %.1f" % x[0]  # noqa: UP031
    if x[1] > 50:
        warnings.warn("too large", stacklevel=1)
        raise ValueError(f"x is {x}")
    return -x


@dataclasses.dataclass(frozen=True)
class Parameters:
    rate: float = 2.0

    @staticmethod
    def force(x):
        return math.sin(x[0])


PARAMETERS, OPTIONS, FRAME = Parameters(), {"factor": 1.0, "shift": V}, pandas.DataFrame(M, columns=list("abc"))


def changes_its_own_copies(x):
    options, own, matrix = OPTIONS.copy(), V.copy(), np.eye(3)
    options["factor"], own[0], matrix[0, 1] = x
    return options["factor"] * own + matrix @ x


@np.errstate(all="ignore")
def decorated(x):
    return math.exp(x[0]) * x


COMPILED = {
    "dataclass": lambda x: x * dataclasses.astuple(PARAMETERS)[0] * vars(PARAMETERS)["rate"] + Parameters.force(x),
    "type of an object": lambda x: x * (type(PARAMETERS) is Parameters) * isinstance(PARAMETERS, Parameters),
    "keywords": lambda x: scaled(x=x, **OPTIONS) * ("shift" in OPTIONS),
    "pandas": lambda x: FRAME.to_numpy() @ x * FRAME.loc[1, "b"] + FRAME["a"].values,
    "constants that cannot be traced": lambda x: scipy.special.j0(V) * np.exp(1j * V).real * copy.deepcopy(V) * x,
    "sparse matrix made inside": lambda x: scipy.sparse.diags_array(V) @ x,
    **{f.__name__: f for f in (changes_its_own_copies, decorated)},
    "list": lambda x: [x[1], -x[0], 1],
    "tuple of integers": lambda x: (1, 2, 3),
    "constant": lambda x: 2,
    "identity": lambda x: x,
    "array": lambda x: np.array([x[1] * x[2], 0, x[0]]) * 2 - x,
    "column": lambda x: x[:, None] ** 2,
    "sum": lambda x: x / (4 + x.sum() ** 2) - sum(x) + x.mean() * x.prod(),
    "norm": lambda x: -x * np.linalg.norm(x) + np.linalg.norm(x, 1) - np.linalg.norm(x, np.inf),
    "matrix": lambda x: M @ x - x @ M + M.dot(x) / 2 + np.dot(V, x) + SPARSE @ x,
    "outer": lambda x: np.outer(x, V).sum(axis=0) + np.outer(x, x) @ x / 9 + np.diag(x) @ V,
    "vector": lambda x: V * x,
    "unpacking": lambda x: (lambda a, b, c: np.stack([b - a, a * (2 - c) - b, a * b - c]))(*x),
    "moves": lambda x: np.roll(x, 1) + np.concatenate([[0], np.diff(x)]) + np.cumsum(x)[::-1] + x[[2, 2, 0]],
    "where": lambda x: np.where((x > 0) & ~(x > 1), x, np.clip(x, -0.2, 0.1)) + np.sign(x) * x.max(),
    "booleans": lambda x: (x > 0) + (x > 0.5),
    "powers": lambda x: abs(x) ** 1.5 - (1 + x * x) ** -2 + 2**x / 4 + abs(x) ** 0.3 + x**0,
    "ufuncs": lambda x: np.sin(x) * np.arctan2(x, 2) + np.log1p(x * x) - np.exp(np.array([x[0], 0, -x[1]])) / 9,
    "math": lambda x: [math.sin(x[0]), math.sqrt(1 + x[1] ** 2), max(x[2], 0, float(x[0]))],
    "asarray": lambda x: -(np.asarray(x, dtype=float) ** 3),
    "scipy": lambda x: scipy.special.erf(x) - scipy.special.expit(x) + scipy.special.ndtr(x),
    "partial": functools.partial(scaled, 2, shift=-1),
    "object": Drift(),
    "ufunc": np.cos,
    "another equation's drift": lambda x: CUBIC.F(x) / CUBIC.T,
    "enum": lambda x: x * Sign.MINUS.value,
    "with": silences_numpy,
    "attribute named like a global": lambda x: HELPERS.solve * x,
    "option": lambda x: x.std(ddof=1) + x.sum(dtype=float),
    "integers": lambda x: (3 * x).astype(int),
    "type test": caps_arrays,
    "type test in a method": Capped(),
    "type test in a bound method": Capped().outer,
    "type test in a module": lambda x: HELPERS.cap(x),
    "exact types": lambda x: -x if x.__class__ is np.ndarray and type(x[0].item()) is float else x,
    "booleans in a list": lambda x: np.mean([value > 0 for value in x]) + np.append(np.diff(x > 0), 0),
    "NaN in a list": lambda x: np.nan_to_num(np.max([np.where(x[1] < 0, np.nan, 1), 0.0]), nan=3.0),
    "exact zero under a root": lambda x: np.sqrt(0.17**2 - np.clip(x, -0.17, 0.17) ** 2),
    "table in an object": Tabulated(),
    "table in a dictionary": lambda x: TABLES["cos"][np.digitize(x, GRID[:-1])],
    "table made inside": lambda x: np.linspace(0, 1, 30)[round(x[0] * 5) % 30],
    "spline": SPLINE,
    "slope of a spline": lambda x: SPLINE(x, 1) + SPLINE.derivative()(x),
    "sparse": lambda x: x @ SPARSE / 9 + SPARSE.diagonal(),
    "sparse arithmetic": lambda x: -SPARSE @ x + (2 * SPARSE - SPARSE.T / 4 + SPARSE @ SPARSE * 0.5) @ x**2,
    "numba": numba.njit(lambda x: -x * x[0]),
    **{f.__name__: f for f in (writes_into_its_argument, writes_through_a_view, fills_an_array, branches)},
    **{f.__name__: f for f in (swallows_errors, recovers_from_an_error, suppresses_an_error, imports, masks, objects)},
}
EDGE = next(c for c in np.linspace(0.42, 0.44, 99).tolist() if c * c * c > c**3)
INTERPRETED = {
    "bessel": (scipy.special.j0, "calls j0"),
    "solve": (lambda x: np.linalg.solve(M, x), "calls np.linalg.solve"),
    "option": (lambda x: x.std(where=x < 9), "calls np.std with"),
    "single precision": (lambda x: np.exp(x > 0) * V, "computes in float16"),
    "buffer": (reuses_a_buffer, "changes variables"),
    "loop": (loops_on_the_state, "loops on a condition"),
    "identity": (lambda x: -x if (x[0] > 0.6) is np.True_ else x, "with `is`"),
    "index beyond the branches": (lambda x: x / len(range(int(abs(x[0]) * 99) + 1)), "not 0 to 15"),
    # Only the audit can find these. They agree with Python at the start, and differ where the paths go.
    "rounding at the edge of a domain": (lambda x: np.sqrt(EDGE**3 - min(abs(x[0]), EDGE) ** 3), "where Python gives"),
    "numba's own booleans": (numba.njit(lambda x: x * ((x[0] > 0.45) + (x[0] > 0.5))), "where Python gives"),
    "hidden type test": (lambda x: -x if x[0] > 0.45 and inspect.isgenerator(iter(x)) else x, "where Python gives"),
}
