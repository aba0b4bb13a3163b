"""Opens the built book from file:// in headless Chromium."""

import json
import os
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from playwright.sync_api import sync_playwright
from truth import ROOT

HTML = ROOT / "_build" / "html"
PAGES = re.findall(r"(?:file|root): (\w+)", (ROOT / "_toc.yml").read_text())
BROWSERS = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")

INSPECT = r"""() => {
  const article = document.querySelector("article.bd-article"), root = document.documentElement;
  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, mjx-container").forEach(node => node.remove());
  return {
    "unrendered maths": [...article.querySelectorAll(".math")].filter(m => !m.querySelector("mjx-container"))
      .concat([...article.querySelectorAll("mjx-merror, mjx-mtext[style*=red]")]).map(m => m.textContent),
    "raw markup": prose.textContent.match(/\$.{0,20}|\\[a-zA-Z(\[]+|\*\*|\]\(|\bnan\b/g) || [],
    "broken images": [...document.images].filter(image => !image.naturalWidth).map(image => image.src),
    "sideways scrolling": root.scrollWidth > root.clientWidth ? [root.scrollWidth] : [],
    "warnings or bars": [...article.querySelectorAll(".stderr, .traceback")].map(node => node.textContent),
  };
}"""


def need(thing, reason):
    if not thing:
        (pytest.fail if os.environ.get("SDELIB_REQUIRE_BROWSER") else pytest.skip)(f"Browser test skipped: {reason}")
    return thing


@pytest.fixture(scope="module")
def browser():
    path = need(next(filter(None, map(shutil.which, BROWSERS)), None), "no Chromium on PATH or in $CHROMIUM")
    need(HTML.exists(), "the book is not built; run python3 run.py book --quick")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


def faults(browser, path, width):
    found = {"outside requests": [], "failed requests": [], "broken links": []}

    def route(request):
        if request.request.url.startswith("file:"):
            return request.continue_()
        found["outside requests"].append(request.request.url)
        return request.abort()

    with browser.new_context(viewport={"width": width, "height": 800}) as context:
        page = context.new_page()
        page.route("**/*", route)
        page.on("requestfailed", lambda request: found["failed requests"].append(request.url))
        page.goto(path.as_uri())
        page.evaluate("async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }")
        found |= page.evaluate(INSPECT)
        links = set(page.evaluate("[...document.links].map(link => link.href)"))
    for link in map(urlparse, links):
        target, anchor = Path(unquote(link.path)), f'id="{unquote(link.fragment)}"'
        if link.scheme == "file" and not (target.exists() and (not link.fragment or anchor in target.read_text())):
            found["broken links"].append(link.geturl())
    return {kind: cases for kind, cases in found.items() if cases}


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("name", PAGES)
def test_page(browser, name, width):
    assert faults(browser, HTML / f"{name}.html", width) == {}
    assert str(ROOT) not in (HTML / f"{name}.html").read_text()


def test_the_inspection_can_fail(browser, tmp_path):
    (tmp_path / "bad.html").write_text(
        '<article class="bd-article"><span class="math">\\(x\\)</span><img src="http://127.0.0.1:9/a.png">'
        '<a href="gone.html">a</a><p style="width: 900px" class="stderr">b</p></article>'
    )
    assert len(faults(browser, tmp_path / "bad.html", 375)) == 8


def test_the_ledger_can_be_downloaded():
    need(HTML.exists(), "the book is not built; run python3 run.py book --quick")
    ledger = json.loads((HTML / "claims.json").read_text())
    assert [entry["id"] for entry in ledger] == [f"C{i}" for i in range(1, 13)]
    assert all(entry["verdict"] and entry["evidence"] for entry in ledger)
