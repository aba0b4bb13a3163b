"""The tags of a page that Google Scholar and the previews of links read, and the site's links to the article."""

from __future__ import annotations

import html
import re
import textwrap
import unicodedata
from typing import Any

from docutils import nodes

from ..article.links import ARTICLE, withheld
from . import colab

_LONGEST_DESCRIPTION = 200
"""In characters. Previews show about that many."""
_SIGNS = {"times": "×", "le": "≤", "ge": "≥", "sum": "Σ", "sqrt": "√", "|": "‖", ",": " "}


def address(config: Any) -> str:
    """Of the published site: from _config.yml, or else where GitHub Pages puts the repository. It may be unknown."""
    if config.html_baseurl or not (repository := colab.repository()):
        return config.html_baseurl and config.html_baseurl.rstrip("/") + "/"
    owner, _, name = repository.partition("/")
    host = f"{owner.lower()}.github.io"
    return f"https://{host}/" + f"{name}/" * (name.lower() != host)


def _sign(command: re.Match[str]) -> str:
    name = command[1]
    try:
        return _SIGNS.get(name) or unicodedata.lookup(f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER {name}")
    except KeyError:
        return ""


def _plain_text(node: nodes.Node) -> str:
    if isinstance(node, nodes.math):
        return re.sub(r"[{}]", "", re.sub(r"\\([a-zA-Z]+|.)(?:(?<=Delta) )?", _sign, node.astext()))
    if isinstance(node, nodes.raw):
        return ""
    return node.astext() if isinstance(node, nodes.Text) else "".join(map(_plain_text, node.children))


def _description(doctree: nodes.document) -> str:
    """The first paragraph, if the page has one outside its boxes and lists."""
    text = next((_plain_text(p) for p in doctree.findall(nodes.paragraph) if isinstance(p.parent, nodes.section)), "")
    return textwrap.shorten(re.sub(r"(?<=[^.?])$", " …", text), _LONGEST_DESCRIPTION, placeholder=" …")


def tags(app: Any, page: str, template: str, context: dict[str, Any], doctree: nodes.document | None) -> None:
    if doctree is None:  # The search page and the index of names.
        return
    config, site = app.config, address(app.config)
    book, is_first = config.html_title, page == config.root_doc
    title, description = _plain_text(app.env.titles[page]), _description(doctree) or book
    figure = re.search(r'<figure class="plot".*?<img src="([^"]+)"', context["body"])
    named = {
        "description": description,
        "citation_title": title,
        "citation_inbook_title": "" if is_first else book,
        "citation_author": config.author,
        "citation_publication_date": config.copyright,
        "citation_language": "en",
        "citation_fulltext_html_url": site and f"{site}{page}.html",
        "twitter:card": "summary_large_image",
    }
    properties = {
        "og:title": title,
        "og:description": description,
        "og:site_name": book,
        "og:type": "website" if is_first else "article",
        "og:url": site and f"{site}{page}.html",
        "og:image": site + (figure[1] if figure else "_static/readme.png"),
    }
    tag = lambda key, name, text: f'<meta {key}="{name}" content="{html.escape(text)}">\n' if text else ""
    found = [tag("name", *item) for item in named.items()] + [tag("property", *item) for item in properties.items()]
    if is_first:
        found.append(withheld(tag("name", "citation_pdf_url", site + ARTICLE)))
    context["metatags"] = context.get("metatags", "") + "".join(found)
    link = withheld(
        f'<p class="web">The replication is also <a href="{ARTICLE}">an article to print or cite (PDF)</a>.</p>'
    )
    context["body"] = context["body"].replace("</h1>", f"</h1>{link}", is_first)
    context["theme_extra_footer"] = (context.get("theme_extra_footer") or "") + link
