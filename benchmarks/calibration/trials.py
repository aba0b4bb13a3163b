"""One random question for each of sdelib's calls, and the score of its answer."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import sdelib

from .equations import Equation, draw_equation, far_start
from .hard import HARD
from .laws import Payoff, draw_payoff
from .walls import FAMILIES

MISS = 4
"""An answer is wrong if it is off by more than this many tolerances or standard errors."""
OPTIONS: dict[str, Any] = {"workers": 1, "progress": False}
BUDGET = 1e9
"""Path-steps: a few seconds."""


class Answer(NamedTuple):
    errors: Any
    """In tolerances or standard errors."""
    covered: Any
    """Whether each 95% interval holds the truth."""
    cost: float


class Score(NamedTuple):
    seed: int
    problem: str
    worst: float
    intervals: int
    covered: int
    warning: str
    cost: float
    seconds: float

    @property
    def outcome(self) -> str:
        if self.worst <= MISS:
            return "warned" if self.warning else "right"
        return "told" if self.warning else "missed"


Question = tuple[str, Callable[[], Answer]]


def _phi(equation: Equation, payoff: Payoff) -> Callable[[Any], Any]:
    u, of = equation.u, payoff.of
    return lambda x, *tracked: of(u(x, *tracked))


def _in_standard_errors(value: Any, truth: Any, stderr: Any, cost: float) -> Answer:
    """The truth is itself good to about nine digits."""
    errors = (value - truth) / (stderr + 1e-9 * abs(truth) + 1e-300)
    return Answer(errors, abs(errors) <= 1.96, cost)


def _ladder(rng: np.random.Generator, equation: Equation) -> tuple[str, Any]:
    """A scheme, and step counts that start where Euler's method is stable."""
    first = 2 ** int(np.ceil(np.log2(max(equation.rate, rng.choice([4, 8])))))
    return str(rng.choice(equation.schemes)), first * 2 ** np.arange(rng.integers(3, 5))


def expectation(rng: np.random.Generator, seed: int) -> Question:
    # Plain Monte Carlo would need from a thousand to a million paths. Smaller errors are not a matter of honesty.
    return _mean_of(draw_equation(rng, 1e4), 3e-5, -3, rng, seed)


def _from_afar(rng: np.random.Generator, seed: int) -> Question:
    return _mean_of(far_start(rng), 1e-3, -2.7, rng, seed)


def _at_walls(family: Callable[[np.random.Generator], Equation], rng: np.random.Generator, seed: int) -> Question:
    """These need far more steps, so they are asked for no more than a hundred thousand paths."""
    return _mean_of(family(rng), 1e-3, -2.5, rng, seed)


def _mean_of(equation: Equation, rarest: float, digits: float, rng: np.random.Generator, seed: int) -> Question:
    payoff, method = draw_payoff(rng, equation.law, equation.payoffs, rarest), str(rng.choice(["mlmc", "mlqmc"]))
    truth, deviation = equation.law.expect(payoff), equation.law.deviation_of(payoff)
    tolerance = deviation * 10 ** rng.uniform(digits, -1.5)
    if payoff.rare or tolerance > abs(truth) > deviation / 300:
        tolerance = abs(truth) * rng.uniform(0.1, 0.25)
    relative = tolerance < abs(truth) / 4 and rng.random() < 0.5
    goal = {"rtol": tolerance / abs(truth)} if relative else {"atol": tolerance}
    scheme = "euler" if equation.name == "linear" and equation.rate < 10 and rng.random() < 0.3 else None

    def ask() -> Answer:
        options: dict[str, Any] = goal | OPTIONS | {"method": method, "max_cost": BUDGET, "rng": seed}
        result = sdelib.expectation(equation.sde, _phi(equation, payoff), scheme, track=equation.track, **options)
        low, high = result.interval()
        slack = 1e-9 * abs(truth)
        return Answer((result.value - truth) / tolerance, low - slack <= truth <= high + slack, result.cost)

    return f"{equation.name}, {payoff.name}, {method}", ask


def weak_error(rng: np.random.Generator, seed: int) -> Question:
    equation = draw_equation(rng, 16, lambda e: e.schemes)
    (scheme, steps), estimator = _ladder(rng, equation), str(rng.choice(["mlmcsr", "mlmcl0", "mlmc", "trad"]))
    finest = int(steps[-1] * rng.choice([2, 4]))
    reference = equation.scheme_law(scheme, finest)
    payoff = draw_payoff(rng, reference, equation.scheme_payoffs, 1e-3)
    laws = [equation.scheme_law(scheme, n) for n in steps]
    truth = reference.expect(payoff) - np.array([law.expect(payoff) for law in laws])
    # The tolerance must be within the budget: plain Monte Carlo reaches `least` with this much work.
    work, rtol = 10 ** rng.uniform(5, 6 if "implicit" in scheme else 7), float(rng.choice([0.05, 0.1, 0.2]))
    least = max(law.deviation_of(payoff) for law in (equation.law, laws[0], reference)) * np.sqrt(finest / work)
    least /= 10 if estimator == "mlmcsr" and payoff.name in ("mean", "cosine", "call") else 1
    goal = {"rtol": rtol} | ({} if rtol * abs(truth).min() > least / 3 else {"atol": least})

    def ask() -> Answer:
        options: dict[str, Any] = (
            goal | OPTIONS | {"estimator": estimator, "reference_steps": finest, "max_cost": BUDGET, "rng": seed}
        )
        curve = sdelib.weak_error(equation.sde, _phi(equation, payoff), scheme, steps=steps, **options)
        return _in_standard_errors(curve.error, truth, curve.stderr, curve.cost)

    return f"{equation.name}, {payoff.name}, {scheme}, {estimator}", ask


