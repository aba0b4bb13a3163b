import re
from types import SimpleNamespace

import pytest
from bs4 import BeautifulSoup
from docutils import nodes

from book.article import links
from book.builder import previews


def tags_of(text):
    return {
        tag.get("name") or tag.get("property"): tag.get("content") for tag in BeautifulSoup(text, "html.parser")("meta")
    }


def test_every_page_has_its_own_title_a_description_in_plain_text_and_a_picture(built):
    pages = [path for path in built.glob("*.html") if path.stem not in ("search", "genindex", "prf-prf", "py-modindex")]
    found = [tags_of(path.read_text(encoding="utf-8").partition("</head>")[0]) for path in pages]
    assert len({tags["citation_title"] for tags in found}) == len(pages) > 40
    for tags in found:
        assert (
            tags["og:title"] == tags["citation_title"] and tags["citation_author"] and tags["citation_publication_date"]
        )
        assert 20 < len(tags["og:description"]) <= 200 and not re.search(r"[\\$]|<\w", tags["og:description"])
        assert (built / "/".join(tags["og:image"].split("/")[-2:])).is_file()


@pytest.mark.parametrize(
    "given, repository, site",
    [
        ("", "", ""),
        ("", "Some/book", "https://some.github.io/book/"),
        ("", "some/Some.github.io", "https://some.github.io/"),
        ("https://x.org/b", "some/book", "https://x.org/b/"),
    ],
)
def test_the_tags_hold_the_sites_address_and_text_as_text(given, repository, site, monkeypatch, tmp_path):
    monkeypatch.setenv("GITHUB_REPOSITORY", repository)
    monkeypatch.delenv("GITHUB_SERVER_URL", raising=False)
    title = 'A "<b>" & --> title'
    config = SimpleNamespace(html_baseurl=given, html_title="Book", root_doc="index", author="We", copyright="2026")
    app = SimpleNamespace(config=config, env=SimpleNamespace(titles={"index": nodes.title(text=title)}))
    prose = nodes.paragraph(
        "", "For ", nodes.math(text=r"\Delta t \le \beta_{1}"), nodes.raw(text="<i>"), nodes.Text(".")
    )
    previews.tags(app, "index", "", context := {"body": "<h1></h1>"}, nodes.container("", nodes.section("", prose)))
    tags = tags_of(context["metatags"])
    assert tags["og:title"] == title and tags["description"] == "For Δt ≤ β_1." and "citation_pdf_url" not in tags
    assert tags.get("og:url", "") == (site and f"{site}index.html") and tags["og:image"] == f"{site}_static/readme.png"

    (page := tmp_path / "index.html").write_text(context["metatags"] + context["body"], encoding="utf-8")
    links.reveal(tmp_path)
    assert tags_of(page.read_text(encoding="utf-8"))["citation_pdf_url"] == f"{site}replication.pdf"
