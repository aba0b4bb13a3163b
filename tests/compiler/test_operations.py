"""Generated functions, from every operation that compiles, against Python. The audit plays no part here."""

import math
import re

import numpy as np
import pytest
import scipy.interpolate
import scipy.sparse
import scipy.special
from compiling import applied, captured
from hypothesis import given, settings
from hypothesis import strategies as st

from sdelib._compiler.operations import OPERATIONS, Operation
from sdelib._compiler.python.capture import Captured
from sdelib._compiler.python.function import Function
from sdelib._compiler.python.standins import in_math
from sdelib._compiler.tracing import functions
from sdelib._compiler.vectors.native import Closure, new_rows, routine
from sdelib._compiler.writing.layouts import Across, Along

V, M = np.array([1.0, -2.0, 0.5]), np.array([[1.0, 2, -4], [0.5, -1, 1], [2, -2, 1]])
KNOTS, EVEN, VALUES = np.array([-2, -0.5, 0, 1, 3.0]), np.linspace(-2, 2, 5), np.array([1, -1, 0.5, 2, 4.0])
SCOPE = dict(np=np, math=math, special=scipy.special, V=V, M=M, KNOTS=KNOTS, EVEN=EVEN, VALUES=VALUES)
SCOPE |= dict(SPARSE=scipy.sparse.csr_array(M), LIST=list(np.arange(20.0).tolist()))
HELPERS = """
def masked(a, m, b, places=lambda m: m):
    a = a * 1.0
    a[places(m)] += b[places(m)] * 2
    a[~m] = 0.5
    return a
def stored(a, i, s):
    a = a * 1.0
    a[i] -= s
    return a
def diagonal_of(a, s):
    a = np.outer(a, V)
    np.fill_diagonal(a, s)
    return a.sum(axis=0)
"""
exec(HELPERS, SCOPE)

