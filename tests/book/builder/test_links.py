"""The links of the built book, and its search."""

import json
import re
from types import SimpleNamespace

import pytest

from book.builder import links


def article(built, name):
    return (built / f"{name}.html").read_text(encoding="utf-8").partition("<article")[2].partition("</article>")[0]


@pytest.mark.parametrize("term", ["MLMCL0", "MLMCSR", "Level variance"])
def test_a_search_for_a_term_opens_on_its_definition(browser, built, term):
    page = browser.new_context(offline=True).new_page()
    page.goto(f"{(built / 'search.html').as_uri()}?q={term}")
    page.click("ul.search li a >> nth=0")
    page.wait_for_function("Math.abs(document.querySelector('dt:target')?.getBoundingClientRect().top) < 200")
    assert page.inner_text("dt:target").rstrip("#") == term


@pytest.mark.parametrize("name, term", [("table1", "MLMCL0"), ("grid", "MLMCSR"), ("index", "Weak-order")])
def test_the_first_use_of_a_term_links_to_the_glossary(built, name, term):
    text = re.sub(r"<h1>.*?</h1>", "", article(built, name))
    link = f'href="glossary.html#term-{term}">'
    assert text.count(link) == 1
    assert term.replace("-", " ").lower() not in text.partition(link)[0].lower()


def test_the_tutorials_names_link_to_their_entries(built):
    text = article(built, "tutorial")
    for name in (
        "SDE",
        "solve",
        "expectation",
        "Step",
        "Step.tame",
        "Expectation.save",
        "load",
        "exit_time",
        "maximum",
    ):
        assert f'href="api.html#sdelib.{name}"' in text
    assert '<a href="api.html#sdelib.weak_error"><span class="n">sdelib</span>' in text


def test_each_part_of_a_claim_links_to_its_own_evidence(built):
    parts = {p["id"]: p for e in json.loads((built / "claims.json").read_text(encoding="utf-8")) for p in e["parts"]}
    assert parts["C4a"]["link"] == "figure2.html" and parts["C4b"]["link"].startswith("differences.html#the-step")
    text = article(built, "ledger")
    for name, part in parts.items():
        assert f'href="#claim-{name.lower()}"' in text
        after = text.partition(f'id="claim-{name.lower()}"')[2]
        assert re.search(r'href="([^"]*)"><span[^>]*>See the experiment', after)[1] == part["link"]


@pytest.mark.parametrize(
    "given, variable, shown",
    [("", "a/b", "https://github.com/a/b"), ("https://x.org/<", "a/b", "x.org/&lt;"), ("", "", "")],
)
def test_the_foot_of_a_page_names_the_repository_if_the_build_knows_it(given, variable, shown, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", variable)
    monkeypatch.delenv("GITHUB_SERVER_URL", raising=False)
    links.repository(None, SimpleNamespace(html_theme_options=(options := {"repository_url": given})))
    assert shown in options["extra_footer"] if shown else "extra_footer" not in options
