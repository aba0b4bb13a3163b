import json
import re
import shutil

import pytest
from bs4 import BeautifulSoup

from book.article import chapters


@pytest.fixture(scope="module")
def article(built):
    body, head = chapters.document(built)
    return BeautifulSoup(body, "html.parser"), head


def test_the_papers_figures_and_table_keep_their_numbers_and_all_figures_are_vectors(article, built):
    labels = {figure.strong.get_text(): figure.img["src"] for figure in article[0].select("figure")}
    assert len(labels) == len(article[0].select("figure")) > 20
    numbered = {label: source for label, source in labels.items() if re.search(r"\d", label)}
    assert [(label, source[:16]) for label, source in numbered.items()] == [
        (f"Figure {n}. ", f"figures/figure{n}-") for n in (1, 2, 3, 4)
    ]
    for source in labels.values():
        drawing = (built / source).read_text(encoding="utf-8")
        assert "<path" in drawing and "<image" not in drawing, source
    (table,) = (table for table in article[0].select("table") if "Table 1." in table.get_text())
    assert "The paper’s seconds" in table.get_text()


def test_it_has_no_code_and_nothing_that_needs_a_browser(article):
    text = article[0].get_text()
    assert not article[0].select("pre, details, button, [download]")
    assert not re.search(r"Exercise \d|Download|Show code|import sdelib|Parameters and code|an article to print", text)


def test_it_has_each_verdict_once_and_only_the_references_that_it_cites(article, built):
    ledger = json.loads((built / "claims.json").read_text(encoding="utf-8"))
    boxes = [box["data-heading"] for box in article[0].select("[data-box=verdict]")]
    assert boxes == [f"{entry['id']}: {entry['overall']}" for entry in ledger]
    cited = {link["href"][1:] for link in article[0].select("a[href^='#bibliography']")}
    assert cited == {entry["id"] for entry in article[0].select("[data-box=reference]")} and len(cited) > 10


def test_the_abstract_has_the_numbers_of_the_build(article, built):
    data = json.loads((built / "data" / "index.json").read_text(encoding="utf-8"))
    low, high = map(float, re.search(r"weak orders of (\S+) to ([\d.]+),", article[1]["abstract"]).groups())
    assert (low, high) == pytest.approx((min(data["data"]["orders"]), max(data["data"]["orders"])), abs=0.006)
    for verdict, count in data["data"]["verdicts"].items():
        assert re.search(f"{count} (is|are) {verdict}", article[1]["abstract"])
    assert ("quick build" in article[1]["note"]) == data["quick"]


@pytest.mark.parametrize("address", ["", "https://example.org/book/"])
def test_a_link_to_another_page_leads_to_the_published_site_or_is_text(address, built, tmp_path):
    shutil.copytree(built, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("_*", "live", "figures"))
    first = BeautifulSoup((built / "index.html").read_text(encoding="utf-8"), "html.parser")
    first.head.append(
        first.new_tag("meta", attrs={"name": "citation_fulltext_html_url", "content": f"{address}index.html"})
    )
    (tmp_path / "index.html").write_text(str(first), encoding="utf-8")
    body = BeautifulSoup(chapters.document(tmp_path)[0], "html.parser")
    targets = {link["href"] for link in body.select("a")}
    assert (f"{address}harder.html" in targets) == bool(address) and "a harder test" in body.get_text()
    assert all(target.startswith("http") or body.find(id=target[1:]) for target in targets)
