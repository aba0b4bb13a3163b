"""The paper's claims, each with its criterion and the code that applies it to a build's data.

A test gives True, False, or None if the data cannot decide. Missing numbers are NaN, and decide nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .page import num, plus_minus, span
from .paper import THRESHOLDS
from .summaries import constant, of

REPRODUCED = "reproduced"
UNDER_A_READING = "reproduced under a stated reading"
NOT_REPRODUCED = "not reproduced"
INCONCLUSIVE = "inconclusive"

Data = dict[str, Any]
Test = bool | None


class Claim(NamedTuple):
    id: str
    statement: str
    place: str
    criterion: str
    page: str
    judge: Callable[[Data], tuple[str, str]]


CLAIMS: list[Claim] = []


def claim(statement: str, place: str, page: str, criterion: str) -> Callable[[Any], Any]:
    def register(judge: Callable[[Data], tuple[str, str]]) -> Any:
        CLAIMS.append(Claim(judge.__name__.upper(), statement, place, criterion, page, judge))
        return judge

    return register


def within(value: Any, low: float, high: float, stderr: Any = 0.0) -> Test:
    value, stderr = np.array([value, stderr], float)
    if low <= value - 2 * stderr and value + 2 * stderr <= high:
        return True
    return False if value + 2 * stderr < low or value - 2 * stderr > high else None


def every(tests: Iterable[Test]) -> Test:
    results = list(tests)
    return False if False in results else None if None in results or not results else True


def order_one(fits: Iterable[Any]) -> Test:
    return every(within(order, 0.85, 1.15, stderr) for order, stderr in fits)


def verdict(as_written: Test, under_a_reading: Test = False) -> str:
    if as_written or under_a_reading:
        return REPRODUCED if as_written else UNDER_A_READING
    return INCONCLUSIVE if None in (as_written, under_a_reading) else NOT_REPRODUCED


def _gbm_orders(figure: Data, key: str = "order") -> list[Any]:
    return [of(curves, "gbm_tamed")[key] for curves in figure.values()]


def _error_ratio(curves: list[Data], scheme: str) -> tuple[float, float]:
    """A scheme's error constant over GBM's, and its standard error."""
    pair = of(curves, scheme), of(curves, "gbm_tamed")
    stderr, error = np.array([[c[key][-1] for c in pair] for key in ("stderr", "error")], float)
    ratio = constant(pair[0]) / constant(pair[1])
    return ratio, ratio * np.hypot(*stderr / error)


def _listed(fits: list[Any]) -> str:
    return ", ".join(plus_minus(*fit) for fit in fits)


_SEMI = 'The reading is that "exponential tamed" means `semi_tamed_euler`, not `exp_tamed`.'


@claim(
    "Weak order one at d = 1, by all four estimators.",
    "Section 3, Figure 1",
    "figure1",
    "`gbm_tamed` has order one under each estimator.",
)
def c1(data: Data) -> tuple[str, str]:
    fits = _gbm_orders(data["figure1"]["figure"])
    return verdict(order_one(fits)), f"Orders by MLMCL0, MLMC, MLMCSR and Trad: {_listed(fits)}."


@claim(
    "GBM has a smaller error constant than the exponential tamed scheme.",
    "Section 3, Figure 1 (c, d)",
    "exact",
    f"By quadrature at d = 1, the other scheme's error / Δt is at least 10% larger. {_SEMI}",
)
def c2(data: Data) -> tuple[str, str]:
    c = data["exact"]["constants"]
    tests = (within(c[other] / c["gbm_tamed"], 1.1, np.inf) for other in ("exp_tamed", "semi_tamed_euler"))
    return verdict(*tests), "Error / Δt: " + ", ".join(f"`{name}` {num(value)}" for name, value in c.items()) + "."


@claim(
    "Steps close to the reference step hide the order.",
    "Section 3, Figure 1 (d)",
    "exact",
    "Between two and four times the reference step, the slope is more than 0.15 from one with either "
    "reference scheme, while against the exact solution it is not.",
)
def c3(data: Data) -> tuple[str, str]:
    slopes = {name: values[-1] for name, values in data["exact"]["slopes"].items()}
    hidden = [within(abs(slope - 1), 0.15, np.inf) for name, slope in slopes.items() if name != "exact"]
    evidence = "; ".join(f"against {name}: {num(slope)}" for name, slope in slopes.items())
    return verdict(every([*hidden, within(slopes["exact"], 0.85, 1.15)])), f"Slope {evidence}."


def _restriction(data: Data, dimensions: tuple[int, int], also: Test = True) -> tuple[str, str]:
    found, tests, parts = data["differences"]["breakdown"], [], []
    for scheme in ("exp_tamed", "semi_tamed_euler"):
        steps = [found[scheme][str(d)] or np.inf for d in dimensions]
        tests.append(every([also, *(within(s / THRESHOLDS[d], 1 / 3, 3) for s, d in zip(steps, dimensions))]))
        where = (
            f"at Δt = {num(s)} for d = {d}" if s < np.inf else f"never for d = {d}" for s, d in zip(steps, dimensions)
        )
        parts.append(f"Breakdown of `{scheme}`: {', '.join(where)}.")
    return verdict(*tests), " ".join(parts)


@claim(
    "Order one at d = 4. The exponential tamed scheme needs Δt ≤ 0.02 there, and Δt < 0.0075 up to d = 10.",
    "Section 3, Figure 2, Table 1",
    "differences",
    "`gbm_tamed` has order one in each panel, and the other scheme breaks down within a factor 3 of these steps."
    f" {_SEMI}",
)
def c4(data: Data) -> tuple[str, str]:
    fits = _gbm_orders(data["figure2"]["figure"])
    result, evidence = _restriction(data, (4, 10), order_one(fits))
    return result, f"Orders: {_listed(fits)}. {evidence}"


@claim(
    "The exponential tamed scheme needs Δt < 2×10⁻⁴ at d = 50, and Δt < 10⁻⁴ at d = 100.",
    "Section 3, Figure 3",
    "differences",
    f"It breaks down within a factor 3 of these steps. {_SEMI}",
)
def c5(data: Data) -> tuple[str, str]:
    return _restriction(data, (50, 100))


@claim(
    "With linear noise, GBM has order one at large steps, without large variances.",
    "Section 3, Figures 2 (d) and 3",
    "figure3",
    "At d = 50 and 100, `gbm_tamed` has order one for 1/128 ≤ Δt ≤ 1/16, and its level variance falls at every halving"
    " there.",
)
def c6(data: Data) -> tuple[str, str]:
    fits = _gbm_orders(data["figure3"]["figure"], "order_large")
    variances = np.array([levels["variance"] for levels in data["figure3"]["variances"].values()], float)
    falls = (variances[:, :-1] / variances[:, 1:]).ravel()
    test = every([order_one(fits), *(within(fall, 1, np.inf) for fall in falls)])
    return verdict(test), f"Orders: {_listed(fits)}. Each halving divides the variance by {span(falls)}."


@claim(
    "With nonlinear noise at d = 4, the order is one and GBM has the smaller error constant.",
    "Section 3, Figure 4",
    "figure4",
    "`gbm_tamed` has order one in both panels, and by MLMCSR the other scheme's error / Δt is at least 10% larger."
    f" {_SEMI}",
)
def c7(data: Data) -> tuple[str, str]:
    figure = data["figure4"]["figure"]
    fits, curves = _gbm_orders(figure), next(iter(figure.values()))
    exp, semi = (_error_ratio(curves, other) for other in ("exp_tamed", "semi_tamed_euler"))
    tests = (every([order_one(fits), within(ratio, 1.1, np.inf, stderr)]) for ratio, stderr in (exp, semi))
    ratios = f"`exp_tamed` {plus_minus(*exp)}, `semi_tamed_euler` {plus_minus(*semi)}"
    return verdict(*tests), f"Orders: {_listed(fits)}. Error over GBM's: {ratios}."


def variance_rate(levels: Data) -> tuple[float, float]:
    """The beta of variance ~ dt^beta from the first level to the last, and its standard error."""
    dt, variance, noise = np.array([levels[key] for key in ("dt", "variance", "relative_stderr")], float)
    # A fall from a variance that has blown up is no healthy decay. E phi is far below one.
    if not (variance < 1).all():
        return -np.inf, 0.0
    width = np.log(dt[0] / dt[-1])
    return np.log(variance[0] / variance[-1]) / width, np.hypot(noise[0], noise[-1]) / width


@claim(
    "With nonlinear noise both schemes need a step restriction, because the variance does not fall.",
    "Sections 1 and 3, Figure 4",
    "figure4",
    "For 1/32 ≤ Δt ≤ 1/8 at d = 4, the level variances of `gbm_tamed` and `semi_tamed_euler` both blow up, or fall "
    "more slowly than √Δt. As written, β₂ = 0.1; the reading is β₂ = 1, as in the authors' code.",
)
def c8(data: Data) -> tuple[str, str]:
    rates = {
        beta2: [
            variance_rate(data["figure4"]["large_steps"][beta2][name]) for name in ("gbm_tamed", "semi_tamed_euler")
        ]
        for beta2 in ("0.1", "1.0")
    }
    tests = (every(within(rate, -np.inf, 0.5, stderr) for rate, stderr in pair) for pair in rates.values())

    def told(rate: tuple[float, float]) -> str:
        return f"goes as Δt to the power {plus_minus(*rate)}" if rate[0] > -np.inf else "blows up"

    parts = (
        f"At β₂ = {b}, GBM's variance {told(gbm)}, and the other's {told(semi)}." for b, (gbm, semi) in rates.items()
    )
    return verdict(*tests), " ".join(parts)


@claim(
    "MLMCL0 and MLMC are far cheaper than Trad, and MLMCL0 is slightly the better.",
    "Section 3, Table 1",
    "table1",
    "At equal accuracy and each d, Trad takes at least twice the path-steps of either, and MLMCL0 no more than MLMC."
    " The reading adds the two Trad rows, since one multilevel run yields both curves. Whether MLMCL0's lead is only"
    " slight is left to the evidence.",
)
def c9(data: Data) -> tuple[str, str]:
    l0, mlmc, gbm, tamed = (
        np.array([c[row] for c in data["table1"]["costs"].values()])
        for row in ("MLMCL0", "MLMC", "Trad GBM", "Trad Tamed")
    )
    tests = (bool((trad >= 2 * mlmc).all() and (l0 <= mlmc).all()) for trad in (gbm, gbm + tamed))
    return (
        verdict(*tests),
        (
            f"Trad GBM takes {span(gbm / mlmc)} times MLMC's path-steps, and both Trad rows"
            f" {span((gbm + tamed) / mlmc)} times. MLMC takes {span(mlmc / l0)} times MLMCL0's."
        ),
    )


@claim(
    "GBM costs a little more than the exponential tamed scheme.",
    "Section 3, Table 1",
    "table1",
    "At each d, a step of `gbm_tamed` takes between one and three times as long as one of `exp_tamed`. " + _SEMI,
)
def c10(data: Data) -> tuple[str, str]:
    times = data["table1"]["step_times"].values()
    ratios = [[t["gbm_tamed"] / t[other] for t in times] for other in ("exp_tamed", "semi_tamed_euler")]
    tests = (every(within(ratio, 1, 3) for ratio in row) for row in ratios)
    return (
        verdict(*tests),
        f"Time per step over that of `exp_tamed`: {span(ratios[0])}; of `semi_tamed_euler`: {span(ratios[1])}.",
    )


@claim(
    "A drift-implicit scheme has errors similar to GBM's and, with a generic root finder, a hundred times the cost.",
    "Section 3",
    "implicit",
    "At each d, the root finder costs at least 100 times as much, and the errors are within a factor 3. The reading"
    ' takes "similar" to mean within a factor 10.',
)
def c11(data: Data) -> tuple[str, str]:
    page = data["implicit"]
    errors = [_error_ratio(curves, "implicit_euler") for curves in page["figure"].values()]
    costs = [t["fsolve"] / t["gbm_tamed"] for t in page["step_times"].values()]
    dear = every(within(cost, 100, np.inf) for cost in costs)
    tests = (every([dear, *(within(e, 1 / factor, factor, stderr) for e, stderr in errors)]) for factor in (3, 10))
    return (
        verdict(*tests),
        (
            f"Implicit Euler's errors are {span((e for e, _ in errors), 3)} times GBM's. With `fsolve` a step costs"
            f" {span(costs)} times a compiled GBM step."
        ),
    )


@claim(
    "The tamed GBM scheme has moments bounded uniformly in the number of steps.",
    "Section 2, the theorem on moments",
    "theory",
    "For p = 2, 4, 8, on a problem where Euler overflows, the sampled moments are finite for every number of "
    "steps tried, and their p-th roots agree within 10% on the three finest grids.",
)
def c12(data: Data) -> tuple[str, str]:
    gbm, euler = (data["theory"]["moments"][name] for name in ("gbm_tamed", "euler"))
    norms = np.array(list(gbm["norms"].values()), float)
    spread = (norms[:, -3:].max(axis=1) / norms[:, -3:].min(axis=1) - 1).max()
    test = bool(np.isfinite(norms).all() and spread <= 0.1)
    return (
        verdict(test and (any(euler["overflowed"]) or None)),
        (
            f"From {gbm['steps'][0]} to {gbm['steps'][-1]:,} steps the largest p-th root is {num(norms.max())}, and the"
            f" three finest grids agree within {spread:.1%}. Euler overflows on {np.count_nonzero(euler['overflowed'])}"
            " of these grids."
        ),
    )


def ledger(records: dict[str, Any]) -> list[dict[str, Any]]:
    data = {name: record["data"] for name, record in records.items()}
    quick = any(record["quick"] for record in records.values())
    entries = []
    for entry in CLAIMS:
        result, evidence = entry.judge(data)
        fields = {name: value for name, value in entry._asdict().items() if name != "judge"}
        entries.append(fields | {"verdict": result, "evidence": evidence, "quick": quick})
    return entries
