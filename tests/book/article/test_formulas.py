import re

import nbformat
import pytest

from book.article.chapters import CHAPTERS
from book.article.formulas import for_print, paired, whole
from book.kit.stores import NOTEBOOKS


def aligned(rows):
    return rf"\begin{{aligned}}{rows}\end{{aligned}}"


@pytest.mark.parametrize(
    "broken, joined",
    [
        (aligned(r"a = {} & b \\ & + c \\ & \times d"), r"a = b + c \times d"),
        (aligned(r"&a + b \\ &\qquad \le c"), r"a + b \le c"),
        (aligned(r"a &\le b \\ &= c"), r"a \le b = c"),
        (aligned(r"a = {} & b, \\ c = {} & d \\ & - e"), aligned(r"a &= b, \\ c &= d - e")),
        (aligned(r"&a \le 1, \\ &\left(b\right) \le 2"), aligned(r"&a \le 1, \\ &\left(b\right) \le 2")),
        ("a + b", "a + b"),
    ],
)
def test_a_formula_that_was_broken_is_whole_and_two_formulas_stay_apart(broken, joined):
    assert whole(broken).split() == joined.split()


@pytest.mark.parametrize(
    "tex, sides",
    [
        (r"\|a\|\,\|b\|^2", "lrlr"),
        (r"\|e^{K \|w\|} z\|", "llrr"),
        (r"\|a / \|a\| - b\|", "llrr"),
        (r"\|f(\|y\|)\|_p", "llrr"),
        (r"|\,\|a\| - |b|\,|", "llrlrr"),
        (r"\left\| a \right\| + |b|", "lrlr"),
    ],
)
def test_bars_are_paired(tex, sides):
    assert "".join(re.findall(r"\\([lr])(?:Vert|eft|ight)", paired(tex))) == sides


@pytest.mark.parametrize("name", CHAPTERS[:-1])
def test_no_formula_of_a_chapter_keeps_a_broken_row_or_a_lone_bar(name):
    cells = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    for tex in map(for_print, re.findall(r"\$\$?([^$]+)\$\$?", text)):
        assert tex.count(r"\lVert") == tex.count(r"\rVert") and tex.count(r"\left") == tex.count(r"\right"), tex
        assert not re.search(r"\\\|", tex) and all(row.rstrip().endswith(",") for row in tex.split(r"\\")[:-1]), tex
