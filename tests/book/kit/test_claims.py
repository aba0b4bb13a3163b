"""Every criterion can pass and can fail: the stored quick data are bent both ways."""

import copy

import pytest

from book.kit import claims, criteria, verdicts
from book.kit.stores import STORED, records

JUDGES = {claim.id: claim.judge for claim in claims.CLAIMS}
RECORDS = records(folder=STORED / "data")
DATA = {name: record["data"] for name, record in RECORDS.items() if name != "explore"}
LEDGER = {entry["id"]: entry for entry in verdicts.ledger(RECORDS)}


def judged(id, changes):
    """`changes` maps paths such as "figure1/figure/*/0/order" to new values."""

    def put(node, keys, value):
        key, *rest = keys
        for k in node if key == "*" else [int(key) if isinstance(node, list) else key]:
            if rest:
                put(node[k], rest, value)
            else:
                node[k] = copy.deepcopy(value)

    data = copy.deepcopy(DATA)
    for path, value in changes.items():
        put(data, path.split("/"), value)
    return JUDGES[id.rstrip("abc")](data)["abc".find(id[-1]) if id[-1].isalpha() else 0].verdict()


def orders(page, value, key="order"):
    return {f"{page}/figure/*/0/{key}": value}


def costs(l0, mlmc, trad):
    rows = {"MLMCL0": l0, "MLMC": mlmc, "Trad GBM": trad, "Trad Tamed": trad}
    return {"table1/costs/*": rows, "table1/by_points/*/*": rows}


def implicit_errors(alone, batched):
    errors = {"implicit/figure/*/0/error": [1.0], "implicit/figure/*/3/error": [alone]}
    return errors | {"implicit/batches/*/5000": batched}


def implicit_times(alone, batched):
    return {"implicit/step_times/*": {"fsolve": 1.0, "plain": {"1": 1 / alone, "5000": 1 / batched}}}


def breakdowns(scheme, *steps):
    return {f"differences/breakdown/{scheme}": dict(zip(("4", "10", "50", "100"), steps))}


