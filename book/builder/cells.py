"""What the tags of a notebook's cells mean.

caption
    Markdown under a cell that draws one figure. It holds the alternative text, as ``<!-- alt: ... -->``.
solution
    Cells that are folded away together.
explorer
    Markdown that gives way to the controls and plots of book/explorer, which show the page's data.
live
    Code that a reader can edit and run in the page. It may need only NumPy, `sdelib.plain`, book/live/kit.py and the
    cells that are tagged "parameters" or "setup". Its picture is left to the reader's run.
exercise
    A live cell with a button that checks its first function, by `check_<function>` of book/kit/exercises.py.
if-live
    Markdown that only a page with live cells shows.
web
    Markdown that the article leaves out. For a single sentence, write ``<span class='web'>...</span>``.
remove-input, remove-cell
    Code that writes the book's prose or publishes its data. A download leaves it out, so other cells must not need it.
printout
    Code that prints the results plainly, for a download and for the terminal. The page leaves it out.
"""

from typing import Any


def tagged(cell: Any, *tags: str) -> bool:
    """With any of these."""
    return any(tag in cell.metadata.get("tags", []) for tag in tags)


def is_books_own(cell: Any) -> bool:
    """Whether it is code that a reader does not see."""
    return cell.cell_type == "code" and tagged(cell, "remove-input", "remove-cell")
