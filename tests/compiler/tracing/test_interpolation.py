import numpy as np
import pytest
import scipy.interpolate
import scipy.sparse
import scipy.special
from compiling import applied, captured
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sdelib._compiler.tracing.trace import Trace
from sdelib._compiler.writing.program import emit

V = np.array([1.0, -2.0, 0.5])


def _splines():
    s, x = scipy.interpolate, np.array([-2, -1.3, -0.2, 0, 0.9, 1.5, 3])
    y = np.cos(x * 2 * np.pi / 5 + 0.8 * np.pi)
    yield from (s.CubicSpline(x, y), s.CubicSpline(x, y, bc_type="periodic"), s.CubicSpline(x, y, extrapolate=False))
    yield from (s.PchipInterpolator(x, y), s.Akima1DInterpolator(x, y), s.CubicSpline(x, np.outer(V, y), axis=1))
    yield from (s.make_interp_spline(x, y, 5), s.make_interp_spline(x, np.outer(y, V), 1), s.PPoly([y[1:]], x))
    yield from (s.UnivariateSpline(x, y, s=0.01, ext=ext) for ext in (0, 1, 3))
    yield from (s.BPoly.from_derivatives(x, np.column_stack([y, x])), s.interp1d(x, y, fill_value="extrapolate"))
    yield s.interp1d(x, y, "cubic", bounds_error=False, fill_value=(1, 2))


@pytest.mark.parametrize("spline", list(_splines()), ids=lambda spline: type(spline).__name__)
def test_scipys_interpolants(spline):
    x = np.append(np.linspace(-4, 4, 81), [-1.3, -0.2, 0.9, np.nan]).reshape(-1, 1)
    for shaped in (lambda y: spline(y[0]), lambda y: spline(np.outer(y[0] * V, V[:2]))):
        assert (f := captured(shaped, x[0])).compiled, f.refusal  # Another shape than SciPy's is refused.
    assert (f := captured(spline, x[0])).compiled, f.refusal
    np.testing.assert_allclose(applied(f, x), [spline(y).ravel() for y in x], rtol=1e-11, atol=1e-13)


@given(st.integers(1, 300), st.booleans(), st.floats(-1e6, 1e6), st.floats(1e-6, 1e3))
def test_a_table_is_numpys_to_the_bit_at_and_beside_its_knots(n, even, start, length):
    rng = np.random.default_rng(n)
    knots = start + length * (np.linspace(0, 1, n) if even else np.sort(rng.random(n)))
    values, trace = rng.normal(size=n), Trace()
    x = np.concatenate(
        [knots, np.nextafter(knots, np.inf), np.nextafter(knots, -np.inf), start + length * rng.uniform(-1, 2, 99)]
    )
    program = emit(trace, trace.node(np.interp(trace.leaf("input", (1,)), knots, values).refs))
    np.testing.assert_allclose(program(x[:, None])[:, 0], np.interp(x, knots, values), rtol=1e-15, atol=1e-15)


def _periodic(y):
    return np.append(y[:-1], y[0])


s = scipy.interpolate
INTERPOLANTS = {
    "CubicSpline": s.CubicSpline,
    "CubicSpline, periodic": lambda x, y: s.CubicSpline(x, _periodic(y), bc_type="periodic"),
    "CubicSpline, inside only": lambda x, y: s.CubicSpline(x, y, extrapolate=False),
    "CubicHermiteSpline": lambda x, y: s.CubicHermiteSpline(x, y, y[::-1]),
    "Pchip": s.PchipInterpolator,
    "Akima": s.Akima1DInterpolator,
    "PPoly, with jumps": lambda x, y: s.PPoly([y[1:], y[:-1]], x),
    "PPoly, periodic": lambda x, y: s.PPoly([y[1:]], x, extrapolate="periodic"),
    "BPoly": lambda x, y: s.BPoly([y[1:], -y[1:], y[:-1]], x),
    "BPoly, inside only": lambda x, y: s.BPoly([y[1:], y[:-1]], x, extrapolate=False),
    **{f"BSpline {k}": lambda x, y, k=k: s.make_interp_spline(x, y, k) for k in (0, 1, 2, 3, 5)},
    **{
        f"BSpline {k}, periodic": lambda x, y, k=k: s.make_interp_spline(x, _periodic(y), k, bc_type="periodic")
        for k in (2, 3, 5)
    },
    "BSpline, double knots": lambda x, y: s.BSpline(np.sort(np.r_[x, x[[0, 0, 3, -1, -1]]]), np.r_[y, 1, 2], 2),
    "BSpline, inside only": lambda x, y: s.BSpline(x, y[:-3], 2, extrapolate=False),
    **{f"UnivariateSpline {e}": lambda x, y, e=e: s.UnivariateSpline(x, y, s=0, ext=e) for e in (0, 1, 3)},
    "UnivariateSpline, derived": lambda x, y: s.UnivariateSpline(x, y, k=4, s=0, ext=3).derivative(),
    "UnivariateSpline, integrated": lambda x, y: s.InterpolatedUnivariateSpline(x, y, k=2).antiderivative(),
    **{
        f"interp1d {kind} {fill}": lambda x, y, kind=kind, fill=fill: s.interp1d(x, y, kind, -1, True, False, fill)
        for kind in ("linear", "zero", "slinear", "quadratic", "cubic")
        for fill in ("extrapolate", (1.0, 2.0), np.nan)
    },
}


@pytest.mark.parametrize("name", INTERPOLANTS)
@settings(max_examples=4)
@example([-2, -1.3, -0.2, 0, 0.9, 0.95, 1.5, 3])
@given(st.lists(st.integers(-60, 60).map(lambda n: n / 20), min_size=8, max_size=8, unique=True).map(sorted))
def test_interpolants_and_their_derivatives_at_between_and_beyond_uneven_knots(name, knots):
    knots = np.array(knots, float)
    spline = INTERPOLANTS[name](knots, np.random.default_rng(0).normal(size=len(knots)))
    beside = [np.nextafter(knots, side) for side in (-np.inf, np.inf)]
    x = np.concatenate([knots, *beside, (knots[1:] + knots[:-1]) / 2, knots + 7.01, knots - 7.01])
    for order in [()] if name.startswith("interp1d") else [(), (1,), (2,)]:
        assert (f := captured(lambda y, order=order: spline(y, *order), knots[3:4])).compiled, f.refusal
        exact = spline(x, *order)
        np.testing.assert_allclose(applied(f, x[:, None])[:, 0], exact, 1e-9, 1e-10 * np.nanmax(abs(exact)))
