"""Whatever a user's function does, the answer is that of calling it on one state at a time."""

import contextlib
import enum
import functools
import math
import types
import warnings

import numba
import numpy as np
import pytest
import scipy.sparse
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from truth import brownian

import sdelib
from sdelib import SDE, solve

M = np.array([[1.0, 2, 0], [0, -1, 1], [3, 0, 1]])
V = np.array([1.0, -2.0, 0.5])
SPARSE = scipy.sparse.csr_array(M)
BUFFER = np.zeros(3)
RATE = 1.0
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


COMPILED = {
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
    "numba": numba.njit(lambda x: -x * x[0]),
    **{f.__name__: f for f in (writes_into_its_argument, writes_through_a_view, fills_an_array, branches)},
}
INTERPRETED = {
    "bessel": (scipy.special.j0, "calls j0"),
    "solve": (lambda x: np.linalg.solve(M, x), "calls np.linalg.solve"),
    "option": (lambda x: x.std(ddof=1), "calls np.std with"),
    "integers": (lambda x: (3 * x).astype(int), "converts the state"),
    "buffer": (reuses_a_buffer, "needs an actual number"),
    "loop": (loops_on_the_state, "loops on a condition"),
    "type test": (caps_arrays, "tests a type"),
    "type test in a method": (Capped(), "tests a type"),
    "type test in a bound method": (Capped().outer, "tests a type"),
    "type test in a module": (lambda x: HELPERS.cap(x), "tests a type"),
    "disguised type test": (lambda x: -x if x.__class__ is np.ndarray else x, "depends on more than"),
    "swallowed error": (swallows_errors, "handles exceptions"),
    "handled error": (recovers_from_an_error, "handles exceptions"),
    "suppressed error": (suppresses_an_error, "handles exceptions"),
}


def assert_matches_a_plain_loop(F, paths=3):
    x0, dW = np.array([0.4, -0.3, 0.2]), brownian(paths, 6, 3, 0.5)
    expected = np.tile(x0, (paths, 1))
    for y, path in zip(expected, dW):
        for w in path:
            y += np.ravel(F(y.copy())) / 12 + w
    sde = SDE(x0, T=0.5, F=F, g=lambda x: 1, noise="diagonal")
    np.testing.assert_allclose(solve(sde, "euler", dW=dW).final, expected, rtol=1e-11, atol=1e-12)
    np.testing.assert_array_equal(sde.x0, x0)


@pytest.mark.parametrize("paths", [3, 40])
@pytest.mark.parametrize("name", COMPILED)
def test_functions_that_compile(name, paths):
    assert_matches_a_plain_loop(COMPILED[name], paths)


@pytest.mark.parametrize("paths", [3, 40])
@pytest.mark.parametrize("name", INTERPRETED)
def test_functions_that_do_not_compile_give_one_notice(name, paths):
    F, reason = INTERPRETED[name]
    with pytest.warns(sdelib.PerformanceWarning, match=f"F cannot be compiled, because .*{reason}") as caught:
        assert_matches_a_plain_loop(F, paths)
    assert len(caught) == 1
    assert caught[0].filename == __file__


_UNARY = ["np.sin({})", "np.roll({}, 1)", "abs({})", "M @ {}", "V * {}.sum()", "x * {}[1]", "{}[::-1]", "-{}"]
_BINARY = ["{} + {}", "{} - {}", "{} * {}", "np.maximum({}, {})", "x * ({} @ {})", "np.where(x > 0, {}, {})"]
expressions = st.recursive(
    st.sampled_from(["x", "V", "(x * 0.5)"]),
    lambda inner: (
        st.builds(lambda f, a: f"({f.format(a)})", st.sampled_from(_UNARY), inner)
        | st.builds(lambda f, a, b: f"({f.format(a, b)})", st.sampled_from(_BINARY), inner, inner)
    ),
    max_leaves=10,
)


@given(expressions, expressions)
def test_random_expressions(first, second):
    assert_matches_a_plain_loop(eval(f"lambda x: np.tanh({first}) + np.cos({second})"))