# In a template, a is a vector of floats, m one of truth values, k one of integers; s a float, b a truth value and
# i an index, each either NumPy's or Python's. These are exact on the numbers below, so no rounding excuses them.
EXACT = {
    "a": """
        {a} + {a} | {a} - {s} | {a} * {a} | {a} / 4 | -{a} | +{a} | abs({a}) | {a} ** 2 | {a} % {a} | {a} // {s}
        np.add({m}, {a}) | np.subtract({k}, {a}) | np.multiply({m}, {s}) | np.divide({k}, 2) | np.negative({a})
        np.positive({a}) | np.absolute({a}) | np.fabs({a}) | np.square({a}) | np.conjugate({a}) | np.sign({a})
        np.floor({a}) | np.ceil({a}) | np.trunc({a}) | np.rint({a}) | np.round({a}) | np.around({a}, 0)
        np.copysign({a}, 0.5 - {m}) | np.heaviside({a}, {s}) | np.fmod({a}, {a}) | np.remainder({a}, {s})
        np.floor_divide({a}, {a}) | np.divmod({a}, 2)[1] | np.maximum({a}, {a}) | np.minimum({a}, {s})
        np.fmax({a}, {a}) | np.fmin({a}, {s}) | np.clip({a}, -1, {s}) | np.where({m}, {a}, {k})
        np.select([{m}, {m}], [{a}, {a}], {s}) | np.nan_to_num({a}, nan=1, posinf=2, neginf=-4) | M @ {a}
        np.matmul({a}, M) | SPARSE @ ({a} * 1.0) | np.outer({a}, {a}) @ {a} | np.dot(M, {a}) | np.tensordot(M, {a}, 1)
        np.einsum('ij,j,i->i', M, {a}, V) | np.einsum('i,j', {a}, {a}).max(axis=0) | np.cross({a}, {a})
        np.cumsum({a}) | np.cumprod({a}) | np.sort({a}) | np.diff({a}, prepend={s}) | np.gradient({a})
        np.gradient({a}, 0.5) | np.convolve({a}, V, 'same') | np.convolve({a}, {a})[1:4]
        np.correlate({a}, V[:2], 'full')[1:] | np.polyval(V, {a}) | np.pad({a}, 1, constant_values={s})[:3]
        np.pad({a}, (2, 0), 'reflect')[:3] | np.interp({a}, EVEN, VALUES) | np.interp({a}, EVEN, VALUES, 7, 8)
        np.full_like({a}, {s}) | np.ones_like({a}) | np.zeros_like({a}) | np.empty_like({a})[:0].sum() + {a}
        np.diag({a}).sum(axis=1) | np.triu(np.outer({a}, V))[1] | np.tril(np.outer({a}, V))[1] | diagonal_of({a}, {s})
        np.append({a}, {s})[1:] | np.roll({a}, 1) | np.flip({a}) | np.concatenate([[{s}], {a}])[:3]
        np.r_[{a}, {s}][1:] | np.array([{s}, {b}, 1.0]) | np.stack([{a}, {m}]).min(axis=0)
        np.take({a}, [{i}, 0, {i}]) | VALUES[{k} % 5] | M[{i}] | M[:, {i}] | masked({a}, {m}, {a})
        stored({a}, {i}, {s}) | np.add.outer({a}, V)[1] | np.piecewise({a}, [{m}, {m}], [lambda v: v * 2, 3, abs])
        masked({a}, {m}, {a}, lambda m: np.flatnonzero(m)) | np.maximum.accumulate({a}) | ({a} if {b} else {a})
        np.ones(np.shape({a})) * np.ndim({a}) * np.size({m})
    """,
    "s": """
        {a}[1] | {a}[{i}] | float({s}) | {s} + {b} | {s} * {s} | {a}.sum() | np.sum({a}) | np.prod({a}) | np.max({a})
        np.amax([{s}, {s}]) | np.min([{s}, {s}]) | np.amin({a}) | max({s}, {s}) * 1.0 | min({s}, 0.0, {s})
        np.mean([{b}, {b}]) | np.average({a}, weights=[1, 1, 2]) | np.var({a}[:2]) | np.inner({a}, {a})
        np.vdot({a}, V) | np.vecdot({a}, {a}) | np.trace(np.outer({a}, {a})) | np.trapezoid({a})
        np.linalg.norm({a}, 1) | x[{m}].sum() | x[np.nonzero({a})].prod() | LIST[{i} * 5] | [0.5, 1.0, 4.0][{i}]
        ({b} + {b}) * 1.0 | sum([{b}, {b}]) / 2 | {k}.sum() / 2 | math.fabs({s}) | math.copysign({s}, 0.5 - {b})
        ({s} if {b} else {s})
    """,
    "m": """
        np.less({a}, {a}) | np.less_equal({a}, {s}) | np.greater({k}, {a}) | np.greater_equal({a}, 0)
        np.equal({a}, {a}) | np.not_equal({a}, {m}) | {m} + {m} | {m} * {b} | np.bitwise_and({m}, {m})
        np.bitwise_or({m}, {b}) | np.bitwise_xor({m}, {m}) | np.invert({m}) | np.logical_and({a}, {m})
        np.logical_or({m}, {a}) | np.logical_xor({a}, {k}) | np.logical_not({a}) | np.isnan({a}) | np.isinf({a})
        np.isfinite({a}) | np.isclose({a}, {s}) | np.signbit(0.5 - {m}) | np.diff({m}, append=True)
        np.maximum({m}, {m}) | {a}.astype(bool) | np.outer({m}, {m}) @ {m}
    """,
    "k": """
        {m} * 2 | {m}.astype(int) | {k} - {k} | -{k} | ~{k} | {k} * {k} | {k} // 2 | {k} % 3 | {k} ** 2
        np.cumsum({m}) | np.searchsorted(KNOTS, {a}) | np.searchsorted(EVEN, {a}, 'right') | np.digitize({a}, KNOTS)
        np.fmin(abs({a}), 9).astype(int) | np.where({m}, 1, {k})
    """,
    "b": """
        {s} > {s} | {s} <= 1 | t >= 0.5 | np.any({m}) | np.all({a}) | (not {b}) | {b} & {b} | {b} ^ {b} | ({b} or {b})
        math.isnan({s}) | math.isinf({s}) | math.isfinite({s}) | isinstance({a}, np.ndarray) | np.isscalar({s})
    """,
    "i": """
        np.argmax({a}) | np.argmin({a}) | int({b}) | np.count_nonzero({m}) % 3 | math.floor(np.fmin(abs({s}), 2))
        round(np.fmin(abs({s}), 2)) | min(int({b}) + int({b}), 1)
    """,
}
EXACT = {kind: [t.strip() for t in re.split(r" \| |\n", text) if t.strip()] for kind, text in EXACT.items()}
LEAVES = {"a": ["x", "x[::-1]", "V * x"], "s": ["x[0]", "x[2]", "t", "float(x[1])"], "m": ["x > 0", "x <= x[1]"]}
LEAVES |= {"k": ["(x > 0) * 3"], "b": ["x[0] > 0", "t > 0.25", "float(x[1]) < 1"], "i": ["int(x[1] > 0)"]}
_IN_SCIPY = {"erf", "erfc", "expit", "exprel", "ndtr"}
_TWO = {"power", "float_power", "hypot", "arctan2", "logaddexp", "divide", "atan2", "pow", "fmod", "copysign"}
_LONG = {name for name, row in OPERATIONS.items() if row.long and row.code and not row.meaning}
_MATH = [name for name in dir(math) if in_math(name)]
ROUNDED = [
    *(
        f"{'special' if name in _IN_SCIPY else 'np'}.{name}({{a}}{', {a}' * (name in _TWO)})"
        for name in sorted({*_LONG, *_IN_SCIPY, *["sqrt", "reciprocal", "float_power", "logaddexp", "divide", "sinc"]})
    ),
    *(f"np.{name}({{a}})" for name in ("deg2rad", "radians", "rad2deg", "degrees", "std", "mean", "linalg.norm")),
    *(f"{{a}} ** {p}" for p in (0.5, 1.5, -1, -2.5, 7, 1.7)),
    *(f"np.interp({{a}}, {table})" for table in ("KNOTS, VALUES", "KNOTS[:4], VALUES[:4], period=4")),
    *(f"math.{name}({{s}}{', {s}' * (name in _TWO)})" for name in sorted(_MATH)),
    "max(0, math.sqrt({s}))",
    "min(1, math.log({s}))",
]
NUMBERS = np.array([0, -0.0, 1, -1, 2, -2, 0.5, -0.5, 3, 1.5, -2.5, np.inf, -np.inf, np.nan])


