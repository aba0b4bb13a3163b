"""The claims of the paper's experiments. Each gives its parts, with their criteria and what a build measures."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .criteria import Data, Measure, Part, at_least, at_most, claim, on_any_choice, within_a_factor
from .paper import AUTHORS_BATCH, THRESHOLDS
from .prose import against, listed, num, plus_minus, span
from .summaries import error_ratio, of, variance_rate
from .theorems import c12, c13
from .yardsticks import time_ratio

_RIVALS = ("exp_tamed", "semi_tamed_euler")
_BREAKDOWN = "differences.ipynb#the-step-restriction-belongs-to-an-explicit-a"
_SEMI = 'The reading is that "exponential tamed" means `semi_tamed_euler`, not `exp_tamed`.'


def _either(statement: str, criterion: str, evidence: str, measures: Callable[[str], list[Measure]]) -> Part:
    """A part about the exponential tamed scheme, which has two readings."""
    return Part(statement, f"{criterion} {_SEMI}", evidence, measures("exp_tamed"), measures("semi_tamed_euler"))


def _order_one(statement: str, where: str, figure: Data, key: str = "order") -> Part:
    order, stderr = np.array([of(curves, "gbm_tamed")[key] for curves in figure.values()], float).T
    return Part(
        statement,
        f"`gbm_tamed` has order one {where}.",
        f"The fitted orders are {listed(map(plus_minus, order, stderr))}.",
        [at_most("the distance of an order from one", abs(order - 1), 0.15, stderr)],
    )


def _smaller_error(how: str, ratios: dict[str, tuple[float, float]]) -> Part:
    def measures(scheme: str) -> list[Measure]:
        ratio, stderr = ratios[scheme]
        return [at_least(f"the excess of `{scheme}`'s error, in percent", 100 * (ratio - 1), 10, 100 * stderr)]

    return _either(
        "With that noise, GBM has the smaller error constant.",
        f"{how}, the other scheme's error / Δt is at least 10% larger.",
        "The error of " + ", and that of ".join(f"`{n}` is {against(ratios[n][0])} GBM's" for n in _RIVALS) + ".",
        measures,
    )


def _restriction(data: Data, dimensions: tuple[int, int]) -> Part:
    steps = {name: [data["differences"]["breakdown"][name][str(d)] or np.inf for d in dimensions] for name in _RIVALS}

    def told(scheme: str) -> str:
        found = [f"at Δt = {num(step)} for d = {d}" for step, d in zip(steps[scheme], dimensions) if step < np.inf]
        return f"`{scheme}` " + (f"breaks down {listed(found)}." if found else "never breaks down.")

    def measures(scheme: str) -> list[Measure]:
        ratios = np.divide(steps[scheme], [THRESHOLDS[d] for d in dimensions])
        return [within_a_factor(f"the factor between the paper's step and `{scheme}`'s limit", ratios, 3)]

    return _either(
        f"The exponential tamed scheme needs the paper's small steps at d = {listed(dimensions)}.",
        "It breaks down within a factor 3 of the paper's steps.",
        " ".join(map(told, _RIVALS)),
        measures,
    )


@claim("Weak order one at d = 1, by all four estimators.", "Section 3, Figure 1", ["figure1"])
def c1(data: Data) -> list[Part]:
    return [_order_one("The order is one.", "under each of MLMCL0, MLMC, MLMCSR and Trad", data["figure1"]["figure"])]


@claim(
    "GBM has a smaller error constant than the exponential tamed scheme.",
    "Section 3, Figure 1 (c, d)",
    ["exact", "figure1"],
)
def c2(data: Data) -> list[Part]:
    c = data["exact"]["constants"]
    return [_smaller_error("By quadrature at d = 1", {name: (c[name] / c["gbm_tamed"], 0) for name in _RIVALS})]


@claim(
    "Steps close to the reference step hide the order.",
    "Section 3, Figure 1 (d)",
    ["exact", "figure1"],
    sources=["exact.ipynb#too-close-to-the-reference"],
)
def c3(data: Data) -> list[Part]:
    slopes = {name: np.array(values, float)[-1] for name, values in data["exact"]["slopes"].items()}
    exact = slopes.pop("exact")
    return [
        Part(
            "Such steps hide the order.",
            "Between two and four times the reference step, the slope is more than 0.15 from one with either "
            "reference scheme, while against the exact solution it is not.",
            f"The slope is {num(exact)} against the exact solution, but "
            f"{listed(f'{num(slope)} against {name}' for name, slope in slopes.items())}.",
            [
                at_least("a measured slope's distance from one", [abs(s - 1) for s in slopes.values()], 0.15),
                at_most("the true slope's distance from one", abs(exact - 1), 0.15),
            ],
        )
    ]


@claim(
    "Order one at d = 4. The exponential tamed scheme needs Δt ≤ 0.02 there, and Δt < 0.0075 up to d = 10.",
    "Section 3, Figure 2, Table 1",
    ["differences", "figure2"],
    sources=["figure2.ipynb", _BREAKDOWN],
)
def c4(data: Data) -> list[Part]:
    order = _order_one("At d = 4, the order is one.", "in each panel", data["figure2"]["figure"])
    return [order, _restriction(data, (4, 10))]


@claim(
    "The exponential tamed scheme needs Δt < 2×10⁻⁴ at d = 50, and Δt < 10⁻⁴ at d = 100.",
    "Section 3, Figure 3",
    ["differences", "figure3"],
    sources=[_BREAKDOWN],
)
def c5(data: Data) -> list[Part]:
    return [_restriction(data, (50, 100))]


@claim(
    "With linear noise, GBM has order one at large steps, without large variances.",
    "Section 3, Figures 2 (d) and 3",
    ["figure3", "figure2"],
)
def c6(data: Data) -> list[Part]:
    page, where = data["figure3"], "at d = 50 and 100, for 1/128 ≤ Δt ≤ 1/16"
    variances = np.array([levels["variance"] for levels in page["variances"].values()], float)
    falls = (variances[:, :-1] / variances[:, 1:]).ravel()
    return [
        _order_one("With linear noise, GBM has order one at large steps.", where, page["figure"], "order_large"),
        Part(
            "At those steps, GBM's variances are not large.",
            f"The level variance of `gbm_tamed` falls at every halving {where}.",
            f"Each halving divides the variance by {span(falls)}.",
            [at_least("the fall at one halving", falls, 1, ours=False)],
        ),
    ]


@claim(
    "With nonlinear noise at d = 4, the order is one and GBM has the smaller error constant.",
    "Section 3, Figure 4",
    ["figure4"],
)
def c7(data: Data) -> list[Part]:
    figure = data["figure4"]["figure"]
    ratios = {name: error_ratio(figure["(a) MLMCSR"], name) for name in _RIVALS}
    order = _order_one("With nonlinear noise at d = 4, the order is one.", "in both panels", figure)
    return [order, _smaller_error("By MLMCSR", ratios)]


@claim(
    "With nonlinear noise both schemes need a step restriction, because the variance does not fall.",
    "Sections 1 and 3, Figure 4",
    ["figure4"],
    "After a first run we amended the criterion in two ways. A variance that blows up now counts as not falling, since "
    "the steep descent from a blow-up would otherwise pass for healthy decay. And the power now carries a standard "
    "error, like the orders. The threshold, a power of one half, did not move. When we later split the claim, we added "
    "`exp_tamed` to part (a), so that it has the same two readings as C2, C4, C5, C7 and C10.",
    ["figure4.ipynb#does-the-variance-fall"] * 2,
)
def c8(data: Data) -> list[Part]:
    def rate(scheme: str, beta2: str) -> tuple[float, float]:
        return variance_rate(data["figure4"]["large_steps"][beta2][scheme])

    def measures(scheme: str, beta2: str = "0.1") -> list[Measure]:
        power, stderr = rate(scheme, beta2)
        return [at_most(f"the power for `{scheme}` at β₂ = {float(beta2):g}", power, 0.5, stderr)]

    def course(scheme: str, beta2: str = "0.1") -> str:
        power, stderr = rate(scheme, beta2)
        return "blows up" if power == -np.inf else f"falls as Δt to the power {plus_minus(power, stderr)}"

    slow = "For 1/32 ≤ Δt ≤ 1/8 at d = 4, its level variance blows up, or falls more slowly than √Δt."
    statement = "With nonlinear noise, the exponential tamed scheme's variance does not fall at large steps."
    evidence = "At β₂ = 0.1, the variance of " + ", and that of ".join(f"`{name}` {course(name)}" for name in _RIVALS)
    return [
        _either(statement, slow, f"{evidence}.", measures)._replace(amended=True),
        Part(
            "With nonlinear noise, GBM's variance does not fall at large steps.",
            f"{slow} As written, β₂ = 0.1; the reading is β₂ = 1, as in the authors' code.",
            f"At β₂ = 0.1 it {course('gbm_tamed')}, and at β₂ = 1 it {course('gbm_tamed', '1.0')}.",
            measures("gbm_tamed"),
            measures("gbm_tamed", "1.0"),
            amended=True,
        ),
    ]


@claim(
    "MLMCL0 and MLMC are far cheaper than Trad, and MLMCL0 is slightly the better.",
    "Section 3, Table 1",
    ["table1"],
    'Our first criterion did not test the word "slightly". We added part (c) when we knew the costs, because the '
    'verdict hid a large difference. It takes no new threshold: a factor of two already marks "far" in part (a). '
    "Part (a) first looked at a plot of three points only. We then found that Trad's cost crosses our threshold as "
    "points are added, so it now needs the same outcome for three, four and five. The threshold did not move.",
    ["table1.ipynb#the-cost-of-trad-depends-on-how-many-steps-are-plotted", "table1.ipynb", "table1.ipynb"],
)
def c9(data: Data) -> list[Part]:
    l0, mlmc = (np.array([c[row] for c in data["table1"]["costs"].values()]) for row in ("MLMCL0", "MLMC"))
    plots = [list(by_count.values()) for by_count in data["table1"]["by_points"].values()]

    def over_the_dearer(*rows: str) -> np.ndarray:
        """For each d, and each number of points."""
        return np.array([[sum(c[row] for row in rows) / max(c["MLMC"], c["MLMCL0"]) for c in each] for each in plots])

    alone, both = over_the_dearer("Trad GBM"), over_the_dearer("Trad GBM", "Trad Tamed")
    lead = mlmc / l0
    evidence = f"The cost of MLMC is {against(lead)} that of MLMCL0."
    return [
        Part(
            "MLMCL0 and MLMC are far cheaper than Trad.",
            "At equal accuracy and each d, Trad takes at least twice the path-steps of either. A plot of three, four "
            "and five points must give the same outcome. The reading adds the two Trad rows, since one multilevel run "
            "yields both curves.",
            f"With three, four and five points, Trad GBM costs {listed(num(x, 2) for x in alone.min(axis=0))} times as"
            f" much as the dearer of the two, at the least favourable d. For both Trad rows, the factor"
            f" is {span(both.flat)}."
            + " So as written, the outcome turns on the number of points, which the paper does not give."
            * bool(alone.min() < 2 <= alone.min(axis=0).max()),
            [on_any_choice(at_least("Trad GBM's cost over the dearer one's", alone.min(axis=0), 2))],
            [on_any_choice(at_least("both Trad rows' cost over the dearer one's", both.min(axis=0), 2))],
            amended=True,
        ),
        Part(
            "MLMCL0 is the better of the two.",
            "At each d, it takes no more path-steps than MLMC.",
            evidence,
            [at_least("MLMC's cost over MLMCL0's", lead, 1, ours=False)],
        ),
        Part(
            "The lead of MLMCL0 is only slight.",
            "At each d, MLMC takes at most twice its path-steps.",
            evidence + " The paper's estimator does better here than the paper says." * bool(lead.min() > 2),
            [at_most("MLMC's cost over MLMCL0's", lead, 2)],
            amended=True,
        ),
    ]


@claim(
    "GBM costs a little more than the exponential tamed scheme.",
    "Section 3, Table 1",
    ["table1"],
    "This verdict first rested on one best time for each scheme, and changed between builds. Each ratio now carries "
    "its deviation between rounds of timings, and must clear its threshold by two of those. The thresholds did not "
    "move. The ratios are those of our code on one machine, and another processor may give others.",
    ["table1.ipynb#the-time-of-a-step"],
)
def c10(data: Data) -> list[Part]:
    times = data["table1"]["step_times"]
    ratios = {name: np.array([time_ratio(t["gbm_tamed"], t[name]) for t in times.values()]).T for name in _RIVALS}
    told = (f"{listed(map(plus_minus, *ratios[name]))} times that of `{name}`" for name in _RIVALS)

    def measures(scheme: str) -> list[Measure]:
        quantity, (ratio, error) = f"GBM's time over `{scheme}`'s", ratios[scheme]
        return [at_least(quantity, ratio, 1, error, ours=False), at_most(quantity, ratio, 3, error)]

    return [
        _either(
            "GBM costs a little more.",
            "At each d, a step of `gbm_tamed` takes between one and three times as long as one of the other scheme.",
            f"At d = {listed(times)}, GBM's time per step is {', and '.join(told)}.",
            measures,
        )._replace(amended=True)
    ]


@claim(
    "A drift-implicit scheme has errors similar to GBM's and, with a generic root finder, a hundred times the cost.",
    "Section 3",
    ["implicit"],
    'We changed both parts after seeing data. In (a), the reading first took "similar" to mean within a factor 10, '
    "which only loosened our own threshold. It is now the authors' batch taming, at the factor 3 of the criterion; we "
    "had already measured that, and knew that it would pass where the factor 10 just failed. "
    "Part (b) first timed `fsolve` in Python against compiled GBM, a test that could hardly fail. "
    "Both sides now run in Python, and the ratio carries its deviation between rounds of timings.",
    ["implicit.ipynb#with-the-authors-taming", "implicit.ipynb#what-it-costs"],
)
def c11(data: Data) -> list[Part]:
    page, batch = data["implicit"], str(AUTHORS_BATCH)
    ratios, stderr = np.transpose([error_ratio(curves, "implicit_euler") for curves in page["figure"].values()])
    batched = np.array([by_size[batch] for by_size in page["batches"].values()], float)
    (singly, singly_error), (at_once, at_once_error) = (
        np.transpose([time_ratio(t["fsolve"], t["plain"][size]) for t in page["step_times"].values()])
        for size in ("1", batch)
    )
    return [
        Part(
            "A drift-implicit scheme has errors similar to GBM's.",
            f"At each d, they are within a factor 3. The reading is that GBM tames {AUTHORS_BATCH:,} paths together, "
            "as the authors' code does.",
            f"With the text's taming, implicit Euler's error is {against(ratios, 3)} GBM's. With the batch taming, "
            f"the two are within a factor {num(np.max([batched, 1 / batched]), 2)}.",
            [within_a_factor("the factor between the errors", ratios, 3, stderr)],
            # The batch adds a term that is known far better than either error, so this overstates the uncertainty.
            [within_a_factor("the factor between the errors", batched, 3, batched * stderr / ratios)],
            amended=True,
        ),
        Part(
            "With a generic root finder, it costs a hundred times as much.",
            "At each d, a step with `fsolve` takes at least 100 times as long as one of GBM in NumPy, if both take one "
            f"path at a time. The reading is that GBM advances {AUTHORS_BATCH:,} paths at once, as the authors' code "
            "does, while `fsolve` still takes one.",
            f"Path by path, the time of `fsolve` is {against(singly)} GBM's. Against the batch, it is "
            f"{against(at_once)} GBM's.",
            [at_least("the root finder's time over GBM's", singly, 100, singly_error, ours=False)],
            [at_least("the root finder's time over GBM's", at_once, 100, at_once_error, ours=False)],
            amended=True,
        ),
    ]


CLAIMS = (c1, c2, c3, c4, c5, c6, c7, c8, c9, c10, c11, c12, c13)
