"""A study's table, for a spreadsheet and for LaTeX. A scheme's name stays text in both."""

from __future__ import annotations

import math
import unicodedata
from pathlib import Path
from typing import Any

_SIGNS = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "`": "{`}", "-": "{-}"}
"""The last two would form ligatures."""


def write_csv(table: Any, path: Path) -> None:
    """A name that a spreadsheet would take for a formula, a number or a date gets an apostrophe before it."""
    names = table["scheme"].str.replace(r"^(?=[=+\-@\s]|\$?[\d.][\d\s.,:/%eE+-]*$)", "'", regex=True)
    table.assign(scheme=names).to_csv(path, index=False, encoding="utf-8")


def _escaped(sign: str) -> str:
    if sign in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":  # pdfLaTeX knows them only by name.
        name = unicodedata.name(sign).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if sign.isupper() else name.lower()}$"
    return f"\\{sign}" if sign in "&%$#_{}" else _SIGNS.get(sign, sign)


def _typewritten(name: str) -> str:
    return r"\texttt{" + "".join(map(_escaped, " ".join(name.split()))) + "}"


def _measured(value: float, stderr: float) -> str:
    """With one power of ten for both, and two digits of the standard error if four of the value allow."""
    if not math.isfinite(value + stderr):
        return "--"
    power = math.floor(math.log10(max(abs(value), stderr) or 1))
    value, stderr = value / 10**power, stderr / 10**power
    places = min(3, 1 - math.floor(math.log10(stderr or 1e-3)))
    return rf"$({value:.{places}f} \pm {stderr:.{places}f}) \times 10^{{{power}}}$"


def write_latex(table: Any, path: Path) -> None:
    """The errors with their standard errors and local orders, as a tabular for the package booktabs."""
    cells = table[["scheme", "steps"]].assign(scheme=table["scheme"].map(_typewritten))
    for kind in ("", "strong_"):
        cells[f"{kind}error"] = list(map(_measured, table[f"{kind}error"], table[f"{kind}stderr"]))
        cells[f"{kind}order"] = [f"${x:.2f}$" if math.isfinite(x) else "--" for x in table[f"{kind}order"]]
    header = ["Scheme", "Steps", "Weak error", "Order", "Strong error", "Order"]
    text = cells.to_latex(index=False, header=header, column_format="lrrrrr")
    path.write_text(f"% It needs \\usepackage{{booktabs}}. Each \\pm is one standard error.\n{text}", encoding="utf-8")
