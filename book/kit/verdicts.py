"""The ledger: every claim with its verdicts, as the entries of claims.json and as Markdown."""

from __future__ import annotations

import math
from typing import Any

from .claims import CLAIMS
from .criteria import NOT_REPRODUCED, Measure, Part, Turn, overall, weakest
from .prose import num, plus_minus

Entry = dict[str, Any]


def ledger(pages: dict[str, Any]) -> list[Entry]:
    data = {name: record["data"] for name, record in pages.items()}
    entries = []
    for claim in CLAIMS:
        found = claim.judge(data)
        parts = [_part(claim.id + letter * (len(found) > 1), part) for letter, part in zip("abcdef", found)]
        for part, source in zip(parts, claim.sources or [f"{claim.pages[0]}.ipynb"] * len(parts), strict=True):
            part["link"] = source.replace(".ipynb", ".html")
        verdicts = [part["verdict"] for part in parts]
        entries.append(
            {
                "id": claim.id,
                "statement": claim.statement,
                "place": claim.place,
                "criterion": " ".join(part.criterion for part in found),
                "page": claim.pages[0],
                "verdict": weakest(verdicts),
                "evidence": " ".join(part.evidence for part in found),
                "quick": any(record["quick"] for record in pages.values()),
                "overall": overall(verdicts),
                "amended": claim.amended,
                "pages": claim.pages,
                "parts": parts,
            }
        )
    return entries


def _part(name: str, part: Part) -> Entry:
    measures = [(m, False) for m in part.as_written] + [(m, True) for m in part.under_a_reading]
    turns = list(part.turns())
    return {
        "id": name,
        "statement": part.statement,
        "criterion": part.criterion,
        "verdict": part.verdict(),
        "evidence": part.evidence,
        "amended": part.amended,
        "margin": "\n".join(_margin(measure, read) for measure, read in measures),
        "sensitivity": " ".join(map(_sensitivity, turns)) or None,
        "measures": [
            {"quantity": m.quantity, "under_a_reading": read, "holds": m.holds(), "threshold": m.threshold}
            | dict(zip(("value", "stderr"), m.worst()))
            for m, read in measures
        ],
        "turns": [{"from": t.measure.threshold, "to": t.threshold, "verdict": t.verdict} for t in turns],
    }


def _margin(measure: Measure, under_a_reading: bool) -> str:
    value, stderr = measure.worst()
    if math.isfinite(value):
        size = plus_minus(value, stderr) if stderr else f"{value:,.0f}" if value % 1 == 0 else num(value)
        size += " at worst" * (measure.values.size > 1)
    else:
        size = "unknown" if math.isnan(value) else "∞" if value > 0 else "−∞"
    bound = f"at {'most' if measure.sign > 0 else 'least'} {measure.threshold:g}"
    sentence = f"{'under the reading, ' * under_a_reading}{measure.quantity}: {size}, where {bound} is asked."
    return sentence[0].upper() + sentence[1:]


def _sensitivity(turn: Turn) -> str:
    old, new = turn.measure.threshold, turn.threshold
    where = f"{'above' if new > old else 'below'} {num(new, 4 if abs(new / old - 1) < 0.05 else 3)}"
    return f"A threshold {where}, in place of {old:g}, would give *{turn.verdict}*."


def marked(verdict: str) -> str:
    """In Markdown, where a failure stands out."""
    return f'<span class="failed">{verdict}</span>' if verdict == NOT_REPRODUCED else verdict


def verdict_box(entry: Entry, criteria: bool = False) -> str:
    """A claim's verdicts, with the evidence. A page that leaves out the `criteria` links to them."""
    lines = [f"{entry['statement']} ({entry['place']}.)"]
    for part in entry["parts"]:
        if len(entry["parts"]) > 1:
            label = f"(claim-{part['id'].lower()})=\n" * criteria
            lines.append(f"{label}**({part['id'][-1]}) {part['statement'][:-1]}: {marked(part['verdict'])}.**")
        margins = part["margin"].split("\n")
        margin = "".join(f"\n  - {line}" for line in margins) if len(margins) > 1 else margins[0]
        fields = {"Criterion": part["criterion"] * criteria, "Evidence": part["evidence"]}
        fields["Evidence"] += f" [See the experiment]({part['link'].replace('.html', '.ipynb')})."
        fields |= {"Margin": margin * criteria, "A close call": part["sensitivity"]}
        lines.append("\n".join(f"- *{name}.* {text}" for name, text in fields.items() if text))
    if criteria:
        lines += [f"**Settled after seeing data.** {entry['amended']}"] * bool(entry["amended"])
    else:
        more = ", margins and what we settled after seeing data" if entry["amended"] else " and margins"
        lines.append(f"The ledger has [the criteria{more}](#claim-{entry['id'].lower()}).")
    kind = {"reproduced": "tip", "not reproduced": "error", "reproduced in part": "warning"}.get(
        entry["overall"], "note"
    )
    label = f"(claim-{entry['id'].lower()})=\n" * criteria
    body = "\n\n".join(lines)
    return f"{label}````{{admonition}} {entry['id']}: {entry['overall']}\n:class: {kind} verdict\n\n{body}\n````"
