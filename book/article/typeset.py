"""From HTML, through pandoc, to Typst and a PDF."""

from __future__ import annotations

from pathlib import Path

import pypandoc
import typst

HERE = Path(__file__).parent


def to_typst(html: str) -> str:
    """A formula that pandoc cannot read is an error, since it would be printed as its source."""
    options = ["--wrap=none", "--fail-if-warnings", f"--lua-filter={HERE / 'boxes.lua'}"]
    return pypandoc.convert_text(html, "typst-smart", "html-auto_identifiers", options)


def to_pdf(html: str, head: dict[str, str], site: Path) -> bytes:
    """With Typst's own fonts alone, so that every machine sets the same pages.

    Nothing may go missing unnoticed. Typst only warns of text that it drops, so a warning is an error here. And PDF/A,
    the standard for archives, makes it refuse a sign that no font has.
    """
    source = ((HERE / "article.typ").read_text(encoding="utf-8") + "\n" + to_typst(html)).encode()
    pdf, warnings = typst.compile_with_warnings(
        source, root=str(site), sys_inputs=head, ignore_system_fonts=True, pdf_standards=["a-2b"]
    )
    if warnings:
        raise RuntimeError(f"Typst warns: {'; '.join({warning.message for warning in warnings})}")
    return pdf
