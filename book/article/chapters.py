"""Gathers the article from the built pages, as one plain document of HTML."""

from __future__ import annotations

import json
import re
import string
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup, SoupStrainer

from .formulas import for_print

CHAPTERS = (
    *("index", "taming", "schemes", "estimators", "theory", "differences"),
    *("figure1", "figure2", "figure3", "figure4", "table1", "ledger", "rivals", "escape", "proofs", "bibliography"),
)
_FOR_THE_WEB = (
    ".web, .headerlink, .quick, .downloads, script, style",
    ".cell_input, .highlight, .cell details.hide, #parameters-and-code",  # Code.
    "#verdict, #verdicts",  # The ledger has them in full.
    "#ways-in, #as-a-file, #bibliography > p, .citation .label",
)
_BOXES = {"proof": "theorem", "verdict": "verdict", "admonition": "remark", "citation": "reference", "lead": "lead"}
"""For a class of the site, the function of article.typ that sets it."""


def _read(site: Path, name: str, *tags: str) -> Any:
    """Only these elements of a page, without the theme around them."""
    text = (site / f"{name}.html").read_text(encoding="utf-8")
    return BeautifulSoup(text, "html.parser", parse_only=SoupStrainer(tags))


def _new(page: Any, name: str, text: str = "", **attributes: str) -> Any:
    return page.new_tag(name, string=text, attrs=attributes)


def _number(page: Any, name: str, letters: list[str]) -> None:
    """A page that is named after a figure or table of the paper gives its first one that number. Others get letters."""
    title = page.h1.get_text()
    for place, figure in enumerate(page.select("figure.plot")):
        label = title.partition(":")[0] if name.startswith("figure") and not place else f"Figure {letters.pop(0)}"
        figure.figcaption.p.insert(0, _new(page, "strong", f"{label}. "))
        figure.picture.replace_with(
            _new(page, "img", src=figure.img["src"].removesuffix(".png") + ".svg", alt=figure.img["alt"])
        )
    for fold in page.select("details:has(table)"):
        where = fold.find_previous(["h1", "h2"]).get_text().partition(":")[0]  # It may slip to the next page.
        fold.table.insert(0, _new(page, "caption", f"{fold.summary.extract().get_text()} ({where})."))
    if name.startswith("table"):
        label, _, subject = title.partition(": ")
        page.table.insert(0, caption := _new(page, "caption", f"{subject[0].upper()}{subject[1:]}."))
        caption.insert(0, _new(page, "strong", f"{label}. "))


def _chapter(site: Path, name: str, letters: list[str]) -> Any:
    """Its ids and its links get the page's name, so that they stay apart from those of other pages."""
    page = _read(site, name, "article")
    page.article.unwrap()
    for node in page.select(", ".join([*_FOR_THE_WEB, "figure"] if name == "index" else _FOR_THE_WEB)):
        node.extract()
    _number(page, name, letters)
    for formula in page.select(".math"):
        tex = re.sub(r"\\(begin|end)\{split\}", "", formula.get_text().strip()[2:-2])
        kind = "math/tex" + "; mode=display" * (formula.name == "div")
        formula.replace_with(_new(page, "script", for_print(tex), type=kind))
    for section in page.select("section"):
        if heading := section.find(re.compile(r"^h\d$"), recursive=False):
            heading["id"] = "top" if heading.name == "h1" else section["id"]
        section.unwrap()
    for node in page.select("[id]"):
        node["id"] = f"{name}--{node['id']}"
    for link in page.select("a.internal"):
        file, _, anchor = link["href"].partition("#")
        link["data-target"] = f"{file.removesuffix('.html') or name}--{anchor or 'top'}"
    return page


def _link(body: Any, address: str) -> None:
    """Within the article if it can, and else to the published site. Only the references that it cites are kept."""
    wanted = {link["data-target"] for link in body.select("a.internal:not(.term)")}
    for entry in body.select(".citation"):
        if entry["id"] not in wanted:
            entry.extract()
    for node in body.select("[id]"):
        if node["id"] not in wanted:
            del node["id"]
        elif node.name == "p":  # A part of a claim starts here. pandoc keeps no id of a paragraph.
            node.name, node["class"] = "div", ["lead"]
    present = {node["id"] for node in body.select("[id]")}
    for link in body.select("a.internal"):
        if link["data-target"] in present:
            link.attrs = {"href": f"#{link['data-target']}"}
        elif address and "term" not in link["class"]:
            link.attrs = {"href": address + link["href"]}
        elif link.get_text() == "See the experiment":  # With its full stop, since it would lead nowhere.
            link.next_sibling.replace_with(link.next_sibling.removeprefix("."))
            link.extract()
        else:
            link.unwrap()


def _flatten(body: Any) -> None:
    for node in body.select("div, details, span, td > p, th > p, ul.simple > li > p"):
        if box := next((box for kind, box in _BOXES.items() if kind in node.get("class", [])), None):
            node.attrs = {"data-box": box, "id": node.get("id", "")}
            if title := node.select_one(".admonition-title"):
                node["data-heading"] = " ".join(title.extract().get_text().split())
        else:
            node.unwrap()


def document(site: Path) -> tuple[str, dict[str, str]]:
    """The body, and what stands above it."""
    first, letters = _read(site, "index", "meta", "article"), list(string.ascii_uppercase)
    tags = {tag.get("name"): tag["content"] for tag in first.select("meta[content]")}
    address = tags.get("citation_fulltext_html_url", "").removesuffix("index.html")
    head = {
        "title": tags["citation_title"],
        "author": tags["citation_author"],
        "year": tags["citation_publication_date"],
        "address": address,
        "abstract": json.loads((site / "data" / "index.json").read_text(encoding="utf-8"))["data"]["abstract"],
        "note": "".join(p.get_text() for p in first.select(".quick p:last-child")),
    }
    chapters = [_chapter(site, name, letters) for name in CHAPTERS]
    chapters[0].h1.extract()  # It is the title, so the sections under it move up.
    for heading in chapters[0].select("h2"):
        heading.name = "h1"
    body = BeautifulSoup("".join(map(str, chapters)), "html.parser")
    _link(body, address)
    _flatten(body)
    return str(body), head
