import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, special

from sdelib._compiler.operations import OPERATIONS
from sdelib._compiler.python.capture import Captured
from sdelib._compiler.python.function import Function
from sdelib._compiler.tracing import derivatives
from sdelib._compiler.tracing.trace import Trace
from sdelib._compiler.writing.program import emit

X = np.array([0.31, 0.74, 0.52, 0.18])
M = np.random.default_rng(0).normal(size=(3, 4))
SPLINE = interpolate.CubicSpline([0, 0.4, 0.7, 1], [1, 3, 2, 5])
EXACT = [
    lambda x: M @ x * x[0],
    lambda x: np.outer(x, x)[1:].sum(axis=0) + np.roll(x, 1) ** 7,
    lambda x: np.array([x.max(), x.min() * x.mean(), np.linalg.norm(x), 2.0]),
    lambda x: np.cumsum(x**2.5) / x[::-1],
    lambda x: x[1] ** 3 if x[0] > 0.3 else np.sqrt(x[0] - 0.3),
    lambda x: np.where(x > 0.5, np.sqrt(x - 0.5), np.sqrt(np.maximum(x - 0.3, 0)) + x),
    lambda x: SPLINE(x) + np.interp(x, [0, 0.6, 1], [2, 0, 1]),
    lambda x: np.sort(x) * np.floor(10 * x),
    lambda x: np.ones(2),
]
BY_DIFFERENCES = [lambda x: x.prod(), lambda x: x[np.argmax(x)] ** 2, lambda x: special.j0(x)]


def jacobian(f, x):
    captured, trace = Captured(Function("f", f, 4, np.shape(f(x))), ((0.0, x),)), Trace()
    J = captured.jacobian(0.0, trace.leaf("input", (4,)), lambda: np.ones(4))
    columns = [J.times(trace.lift(e)) + np.zeros(J.shape[0]) for e in np.eye(4)]
    return emit(trace, trace.node(np.stack(columns, axis=1).refs))(x[None]).reshape(-1, 4), len(J.rows)


def assert_right(f, x=X):
    with np.errstate(all="ignore"):
        expected = np.transpose([np.ravel(f(x + e) - f(x - e)) / 2e-6 for e in 1e-6 * np.eye(4)])
        np.testing.assert_allclose(jacobian(f, x)[0], expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("f", EXACT + BY_DIFFERENCES)
def test_jacobians_match_differences(f):
    assert_right(f)


@pytest.mark.parametrize("name", [name for name in derivatives._SLOPES if not OPERATIONS[name].meaning])
def test_each_slope(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    assert_right(lambda x: ufunc(*(x + (name == "arccosh"), -x[::-1])[: ufunc.nin]))


def test_every_smooth_operation_has_a_slope():
    written = {name for name, op in OPERATIONS.items() if (op.code or op.meaning) and not op.jumps}
    assert written - set(derivatives._SLOPES) == {"whole_power", "normal_quantile"}


@given(st.lists(st.floats(0.1, 0.9), min_size=4, max_size=4))
def test_a_local_function_has_a_diagonal_jacobian_that_is_exact(x):
    J, entries = jacobian(lambda x: np.sin(x) * x, x := np.array(x))
    np.testing.assert_allclose(J, np.diag(np.cos(x) * x + np.sin(x)), rtol=1e-14)
    assert entries == 4
