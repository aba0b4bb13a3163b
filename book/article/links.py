"""The site's links to the article. They stand in comments until the article is made, so that none is ever broken."""

import re
from pathlib import Path

ARTICLE = "replication.pdf"


def withheld(markup: str) -> str:
    return f"<!--article {markup} article-->"


def reveal(site: Path) -> None:
    for page in site.glob("*.html"):
        page.write_bytes(re.sub(rb"(?s)<!--article (.*?) article-->", rb"\1", page.read_bytes()))
