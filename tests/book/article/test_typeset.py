"""The PDF that run.py pdf has made, and pandoc and Typst in that command's environment."""

import collections
import io
import re
import subprocess
import unicodedata

import pypdf
import pytest
from bs4 import BeautifulSoup
from truth import ROOT

import run
from book.article.chapters import document
from book.article.formulas import for_print
from book.article.links import ARTICLE

HEAD = dict(title="Title", author="Author", year="2026", address="", abstract="None.", note="")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def made(built, need):
    need((built / ARTICLE).exists(), "the article is not made; run python3 run.py pdf")
    return built / ARTICLE


@pytest.fixture(scope="module")
def typeset(made):
    python = run.environment(".venv-pdf", ROOT / "book" / "article" / "requirements.txt")

    def first_page(html, **head):
        call = f"to_pdf({html!a}, {HEAD | head!a}, '.')"
        code = f"import sys; from book.article.typeset import to_pdf; sys.stdout.buffer.write({call})"
        result = subprocess.run([python, "-c", code], cwd=ROOT, capture_output=True)
        if result.returncode:
            raise RuntimeError(result.stderr.decode(errors="replace"))
        return pypdf.PdfReader(io.BytesIO(result.stdout)).pages[0]

    return first_page


def words(text):
    return collections.Counter(re.findall(r"[A-Za-z]{5,}", unicodedata.normalize("NFKC", text)))


def test_no_word_of_the_chapters_is_lost(made, built):
    body, head = document(built)
    wanted = words(head["abstract"] + " " + BeautifulSoup(body, "html.parser").get_text(" "))
    text = "".join(page.extract_text() for page in pypdf.PdfReader(made).pages)
    letters = re.sub(r"[^A-Za-z]", "", unicodedata.normalize("NFKC", text))  # Without hyphens and page numbers.
    assert {word for word, count in wanted.items() if letters.count(word) < count} == set() and len(wanted) > 1000


def test_the_site_links_to_it(made, built):
    assert made.read_bytes() == (built.parent / ARTICLE).read_bytes()
    for name in ("index", "figure1"):
        page = BeautifulSoup((built / f"{name}.html").read_text(encoding="utf-8"), "html.parser")
        assert page.select(f"a[href='{ARTICLE}']") and bool(page.select("[name=citation_pdf_url]")) == (name == "index")


@pytest.mark.parametrize("mended", [True, False])
def test_the_exponent_of_a_norm_stands_beside_the_bar_where_pandoc_alone_puts_it_on_top(typeset, mended):
    places = {}

    def note(text, matrix, text_matrix, font, size):
        places[text.strip()] = matrix[4] + matrix[0] * text_matrix[4]

    tex = (for_print if mended else str)(r"\|x\|^7")
    typeset(f'<script type="math/tex; mode=display">{tex}</script>').extract_text(visitor_text=note)
    bar = max(places.get(sign, 0) for sign in "‖∥")  # The right one, which comes last.
    assert (places["7"] - bar > 2) == mended, places  # In points. The bar is four wide.


def test_text_that_looks_like_typsts_markup_stays_text(typeset):
    text = "#panic() $x$ *a* _b_ @c // d"
    page = typeset(f'<div data-box="remark" data-heading="{text}"><p>{text}</p></div>', title=text, abstract=text)
    assert page.extract_text().count(text) == 4


@pytest.mark.parametrize(
    "html, cause",
    [
        ('<script type="math/tex">\\unknown{x}</script>', "unknown"),
        ("<p>\N{CJK UNIFIED IDEOGRAPH-6F22}</p>", "could not be displayed"),
    ],
)
def test_what_cannot_be_set_is_an_error(typeset, html, cause):
    with pytest.raises(RuntimeError, match=cause):
        typeset(html)
