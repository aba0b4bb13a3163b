"""The paper's two theorems, as claims."""

from __future__ import annotations

import numpy as np

from .criteria import Data, Part, at_least, at_most, claim
from .prose import listed, num, plus_minus, share


@claim(
    "The tamed GBM scheme has moments bounded uniformly in the number of steps.",
    "Section 2, the theorem on moments",
    ["theory"],
    "After a first run we lowered β₁ in this experiment from 0.5 to 0.2. At 0.5 the eighth moment rests on paths too "
    "rare for our sample, so it could not be measured. The criterion did not change, and the verdict says nothing "
    "about the stronger noise. When we found the gap in the preprint's proof, we added its example to the problems, "
    "under the same criterion.",
    ["theory.ipynb#both-theorems-at-work"],
)
def c12(data: Data) -> list[Part]:
    gbm, euler = (data["theory"]["moments"][name] for name in ("gbm_tamed", "euler"))
    far, example = (np.array(list(m["norms"].values()), float) for m in (gbm, data["theory"]["example"]))
    finest = np.vstack([far[:, -3:], example[:, -3:]])
    finite = np.isfinite(far).all() and np.isfinite(example).all()
    spread = (finest.max(axis=1) / finest.min(axis=1) - 1).max() if finite else np.inf
    overflows = np.count_nonzero(euler["overflowed"]) or np.nan  # An easy problem decides nothing.
    return [
        Part(
            "The moments stay bounded.",
            "For p = 2, 4, 8, on a problem where Euler overflows and on one where the preprint's lemma fails, the "
            "sampled moments are finite for every number of steps tried, and their p-th roots agree within 10% on the "
            "three finest grids.",
            f"From Δt = 1 to 1/{gbm['steps'][-1]:,}, the largest p-th root is {num(far.max())}, and Euler's method"
            f" overflows on {share(euler['overflowed'], 'grids')}. With B = diag(1, −1), it is {num(example.max())}."
            " This judges the statement, and not its proof.",
            [
                at_most("the spread of a root on the finest grids, in percent", 100 * spread, 10),
                at_least("the number of grids on which Euler overflows", overflows, 1, ours=False),
            ],
            amended=True,
        )
    ]


@claim(
    "Under the theorem's hypotheses, the tamed GBM scheme has weak order one.",
    "Section 2, the theorem on weak convergence",
    ["harder"],
    "We fixed the criterion, the four cases and the steps before the first run. At d = 1 the steps were to end at "
    "4,096, and there the distant start missed the threshold, so that part (a) would have been *not reproduced*. Its "
    "error passes through zero just before those steps, which spoils a fitted slope, although the error divided by Δt "
    "stays small. The theorem is about the limit, so we went on to 32,768 steps in all four cases. The threshold did "
    "not move, and the chapter gives both fits. Part (b) passed its first full run without a margin, and "
    "passed again with 2.5 times the budget. But a third run, on other samples, was inconclusive. So we added "
    "antithetic pairs, which lower the variance, and fixed their budget before we ran them. To shorten the build, "
    "we later had the levels share their paths, with a budget chosen to give no larger a standard error.",
    ["harder.ipynb#where-the-hypotheses-hold"] * 2,
)
def c13(data: Data) -> list[Part]:
    def part(statement: str, how: str, cases: Data) -> Part:
        order, stderr = np.array([case["order"] for case in cases.values()], float).T
        return Part(
            statement,
            f"{how}, the order at the four smallest steps is at least 0.85 in each of four double wells: with linear "
            "noise, with nonlinear noise, with both, and with both from a distant start. The theorem bounds the error "
            "from above, so a higher order does not count against it.",
            f"The orders are {listed(plus_minus(p, s) if s else num(p) for p, s in zip(order, stderr))}.",
            [at_least("an order", order, 0.85, stderr)],
            amended=True,
        )

    page = data["harder"]
    return [
        part("The order is one in one dimension.", "By quadrature", page["exact"]),
        part("The order is one in a system with commuting matrices.", f"By MLMCSR at d = {page['d']}", page["sampled"]),
    ]
