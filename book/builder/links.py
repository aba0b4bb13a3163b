"""Links that nobody writes by hand: to the glossary, to the API reference and to the repository."""

from __future__ import annotations

import html
import os
import re
from typing import Any

from docutils import nodes
from sphinx.util.nodes import make_refnode

_EVERYDAY = {"Level", "Reference", "Repeat"}
"""Terms that are also words of every day, so that a first use may mean something else."""


def repository(app: Any, config: Any) -> None:
    """From _config.yml, or else from the variables that a workflow on GitHub sets."""
    options, server = config.html_theme_options, os.environ.get("GITHUB_SERVER_URL", "https://github.com")
    if not options.get("repository_url") and (name := os.environ.get("GITHUB_REPOSITORY")):
        options["repository_url"] = f"{server}/{name}"
    if url := html.escape(options.get("repository_url") or ""):
        options["extra_footer"] = f'<p>The repository of this book and of sdelib is <a href="{url}">{url}</a>.</p>'


def _is_prose(node: nodes.Node) -> bool:
    """Whether it stands in a paragraph, with no markup around it but emphasis."""
    parent = node.parent
    return _is_prose(parent) if isinstance(parent, nodes.strong | nodes.emphasis) else type(parent) is nodes.paragraph


def first_uses(app: Any, doctree: nodes.document, page: str) -> None:
    """Link the first use of each term to the glossary, and of each of the library's names to the API reference."""
    names = dict(app.env.domaindata["py"]["objects"])
    for code in filter(_is_prose, list(doctree.findall(nodes.literal))):
        name = re.sub(r"^s\.", "Step.", code.astext().removeprefix("sdelib.")).partition("(")[0]
        if (entry := names.pop(f"sdelib.{name}", None)) and entry.docname != page:
            code.replace_self(make_refnode(app.builder, page, entry.docname, entry.node_id, code.deepcopy()))
    terms = {name: place for (kind, name), place in app.env.domaindata["std"]["objects"].items() if kind == "term"}
    for term in sorted(terms.keys() - _EVERYDAY, key=len, reverse=True) if page != "glossary" else ():
        pattern = re.compile(rf"(?<![\w-])(?i:{term[0]}){re.escape(term[1:])}s?(?![\w-])")
        for text in filter(_is_prose, doctree.findall(nodes.Text)):
            if use := pattern.search(text):
                glossary, anchor = terms[term]
                link = make_refnode(app.builder, page, glossary, anchor, nodes.Text(use[0]))
                link["classes"].append("term")
                text.parent.replace(text, [nodes.Text(text[: use.start()]), link, nodes.Text(text[use.end() :])])
                break


def names_in_code(app: Any, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    """Link each sdelib.name in highlighted code to its entry."""

    def link(found: re.Match[str]) -> str:
        entry = app.env.domaindata["py"]["objects"].get(f"sdelib.{found[1]}")
        return f'<a href="{context["pathto"](entry.docname)}#{entry.node_id}">{found[0]}</a>' if entry else found[0]

    if "body" in context and page != "api":
        name = r'<span class="n">sdelib</span><span class="o">\.</span><span class="n">(\w+)</span>'
        context["body"] = re.sub(name, link, context["body"])