def strong_error(rng: np.random.Generator, seed: int) -> Question:
    equation = draw_equation(rng, 16, lambda e: e.distance)
    scheme, steps = _ladder(rng, equation)
    finest = int(4 * steps[-1])
    truth = np.array([equation.distance(scheme, n, finest) for n in steps])

    def ask() -> Answer:
        options: dict[str, Any] = OPTIONS | {"reference": equation.reference, "reference_steps": finest, "rng": seed}
        curve = sdelib.strong_error(equation.sde, scheme, steps=steps, max_cost=BUDGET, **options)
        return _in_standard_errors(curve.error, truth, curve.stderr, curve.cost)

    return f"{equation.name}, {scheme}", ask


def diagnose(rng: np.random.Generator, seed: int) -> Question:
    equation = draw_equation(rng, 16, lambda e: e.schemes)
    scheme, steps = _ladder(rng, equation)
    payoff = draw_payoff(rng, equation.scheme_law(scheme, steps[-1]), equation.scheme_payoffs, 1e-4)
    truth = np.diff([equation.scheme_law(scheme, n).expect(payoff) for n in steps], prepend=0)

    def ask() -> Answer:
        options: dict[str, Any] = OPTIONS | {"max_cost": BUDGET, "rng": seed}
        table = sdelib.diagnose(equation.sde, _phi(equation, payoff), scheme, steps=steps, **options)
        return _in_standard_errors(table.mean, truth, table.stderr, sum(level.cost for level in table.levels))

    return f"{equation.name}, {payoff.name}, {scheme}", ask


def solve(rng: np.random.Generator, seed: int) -> Question:
    """It has no tolerance, so the mean and the spread of u are held to the "few percent" that it promises.

    That is 2% of how far u moves and spreads, plus half the error of Euler's method and a standard error.
    """
    equation, paths = draw_equation(rng, 1e4, lambda e: e.schemes), 20_000
    steps, law = int(rng.choice([25, 50, 100, 200])), equation.law
    truth = np.array([law.mean, law.spread])
    tolerance = 0.02 * np.array([abs(law.mean - equation.u(equation.sde.x0)) + law.spread, law.spread])
    if equation.rate < steps:
        euler = equation.scheme_law("euler", steps)
        tolerance += abs([euler.mean, euler.spread] - truth) / 2
    kurtosis = 3 if len(law.means) == 1 else law.weights @ ((law.means - law.mean) / law.spread) ** 4
    tolerance += law.spread * np.sqrt(np.array([1, (kurtosis - 1) / 4]) / paths)

    def ask() -> Answer:
        solution = sdelib.solve(equation.sde, steps=steps, paths=paths, rng=seed, **OPTIONS)
        values = np.array([equation.u(x) for x in solution.final])
        errors = ([values.mean(), values.std()] - truth) / tolerance
        return Answer(errors, abs(errors) <= 1.96, solution.cost)

    return f"{equation.name}, {steps} steps", ask


def hard(rng: np.random.Generator, seed: int) -> Question:
    """Not drawn, but taken in turn."""
    name = list(HARD)[seed % len(HARD)]

    def ask() -> Answer:
        errors, cost = HARD[name](rng=seed, **OPTIONS)
        return Answer(errors, np.abs(errors) <= 1.96, cost)

    return name, ask


DRAWN: dict[str, Callable[..., Question]] = {
    call.__name__: call for call in (expectation, weak_error, strong_error, diagnose, solve)
}
AT_WALLS = {f"expectation, {name}": partial(_at_walls, family) for name, family in FAMILIES.items()}
AFAR = {"expectation, from afar": _from_afar}
CALLS = DRAWN | {"hard": hard} | AT_WALLS | AFAR


def trial(call: str, seed: int) -> Score:
    """The seed decides the problem, and the paths."""
    with np.errstate(all="ignore"):
        problem, ask = CALLS[call](np.random.default_rng([list(CALLS).index(call), seed]), seed)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        start = time.perf_counter()
        errors, covered, cost = ask()
    told = [str(w.message) for w in heard if issubclass(w.category, sdelib.SdelibWarning)]
    worst = float(np.nan_to_num(np.max(np.abs(errors)), nan=np.inf))
    seconds = time.perf_counter() - start
    return Score(seed, problem, worst, np.size(covered), int(np.sum(covered)), " ".join(told), float(cost), seconds)


def summarise(scores: list[Score]) -> dict[str, Any]:
    """Intervals count whether or not they came with a warning."""
    outcomes = [score.outcome for score in scores]
    return {
        "problems": len(scores),
        **{outcome: outcomes.count(outcome) for outcome in ("right", "warned", "told", "missed")},
        "coverage": sum(s.covered for s in scores) / sum(s.intervals for s in scores),
        "median_cost": float(np.median([s.cost for s in scores])),
        "mean_cost": float(np.mean([s.cost for s in scores])),
    }
