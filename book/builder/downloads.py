"""Makes the notebook that a reader downloads: the page's calls and plots, which need only sdelib.

The cells that compute the book's prose are left out, and what they said is quoted. Of the kit, the notebook carries
only the few functions that the other cells call.
"""

from __future__ import annotations

import ast
import copy
import functools
import re
import symtable
from typing import Any, NamedTuple

import pybtex.database
from nbformat.v4 import new_code_cell, new_markdown_cell

from ..kit.stores import ROOT
from .cells import is_books_own, tagged
from .manifest import BuildError

_IMPORT = re.compile(r"^from book import kit\b.*\n?", re.MULTILINE)
_QUOTED = "*Passages that are set off as quotations come from the book's run. They do not change when you run this.*"


class _Definition(NamedTuple):
    source: str
    uses: set[str]
    is_import: bool


def _untyped(node: ast.stmt, lines: list[str]) -> str:
    """A statement's source. A function loses its annotations, as in the notebook's own cells."""
    if not isinstance(node, ast.FunctionDef):
        return "\n".join(lines[node.lineno - 1 : node.end_lineno])
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    head = [*(f"@{ast.unparse(d)}" for d in node.decorator_list), f"def {node.name}({ast.unparse(node.args)}):"]
    return "\n".join([*head, *lines[node.body[0].lineno - 1 : node.end_lineno]])


def _globals(scope: symtable.SymbolTable) -> set[str]:
    return {s.get_name() for s in scope.get_symbols() if s.is_global()}.union(*map(_globals, scope.get_children()))


@functools.cache
def _definitions() -> dict[str, _Definition]:
    """All the kit's top-level names, each after those that it needs when it is defined."""
    found: dict[str, _Definition] = {}

    def define(name: str, definition: _Definition) -> None:
        if (earlier := found.get(name)) and definition.source not in earlier.source.split("\n"):
            if not (earlier.is_import and definition.is_import):
                raise BuildError(f"book/kit defines {name} twice, so a download cannot carry it.")
            definition = definition._replace(source=f"{earlier.source}\n{definition.source}")
        elif earlier:
            return
        found[name] = definition

    @functools.cache
    def read(module: str) -> None:
        text = (ROOT / "book" / "kit" / f"{module}.py").read_text(encoding="utf-8")
        for node in ast.parse(text).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                read(str(node.module))
            elif isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    (single := copy.copy(node)).names = [alias]
                    define(alias.asname or alias.name.partition(".")[0], _Definition(ast.unparse(single), set(), True))
            elif not isinstance(node, ast.Expr):
                source = _untyped(node, text.split("\n"))
                scope = symtable.symtable(source, module, "exec")
                for symbol in filter(symtable.Symbol.is_assigned, scope.get_symbols()):
                    define(symbol.get_name(), _Definition(source, _globals(scope), False))

    read("__init__")
    return found


def _helpers(code: str) -> str:
    """The source of all that `code` uses of the kit, less the imports that it has itself."""
    definitions, needed, queue = _definitions(), set(), re.findall(r"\bkit\.(\w+)", code)
    while queue:
        if (name := queue.pop()) in definitions and name not in needed:
            needed.add(name)
            queue += definitions[name].uses
    assigned = {s.get_name() for s in symtable.symtable(code, "page", "exec").get_symbols() if s.is_assigned()}
    if both := sorted(needed & assigned):
        raise BuildError(f"A page assigns to {', '.join(both)}, which its download needs from book/kit. Rename it.")
    chosen = [d for name, d in definitions.items() if name in needed and d.source not in code.split("\n")]
    body = "\n\n\n".join(d.source for d in chosen if not d.is_import)
    # One name, such as scipy, can stand for the imports of several modules.
    imports = {line for d in chosen if d.is_import for line in d.source.split("\n") if line.split()[-1] in body}
    return "\n".join([*sorted(imports, key=lambda line: (line.startswith("from"), line)), "", "", body]).strip()


@functools.cache
def _citations() -> dict[str, tuple[str, str]]:
    """Authors and year, by key."""
    entries = pybtex.database.parse_file(ROOT / "book" / "references.bib", encoding="utf-8").entries
    names = {key: [person.last_names[0] for person in entry.persons["author"]] for key, entry in entries.items()}
    return {
        key: (" and ".join(authors) if len(authors) < 3 else f"{authors[0]} et al.", entries[key].fields["year"])
        for key, authors in names.items()
    }


def _plain_markdown(text: str) -> str:
    """For Jupyter, which knows neither the book's citations nor its other pages."""

    def cite(match: re.Match[str]) -> str:
        authors, year = _citations()[match[2]]
        return f"{authors} ({year})" if match[1] == "t" else f"({authors}, {year})"

    text = re.sub(r"\{cite:([tp])\}`(\w+)`", cite, text)
    text = re.sub(r"(?m)^\([\w-]+\)=\n", "", text)  # A link's target.
    text = re.sub(r"<span class='web'>(.*?)</span>", r"\1", text)
    return re.sub(r"\[([^\[\]]+)\]\([\w.#-]+\)", r"\1", text)


def _said(cell: Any, quoted: bool) -> Any:
    """The prose, tables and pictures of a code cell, as a Markdown cell."""
    said = new_markdown_cell(id=cell.id)
    for place, output in enumerate(cell.outputs):
        if png := output.get("data", {}).get("image/png"):
            said.setdefault("attachments", {})[f"{place}.png"] = {"image/png": png}
            said.source += f"![The figure](attachment:{place}.png)\n\n"
        elif text := output.get("data", {}).get("text/markdown"):
            said.source += f"{text}\n\n"
    said.source = re.sub(r"(?m)^", "> " * quoted, said.source.strip()) if said.source else ""
    return said


def standalone(notebook: Any) -> Any:
    """From an executed notebook. That of a summary has no code left."""
    notebook = copy.deepcopy(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code" and not is_books_own(cell)]
    for cell in code:
        cell.source = _IMPORT.sub("", cell.source).strip()
        if tagged(cell, "solution"):
            cell.metadata["jupyter"] = {"source_hidden": True}
        for output in cell.outputs:
            output.get("metadata", {}).pop("drawings", None)
    if helpers := _helpers("\n".join(cell.source for cell in code)):
        imports = next(cell for cell in code if "import sdelib" in cell.source)
        notebook.cells.insert(notebook.cells.index(imports) + 1, new_code_cell(helpers, id="helpers"))
    for cell in code:
        cell.source = re.sub(r"\bkit\.(?=\w)", "", cell.source)

    cells = [_said(cell, quoted=bool(code)) if is_books_own(cell) else cell for cell in notebook.cells]
    for cell in cells:
        if cell.cell_type == "markdown":
            cell.source = _plain_markdown(cell.source)
    notebook.cells = [cell for cell in cells if cell.source and not tagged(cell, "if-live")]
    if any(cell.source.startswith("> ") for cell in cells):
        notebook.cells.insert(1, new_markdown_cell(_QUOTED, id="quoted"))
    return notebook