ONE, HALF, THRESHOLDS, NEVER = [1.0, 0.01], [0.5, 0.01], (0.02, 0.0075, 2e-4, 1e-4), [None] * 4
FLAT, FALLING = (
    {"dt": [1 / 8, 1 / 16, 1 / 32], "variance": v, "relative_stderr": [0.01] * 3}
    for v in ([0.1, 0.1, 0.1], [0.4, 0.2, 0.1])
)
YES, READING, UNSURE, NO = criteria.VERDICTS
CASES = [
    ("C1", orders("figure1", ONE), YES),
    ("C1", orders("figure1", HALF), NO),
    ("C1", orders("figure1", [1.0, 0.2]), UNSURE),
    ("C1", orders("figure1", [None, None]), UNSURE),
    ("C2", {"exact/constants": {"gbm_tamed": 1, "exp_tamed": 2, "semi_tamed_euler": 2}}, YES),
    ("C2", {"exact/constants": {"gbm_tamed": 1, "exp_tamed": 1, "semi_tamed_euler": 2}}, READING),
    ("C2", {"exact/constants/*": 1.0}, NO),
    ("C3", {"exact/slopes/*": [1.6], "exact/slopes/exact": [1.0]}, YES),
    ("C3", {"exact/slopes/*": [1.0]}, NO),
    ("C3", {"exact/slopes/*": [1.6]}, NO),
    ("C4a", orders("figure2", ONE), YES),
    ("C4a", orders("figure2", HALF), NO),
    ("C4b", breakdowns("exp_tamed", *THRESHOLDS), YES),
    ("C4b", breakdowns("semi_tamed_euler", *NEVER) | breakdowns("exp_tamed", *NEVER), NO),
    ("C5", breakdowns("semi_tamed_euler", *THRESHOLDS) | breakdowns("exp_tamed", *NEVER), READING),
    ("C5", breakdowns("semi_tamed_euler", 1, 1, 2e-4, 1e-5) | breakdowns("exp_tamed", *NEVER), NO),
    ("C6a", orders("figure3", ONE, "order_large"), YES),
    ("C6a", orders("figure3", HALF, "order_large"), NO),
    ("C6b", {"figure3/variances/*": FALLING}, YES),
    ("C6b", {"figure3/variances/*/variance": [1, 2, 1]}, NO),
    ("C7a", orders("figure4", ONE), YES),
    ("C7a", orders("figure4", HALF), NO),
    ("C7b", {"figure4/figure/*/1/error": [1.0]}, YES),
    ("C7b", {"figure4/figure/*/0/error": [1.0]}, NO),
    ("C8a", {"figure4/large_steps/*/*": FLAT}, YES),
    (
        "C8a",
        {"figure4/large_steps/*/*": FALLING, "figure4/large_steps/*/semi_tamed_euler/variance": [9, 1, 0]},
        READING,
    ),
    ("C8a", {"figure4/large_steps/*/*": FALLING}, NO),
    ("C8b", {"figure4/large_steps/*/*": FLAT}, YES),
    ("C8b", {"figure4/large_steps/0.1/*": FALLING, "figure4/large_steps/1.0/*": FLAT}, READING),
    ("C8b", {"figure4/large_steps/*/gbm_tamed": FALLING}, NO),
    ("C8b", {"figure4/large_steps/*/*": FLAT | {"relative_stderr": [0.5] * 3}}, UNSURE),
    ("C9a", costs(9, 10, 50), YES),
    ("C9a", costs(9, 10, 12), READING),
    ("C9a", costs(9, 10, 8), NO),
    ("C9a", costs(9, 10, 50) | {"table1/by_points/*/3/Trad GBM": 18}, READING),
    ("C9a", costs(9, 10, 8) | {"table1/by_points/*/5/Trad GBM": 25}, UNSURE),
    ("C9a", costs(9, 10, 50) | {"table1/by_points/4/*/MLMC": 90}, NO),
    ("C9b", costs(9, 10, 50), YES),
    ("C9b", costs(11, 10, 50), NO),
    ("C9c", costs(9, 10, 50), YES),
    ("C9c", costs(4, 10, 50), NO),
    ("C10", {"table1/step_times/*/*": 1.0, "table1/step_times/*/gbm_tamed": 1.5}, YES),
    ("C10", {"table1/step_times/*/gbm_tamed": 1e9}, NO),
    ("C10", {"table1/step_times/*/gbm_tamed": 1e-9}, NO),
    ("C10", {"table1/step_times/*/*": [1.0] * 3, "table1/step_times/*/gbm_tamed": [0.98, 1.03, 1.08]}, UNSURE),
    ("C10", {"table1/step_times/*/*": [1.0] * 3, "table1/step_times/*/gbm_tamed": [0.92, 0.97, 1.02]}, UNSURE),
    ("C11a", implicit_errors(2.0, 0.1), YES),
    ("C11a", implicit_errors(8.0, 0.5), READING),
    ("C11a", implicit_errors(8.0, 8.0), NO),
    ("C11b", implicit_times(200, 200), YES),
    ("C11b", implicit_times(5, 200), READING),
    ("C11b", implicit_times(5, 50), NO),
    ("C12", {"theory/moments/gbm_tamed/norms/*": [9, 1, 1, 1]}, YES),
    ("C12", {"theory/moments/gbm_tamed/norms/*": [1, 2, 4, 8]}, NO),
    ("C12", {"theory/moments/gbm_tamed/norms/*": [None, 1, 1, 1]}, NO),
    ("C12", {"theory/moments/euler/overflowed": [0]}, UNSURE),
    ("C12", {"theory/example/norms/*": [1] * 12 + [2]}, NO),
    ("C13a", {"harder/exact/*/order": [1.0, 0.0]}, YES),
    ("C13a", {"harder/exact/*/order": [2.0, 0.0]}, YES),
    ("C13a", {"harder/exact/both/order": [0.5, 0.0]}, NO),
    ("C13b", {"harder/sampled/*/order": ONE}, YES),
    ("C13b", {"harder/sampled/*/order": ONE, "harder/sampled/both/order": [1.0, 0.2]}, UNSURE),
    ("C13b", {"harder/sampled/both/order": HALF}, NO),
]


@pytest.mark.parametrize("id, changes, verdict", CASES, ids=[f"{id}-{verdict}" for id, _, verdict in CASES])
def test_verdicts_follow_the_data(id, changes, verdict):
    assert judged(id, changes) == verdict


def test_every_part_of_every_claim_is_shown_to_fail():
    assert list(LEDGER) == [f"C{i}" for i in range(1, 14)]
    assert {id for id, _, verdict in CASES if verdict == NO} == {p["id"] for e in LEDGER.values() for p in e["parts"]}


def test_what_was_settled_after_seeing_data_is_said_and_marked():
    expected = {"C8", "C9", "C10", "C11", "C12", "C13"}
    amended = {id for id, entry in LEDGER.items() if entry["amended"]}
    assert amended == {id for id, e in LEDGER.items() if any(p["amended"] for p in e["parts"])} == expected
    assert all(LEDGER[id]["amended"] in verdicts.verdict_box(LEDGER[id], criteria=True) for id in amended)
