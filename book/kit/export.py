"""A study's table, for a spreadsheet and for LaTeX. A scheme's name stays text in both."""

from __future__ import annotations

import math
import re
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


def _scientific(x: float, digits: int) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{x:.{digits - 1}e}")
    return f"${text}$" if math.isfinite(x) else "--"


def write_latex(table: Any, path: Path) -> None:
    """The errors and their local orders, as a tabular for the package booktabs."""
    order = lambda x: f"${x:.2f}$" if math.isfinite(x) else "--"
    columns = {
        "scheme": ("Scheme", _typewritten),
        "steps": ("Steps", str),
        "error": ("Weak error", lambda x: _scientific(x, 3)),
        "stderr": ("Std.\\ error", lambda x: _scientific(x, 2)),
        "order": ("Order", order),
        "strong_error": ("Strong error", lambda x: _scientific(x, 3)),
        "strong_order": ("Order", order),
    }
    cells = table.assign(**{name: table[name].map(form) for name, (_, form) in columns.items()})[list(columns)]
    text = cells.to_latex(index=False, header=[title for title, _ in columns.values()], column_format="lrrrrrr")
    path.write_text(f"% It needs \\usepackage{{booktabs}}.\n{text}", encoding="utf-8")
