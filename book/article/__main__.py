"""The command pdf."""

import run as commands

from .chapters import document
from .links import ARTICLE, reveal
from .typeset import to_pdf

commands.escape_unprintable()
site = commands.ROOT / "_build" / "html"
pdf = to_pdf(*document(site), site)
for folder in (site.parent, site):
    (folder / ARTICLE).write_bytes(pdf)
reveal(site)
print(f"The article is {site.parent / ARTICLE}, and the built book now links to it.")
