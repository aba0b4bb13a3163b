import math

import pandas as pd
import pytest

from book.kit.export import write_csv, write_latex


def table(name):
    errors = dict(error=[-1.324e-3, math.nan], stderr=[4.4e-5, math.nan], order=[0.904, math.nan])
    return pd.DataFrame(dict(scheme=name, steps=[16, 32], **errors, **{f"strong_{k}": v for k, v in errors.items()}))


@pytest.mark.parametrize(
    "name, quoted",
    [*((n, True) for n in ("=1+1", "-x", "@a", "+b", "\t=c", "1e5", "1/2", "$5")), ("$a_b$", False), ("_a", False)],
)
def test_a_name_stays_text_in_a_spreadsheet_and_a_number_stays_a_number(name, quoted, tmp_path):
    write_csv(table(name), tmp_path / "a.csv")
    first = pd.read_csv(tmp_path / "a.csv").iloc[0]
    assert (first["scheme"], first["error"]) == ("'" * quoted + name, -1.324e-3)


@pytest.mark.parametrize(
    "name, text",
    [
        ("$a_b_c$", r"\$a\_b\_c\$"),
        (r"\input{x}%", r"\textbackslash{}input\{x\}\%"),
        ("[λ]--Θ &\n#", r"[$\lambda$]{-}{-}$\Theta$ \& \#"),
    ],
)
def test_a_name_stays_text_in_latex(name, text, tmp_path):
    write_latex(table(name), tmp_path / "a.tex")
    written = (tmp_path / "a.tex").read_text(encoding="utf-8")
    assert rf"\texttt{{{text}}} & 16 & $(-1.324 \pm 0.044) \times 10^{{-3}}$ & $0.90$ &" in written
    assert "& 32 & -- & -- & -- & -- " in written
