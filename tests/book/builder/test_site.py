"""Opens every page of the built book from file:// in headless Chromium, offline, on a desktop and on a phone."""

import functools
import json
import re
import sys
from pathlib import Path
from urllib.parse import quote, unquote, urlparse
from urllib.request import url2pathname

import pytest
from truth import ROOT

PAGES = re.findall(r"(?:file|root): (\w+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
HEIGHT = 200  # Of the window. No check depends on it, and painting takes time.

INSPECT = r"""async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const article = document.querySelector("article.bd-article"), root = document.documentElement;
  const all = selector => [...article.querySelectorAll(selector)], phone = root.clientWidth < 600;
  all("details").forEach(fold => fold.open = true);
  await new Promise(requestAnimationFrame);
  document.getAnimations().forEach(transition => transition.finish());
  await Promise.allSettled([...document.images].map(image => image.decode()));
  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, .sig, mjx-container, script, style").forEach(node => node.remove());
  const pictures = all("img"), plots = all("figure.plot img");
  return {
    "unrendered maths": all(".math").filter(m => !m.querySelector("mjx-container"))
      .concat(all("mjx-merror, mjx-mtext[style*=red]")).map(m => m.textContent),
    "raw markup": prose.textContent.match(/\$.{0,20}|\\[a-zA-Z(\[]+|\*\*|\]\(|\bnan\b/g) || [],
    "machine prose": prose.textContent.match(
      /\b0 (of|paths)\b|(?<![\d.,])1(\.0+)? times|\b0\.\d{3} to 1\.\d\d\b|\b(\d+) of (the )?\3\b/g) || [],
    "broken images": [...document.images].filter(image => !image.naturalWidth).map(image => image.src),
    "no alternative text": pictures.filter(image => image.alt.split(" ").length < 8).map(image => image.src),
    "no caption": pictures.filter(image => !image.src.endsWith(".svg"))
      .filter(image => !image.closest("figure")?.querySelector("figcaption")?.textContent.trim()).map(i => i.src),
    "drawn for another screen": plots.filter(image => image.currentSrc.includes("-phone") != phone).map(i => i.src),
    "code cut off": all("pre").filter(pre => !phone && pre.scrollWidth > pre.clientWidth).map(pre => pre.textContent),
    "sideways scrolling": root.scrollWidth > root.clientWidth ? [root.scrollWidth] : [],
    "hidden copy buttons": all(".copybtn").filter(b => phone && getComputedStyle(b).opacity < 1).map(b => b.title),
    "warnings or bars": all(".stderr, .traceback").map(node => node.textContent),
  };
}"""


@functools.cache
def text_of(path):
    return path.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def faults(browser):
    page, events = browser.new_context(offline=True).new_page(), []
    page.on(
        "request", lambda request: request.url.startswith("file:") or events.append(("outside requests", request.url))
    )
    page.on("requestfailed", lambda request: events.append(("failed requests", request.url)))
    page.on("pageerror", lambda error: events.append(("script errors", error.message)))
    page.on("console", lambda note: note.type in ("error", "warning") and events.append(("console", note.text)))

    def find(path):
        page.goto("about:blank")  # The last page would fetch other pictures for the new width, and be interrupted.
        page.set_viewport_size({"width": 1280, "height": HEIGHT})
        events.clear()
        page.goto(path.as_uri())
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": HEIGHT})
            events.extend((kind, (width, case)) for kind, cases in page.evaluate(INSPECT).items() for case in cases)
        for link in map(urlparse, set(page.evaluate("[...document.links].map(link => link.href)"))):
            local = quote(unquote(link.path, sys.getfilesystemencoding()), safe="/:")
            target, anchor = Path(url2pathname(local)), f'id="{unquote(link.fragment)}"'
            if link.scheme == "file" and not (target.exists() and (not link.fragment or anchor in text_of(target))):
                events.append(("broken links", link.geturl()))
        return {kind: [case for other, case in events if other == kind] for kind, _ in events}

    return find


@pytest.mark.slow
@pytest.mark.parametrize("name", PAGES)
def test_page(faults, built, name):
    assert faults(built / f"{name}.html") == {}
    assert str(ROOT) not in text_of(built / f"{name}.html")


def test_the_inspection_can_fail(faults, tmp_path):
    (tmp_path / "bad.html").write_text(
        '<article class="bd-article"><span class="math">\\(x\\)</span><a href="gone.html">lost 0 paths</a> '
        '<figure class="plot"><img src="http://127.0.0.1:9/a.png"></figure><script>missing()</script>'
        '<p style="width: 900px" class="stderr">b</p><pre style="width: 9px">too long</pre></article>',
        encoding="utf-8",
    )
    assert len(faults(tmp_path / "bad.html")) == 15


def test_the_ledger_can_be_downloaded_with_its_released_fields(built):
    ledger = json.loads(text_of(built / "claims.json"))
    assert [entry["id"] for entry in ledger] == [f"C{i}" for i in range(1, 14)]
    for entry in ledger:
        assert all(entry[field] for field in ("statement", "place", "criterion", "page", "verdict", "evidence"))
        assert isinstance(entry["quick"], bool) and all(part["margin"] for part in entry["parts"])
