"""The vector functions, against mpmath and at the special values of C."""

import itertools

import mpmath
import numpy as np
import pytest
from scipy import special

from sdelib._compiler.operations import OPERATIONS
from sdelib._compiler.tracing.trace import Trace
from sdelib._compiler.writing.program import emit

SPECIAL = np.array(
    [0, 1, 2, 0.5, 3, 1e-310, 5e-324, 2.0**-1022, 1.797e308, 709.78, 709.79, 745.1, 745.2, np.inf, np.nan]
)
SPECIAL = np.concatenate([SPECIAL, -SPECIAL])
TRUTH = {
    "exp2": lambda x: mpmath.mpf(2) ** x,
    "log2": lambda x: mpmath.log(x, 2),
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    "fmod": lambda x, y: mpmath.sign(x) * mpmath.fmod(abs(x), abs(y)),
}
BINARY = {"power", "hypot", "fmod", "arctan2"}


def compiled(function, *columns):
    trace = Trace()
    return emit(trace, trace.node(function(*trace.leaf("input", (len(columns),))).refs))(np.column_stack(columns))[:, 0]


def samples(rng, n=250):
    """Every magnitude, the everyday ones, and those where a formula changes or a function nearly vanishes."""
    near = rng.choice([1, -1, 2**0.5, 0.5**0.5, 0.3466, 0.4142, 2.4142], n) * (
        1 + rng.normal(size=n) * 10 ** rng.uniform(-16, -1, n)
    )
    quarter_turns = np.pi / 2 * np.rint(10 ** rng.uniform(0, 10, n))
    everyday = [
        rng.uniform(-1, 1, n),
        rng.normal(size=n) * 4,
        rng.uniform(-750, 715, n),
        rng.normal(size=n) * 10 ** rng.uniform(-20, 12, n),
    ]
    return rng.permutation(
        np.concatenate([rng.integers(0, 2**64, n, dtype=np.uint64).view(float), near, quarter_turns, *everyday])
    )


def assert_within_ulps(function, truth, columns, ulps):
    """Where NumPy's value is zero or not finite, it is the truth."""
    with np.errstate(all="ignore"):
        ours, theirs = compiled(function, *columns), function(*columns)
    ordinary = np.isfinite(theirs) & (theirs != 0) & np.isfinite(columns).all(axis=0) & np.all(columns, axis=0)
    np.testing.assert_allclose(ours[~ordinary], theirs[~ordinary], rtol=3e-16, atol=5e-324)
    assert (np.signbit(ours) == np.signbit(theirs))[theirs == 0].all()
    with mpmath.workprec(2200 if function is np.fmod else 120):
        for value, *point in np.column_stack([ours, *columns])[ordinary].tolist():
            exact = truth(*map(mpmath.mpf, point))
            assert abs(value - exact) <= ulps * mpmath.mpf(np.spacing(min(abs(float(exact)), 1.7e308))), point


@pytest.mark.parametrize("name", [name for name, row in OPERATIONS.items() if row.long and hasattr(np, name)])
def test_within_three_ulp_over_the_whole_range(name):
    rng = np.random.default_rng(0)
    columns = np.array(list(itertools.product(SPECIAL, repeat=1 + (name in BINARY)))).T
    columns = np.hstack([columns, [samples(rng) for _ in columns]])
    if name == "power":  # Random pairs mostly overflow.
        base = abs(samples(rng))
        with np.errstate(all="ignore"):
            columns = np.hstack(
                [
                    columns,
                    [base, rng.uniform(-740, 710, base.size) / np.log(base)],
                    [base, rng.normal(size=base.size) * 3],
                ]
            )
    truth = TRUTH.get(name) or getattr(mpmath, name.replace("arc", "a"))
    assert_within_ulps(getattr(np, name), truth, columns, 0 if name == "fmod" else 3)


@pytest.mark.parametrize(
    "exponent", [2, 3, 4, 5, 12, 63, -1, -3, -7, 0.5, 1.5, 3.5, 10.5, -0.5, -2.5, 1.7, 2.99, -2.7, 0.01, 0, 100]
)
def test_constant_powers(exponent):
    x = np.concatenate([SPECIAL, samples(np.random.default_rng(1), 100)])
    with np.errstate(all="ignore"):
        x = x[~((abs(x**exponent) > 0) & (abs(x**exponent) < 2.0**-1020))]  # A reciprocal gives zero for these.
    assert_within_ulps(lambda v: (np.stack([v]) ** exponent)[0], lambda v: v**exponent, [x], 3)


def test_values_that_are_floats_come_out_exactly():
    n = np.arange(1.0, 23)
    np.testing.assert_array_equal(compiled(np.log10, 10**n), n)
    np.testing.assert_array_equal(compiled(np.log2, 2**n), n)
    np.testing.assert_array_equal(compiled(np.exp2, n), 2**n)
    base, exponent = np.array(list(itertools.product(range(1, 40), range(9)))).T
    np.testing.assert_array_equal(compiled(np.power, base * 1.0, exponent * 1.0), base**exponent)
    np.testing.assert_array_equal(compiled(np.power, n**2, n * 0 + 0.5), n)
    turns = np.pi / 2 * np.arange(-8, 9)
    assert abs(compiled(np.sin, turns)).max() == abs(compiled(np.cos, turns)).max() == 1


@pytest.mark.parametrize("function", [special.erf, special.erfc, special.ndtr, special.expit, special.exprel])
def test_scipys_functions(function):
    x = np.linspace(-8, 8, 1001)
    np.testing.assert_allclose(compiled(function, x), function(x), rtol=1e-13)