def test_globals_closures_and_arrays_may_change_between_calls(monkeypatch):
    weights, shift = np.ones(1), 1
    sde = SDE(1.0, F=lambda x: RATE * weights * shift)
    for rate, weights[0], shift in ((1.0, 1, 1), (2.0, 1, 1), (2.0, 3, 1), (2.0, 3, 5)):
        monkeypatch.setitem(globals(), "RATE", rate)
        assert solve(sde, "euler", steps=1).final == 1 + rate * weights * shift


def test_a_random_function_is_not_frozen():
    rng = np.random.default_rng(0)
    with pytest.warns(sdelib.PerformanceWarning):
        assert len(np.unique(solve(SDE(0.0, F=lambda x: rng.random() < 0.01), steps=1, paths=2000).final)) == 2


@pytest.mark.parametrize("scheme", sdelib.SCHEMES)
@pytest.mark.parametrize("T, steps", [(0.3, 3), (0.7, 35), (2.1, 11)])
def test_time_stays_in_the_interval_and_python_agrees_with_compiled_code(scheme, T, steps):
    seen = []

    def recorded(t, x):
        seen.append(t + 0 * int(t))
        return np.sqrt(T - t) * np.sin(x)

    def run(f):
        return solve(SDE(1.0, T=T, F=f, g=f, time_dependent=True), scheme, steps=steps, paths=2, rng=1).final

    with pytest.warns(sdelib.PerformanceWarning):
        interpreted = run(recorded)
    assert min(seen) == 0 and T - 1.01 * T / steps < max(seen) <= T
    np.testing.assert_allclose(interpreted, run(lambda t, x: math.sqrt(T - t) * np.sin(x)), rtol=1e-9)


def test_each_scheme_reads_the_time_where_its_formula_says():
    sde = SDE(0.0, F=lambda t, x: t, time_dependent=True)
    for scheme, value in (("euler", 3 / 8), ("implicit_euler", 5 / 8), ("gbm_strang", 1 / 2)):
        assert solve(sde, scheme, steps=4).final.item() == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("scheme", ["euler", "implicit_euler"])
def test_an_exception_in_mid_run_reaches_the_user_intact(scheme):
    error = KeyError("mine")

    def F(x):
        if x[0] > 1.5:
            raise error
        return x

    with pytest.warns(sdelib.PerformanceWarning), pytest.raises(KeyError) as caught:
        solve(SDE(1.0, F=F), scheme, steps=8, paths=200_000)
    assert caught.value is error
    assert caught.traceback[-1].name == "F"


@pytest.mark.parametrize(
    "g",
    [np.sqrt, lambda x: math.sqrt(x[0]), lambda x: math.sqrt(sorted(x.tolist())[0]), lambda x: x.tolist()[0] ** 0.5],
)
def test_a_path_that_leaves_the_domain_has_diverged(g):
    dW = np.array([[[-2.0], [0.1]], [[0.1], [0.1]]])
    with (
        warnings.catch_warnings(action="ignore", category=sdelib.PerformanceWarning),
        pytest.warns(sdelib.DivergenceWarning),
    ):
        assert solve(SDE(1.0, g=g), dW=dW).diverged.tolist() == [True, False]


def test_side_effects_happen_on_every_step_and_see_only_numbers():
    seen, calls = [], 0

    class Recorder:
        lowest = None

        def __call__(self, x):
            self.lowest = x[0] if self.lowest is None else min(self.lowest, x[0])
            return -x

    def appends(x):
        seen.append(float(x[0]))
        return -x

    def counts(x):
        nonlocal calls
        calls += 1
        return -x

    class Log:
        def __init__(self):
            self.entries = []

        @property
        def latest(self):
            return self.entries

        def __call__(self, x):
            self.latest.append(1)
            return -x

    for F in (recorder := Recorder(), appends, counts, Log()):
        with pytest.warns(sdelib.PerformanceWarning, match="changes variables"):
            solve(SDE(1.0, F=F), "euler", steps=100)
    assert calls > 100 and {type(x) for x in seen} == {float}
    assert recorder.lowest == min(seen) == pytest.approx(0.99**99)
