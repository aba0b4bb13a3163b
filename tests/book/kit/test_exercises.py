"""Each check passes the solution and other right answers, and says what is off in the starting code and in slips."""

import nbformat
import numpy as np
import pytest
import scipy.optimize

from book.builder import live
from book.builder.cells import tagged
from book.kit import exercises
from book.kit.stores import NOTEBOOKS
from sdelib import plain

CELLS = nbformat.read(NOTEBOOKS / "exercises.ipynb", as_version=4).cells
STARTS = {live.task(cell): cell for cell in CELLS if tagged(cell, "exercise")}
norms = lambda F: np.linalg.norm(F, axis=1, keepdims=True)
slope = lambda x, y: np.polyfit(np.log(x), np.log(y), 1)[0]
shares = lambda weights, C, budget: budget * weights / (weights @ C)


def check(task, function):
    return getattr(exercises, f"check_{task}")(function)


def defined_by(cell, task):
    exec(f"{live.setup(CELLS)}\n{cell.source}", names := {})
    return names[task]


def in_place(F, dt):
    F /= 1 + dt * norms(F)
    return F


def by_search(dt, error):
    ratio = (error[0] - error[1]) / (error[0] - error[-1])
    return scipy.optimize.brentq(lambda p: (1 - 2**-p) / (1 - (dt[-1] / dt[0]) ** p) - ratio, 0.1, 4)


def test_every_check_has_its_exercise():
    assert {f"check_{task}" for task in STARTS} == {name for name in vars(exercises) if name.startswith("check_")}
    assert len(STARTS) >= 5


@pytest.mark.parametrize("task", STARTS)
def test_the_solution_passes_and_the_starting_code_fails(task):
    (solution,) = (cell for cell in CELLS if cell.id == f"{STARTS[task].id}-solved")
    assert check(task, defined_by(solution, task))
    with pytest.raises(exercises.Wrong):
        check(task, defined_by(STARTS[task], task))


@pytest.mark.parametrize(
    "task, answer",
    [
        ("tame", plain.tame),
        ("tame", lambda F, dt: F / np.sqrt(1 + (dt * norms(F)) ** 2)),
        ("tame", lambda F, dt: F / (1 + dt * norms(F) ** 2)),
        ("tame", lambda F, dt: F * np.exp(-dt * norms(F))),
        ("tame", lambda F, dt: F * (dt * norms(F) < 1)),
        ("tame", lambda F, dt: [row / (1 + dt * abs(row).sum()) for row in F]),
        ("coarsen", lambda dW, k: dW.reshape(-1, k, *dW.shape[1:]).sum(axis=1)),
        ("coarsen", lambda dW, k: np.diff(dW.cumsum(axis=0)[k - 1 :: k], axis=0, prepend=0)),
        ("allocate", lambda V, C, budget: [int(M) for M in shares(np.sqrt(V / C), C, budget)]),
        ("allocate", lambda V, C, budget: np.ceil(shares(np.sqrt(V / C), C, budget - C.sum()))),
        ("fit_order", lambda dt, error: np.log2((error[0] - error[1]) / (error[1] - error[2]))),
        ("fit_order", by_search),
        ("noise", lambda N: 0.63 * N ** (1 / 3)),
        ("noise", lambda N: 0.85 * N**0.3),
    ],
)
def test_another_right_answer_passes(task, answer):
    assert check(task, answer)


@pytest.mark.parametrize(
    "task, answer, fault",
    [
        ("tame", lambda F, dt: F / (1 + dt * np.linalg.norm(F)), "depends on the other paths"),
        ("tame", lambda F, dt: F / (1 + dt * abs(F)), "moves a path by 1.7"),
        ("tame", lambda F, dt: F / (1 + 2 * dt * abs(F)), "turns F"),
        ("tame", lambda F, dt: F / (1 + norms(F)), "must fall at least as fast"),
        ("tame", lambda F, dt: F / (1 + dt**0.5 * norms(F)), "must fall at least as fast"),
        ("tame", lambda F, dt: 0 * F, "must fall at least as fast"),
        ("tame", lambda F, dt: -plain.tame(F, dt), "reverses"),
        ("tame", lambda F, dt: F * np.tanh(dt * norms(F)) / (dt * norms(F)), "F = 0, the result is not finite"),
        ("tame", in_place, "changes an array"),
        ("tame", lambda F, dt: None, "returns None"),
        ("coarsen", lambda dW, k: dW[::k], "0.5\\d? times the variance"),
        ("coarsen", lambda dW, k: dW.reshape(-1, k, *dW.shape[1:]).mean(axis=1), "0.2\\d times the variance"),
        ("coarsen", lambda dW, k: dW.reshape(k, -1, *dW.shape[1:]).sum(axis=0), "meet at the end, but not before"),
        ("coarsen", lambda dW, k: k**0.5 * dW[::k], "end at different values"),
        ("coarsen", lambda dW, k: dW[::2] + dW[1::2], r"k = 3, the result has the shape \(6,"),
        ("allocate", lambda V, C, budget: np.floor(shares(V / C, C, budget)), "times the least possible"),
        ("allocate", lambda V, C, budget: np.floor(shares(np.sqrt(V), C, budget)), "times the least possible"),
        ("allocate", lambda V, C, budget: np.floor(shares(np.sqrt(V / C), C, budget / 2)), "2 times .* 50% spent"),
        ("allocate", lambda V, C, budget: np.ceil(shares(np.sqrt(V / C), C, budget)), "too much"),
        ("allocate", lambda V, C, budget: shares(np.sqrt(V / C), C, budget), "whole numbers"),
        ("fit_order", lambda dt, error: 1.0, "dt\\^0.5, it gives the order 1.00"),
        ("fit_order", lambda dt, error: slope(dt[:-1], abs(error - error[-1])[:-1]), "gives the order 1.40"),
        ("fit_order", lambda dt, error: slope(dt[:-1], -np.diff(error)), "-0.3 dt\\^1, the result is not finite"),
        ("fit_order", lambda dt, error: np.polyfit(np.log(dt), np.log(error), 1), "shape"),
        ("noise", lambda N: 3.0, "too few"),
        ("noise", lambda N: 0.45 * N**0.5, "too many"),
        ("noise", lambda N: 1e300, "too many"),
        ("noise", lambda N: "4", "not real numbers"),
    ],
)
def test_a_plausible_slip_is_named(task, answer, fault):
    with pytest.raises(exercises.Wrong, match=fault):
        check(task, answer)