def filled(template, parts):
    return "(" + re.sub(r"\{(\w)\}", lambda hole: f"({parts(hole[1])})", template) + ")"


@st.composite
def expressions(draw, kind, depth):
    if not depth or not draw(st.integers(0, 3)):
        return draw(st.sampled_from(LEAVES[kind]))
    text = filled(draw(st.sampled_from(EXACT[kind])), lambda hole: draw(expressions(hole, depth - 1)))
    return text + " + 0.0" * (kind in "as")  # The sign of a zero from a sum or a maximum varies with NumPy's kernel.


def run(writer, nodes, x):
    """With one given way of writing the routine."""
    build, results = writer(nodes).build(), []
    work = new_rows(build.rows, writer.lanes)
    closure = Closure(routine(build.source), work, build.data)
    for block in np.split(x, len(x) // writer.lanes):
        work[: x.shape[1]] = block.T
        closure()
        results.append(work[: nodes[-1].size].T.copy())
    return np.concatenate(results)


def compare(text, rtol=0.0, seed=0):
    f = Function("f", eval(f"lambda t, x: {text}", SCOPE), 3, (3,), takes_t=True)
    rng = np.random.default_rng(seed)
    points = np.column_stack([rng.choice(NUMBERS, (96, 3)), rng.choice([0, 0.25, 0.5, 1], 96)])
    points[:32, :3] = rng.choice(NUMBERS[:-3], (32, 3))
    expected = np.array([f.on_path(t, np.array(x)) for *x, t in points.tolist()], float)
    start = next((x for x, y in zip(points, expected) if not x[3] and np.isfinite([*x, *y]).all()), None)
    if start is None:
        return
    traced = Captured(f, ((0.0, start[:3]),))
    if "branches" in str(traced.refusal):
        return
    assert traced.compiled, traced.refusal
    program, (distinct, places) = traced.alone(), traced._distinct
    rows = program(points)
    ours, deferred = rows[:, places], rows[:, len(distinct) :].any(axis=1)
    assert not deferred.any()
    np.testing.assert_allclose(ours, expected, rtol=rtol, atol=1e-300, err_msg=text)
    for writer in (Across, Along):
        np.testing.assert_array_equal(run(writer, program.nodes, points), rows, err_msg=writer.__name__)


def test_the_templates_hold_every_rule():
    text = " ".join([HELPERS, *ROUNDED, *(template for templates in EXACT.values() for template in templates)])
    rules = {name for name, row in OPERATIONS.items() if not row.meaning}
    rules |= {f.__name__ for f, rule in functions.RULES.items() if rule not in (functions.MOVES, functions.JOINS)}
    assert not {name for name in rules if not re.search(rf"\.{name}\(", text)}


@pytest.mark.parametrize("template", [*(t for templates in EXACT.values() for t in templates), *ROUNDED])
def test_each_operation(template):
    turn = iter(range(9))
    text = filled(template, lambda hole: LEAVES[hole][next(turn) % len(LEAVES[hole])])
    compare(f"{text} + np.zeros(3)", 1e-14 * (template in ROUNDED))


@pytest.mark.slow
@settings(max_examples=150, deadline=None)
@given(st.data(), st.integers(0, 99))
def test_generated_functions(data, seed):
    inner = lambda hole: data.draw(expressions(hole, 2))
    outer = data.draw(st.sampled_from(ROUNDED) | st.sampled_from(EXACT["a"]))
    compare(f"{filled(outer, inner)} + np.zeros(3)", 1e-14 * (outer in ROUNDED), seed)


@pytest.mark.parametrize(
    "name, row, function",
    [
        ("logit", Operation(formula=lambda p: np.log(p / (1 - p))), scipy.special.logit),
        ("cosm1", Operation(lambda v: OPERATIONS["cos"].code(v) - 1.0, long=True), scipy.special.cosm1),
        ("ldexp", Operation(formula=lambda a, n: a * 2**n), lambda x: np.ldexp(x, 3)),
    ],
)
def test_one_row_makes_an_operation_compile(name, row, function, monkeypatch):
    points = np.array([[0.25, 0.5], [0.75, 0.9]])
    assert not captured(function, points[0]).compiled
    monkeypatch.setitem(OPERATIONS, name, row)
    assert (f := captured(function, points[0])).compiled, f.refusal
    np.testing.assert_allclose(applied(f, points), np.reshape([function(x) for x in points], (2, -1)), rtol=1e-13)


def test_one_rule_makes_a_function_of_arrays_compile(monkeypatch):
    assert "np.ptp" in captured(np.ptp, V).refusal
    monkeypatch.setitem(functions.RULES, np.ptp, lambda a: a.max() - a.min())
    assert (f := captured(np.ptp, V)).compiled
    assert applied(f, M).tolist() == [[6], [2], [4]]
