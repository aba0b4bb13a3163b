"""Rewrites a page's TeX for print, and for pandoc, which reads some of it otherwise than TeX does."""

import re

_ALIGNED = re.compile(r"(?s)\\begin\{aligned\}(.*)\\end\{aligned\}")
_CONTINUED = re.compile(r"\\\\\s*&\s*(?:\\q?quad\s*)?(?=[-+=]|\\(?:le|ge|times)\b)")
"""A new row that starts with an operator, and so goes on with the formula above it."""
_TOKEN = re.compile(r"\\(?:left|right)\s*\\?.|\\[a-zA-Z]+|\\.|\S")
_BARS = {r"\|": (r"\lVert ", r"\rVert "), "|": (r"\left| ", r"\right| ")}


def whole(tex: str) -> str:
    """Join the rows of a formula that was broken for a phone. Separate formulas keep a row each."""
    if not (aligned := _ALIGNED.search(tex)):
        return tex
    rows = _CONTINUED.sub(" ", aligned[1]).split(r"\\")
    if len(rows) == 1:
        return rows[0].replace("{} &", "").replace("&", "").strip()
    return r"\begin{aligned}" + r"\\".join(row.replace("= {} &", "&=") for row in rows) + r"\end{aligned}"


def paired(tex: str) -> str:
    """Say which bars open and which close.

    pandoc takes a bare double bar for a relation, as in "is parallel to", and an exponent would stand on top of it.
    """
    opened: list[str] = []
    previous = ""

    def side(token: re.Match[str]) -> str:
        nonlocal previous
        sign, before, previous = token[0], previous, token[0]
        if sign in "{(":
            opened.append(sign)
        elif sign in "})" and opened:
            opened.pop()
        elif sign in _BARS:
            closes = opened[-1:] == [sign] and before not in "+-/="
            opened[:] = opened[:-1] if closes else [*opened, sign]
            return _BARS[sign][closes]
        return sign

    return _TOKEN.sub(side, tex)


def for_print(tex: str) -> str:
    """Brackets of a fixed size become ones that fit, since pandoc would only magnify them."""
    tex = re.sub(r"\\operatorname(?=\{\w+\}\()", r"\\mathrm", whole(tex))  # Or a gap follows the name.
    tex = re.sub(r"\\[bB]igg?(?=[(\[])", r"\\left", tex)
    return paired(re.sub(r"\\[bB]igg?(?=[)\]])", r"\\right", tex))
