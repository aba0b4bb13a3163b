"""Makes a notebook that needs only sdelib: it carries the part of the kit that it uses, and any data that it reads."""

from __future__ import annotations

import ast
import copy
import functools
import json
import re
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import pybtex.database

from ..kit import stores
from .manifest import ROOT, BuildError

_IMPORT = re.compile(r"^from book import kit\b.*\n?", re.MULTILINE)
_READ = re.compile(r'kit\.(records|benchmark)\((?:"([^"]*)")?\)')
_HEADER = """# The book's layout and summaries, copied here so that this notebook needs only sdelib.
from __future__ import annotations


def _kit():
    from types import SimpleNamespace
"""


class _Definition(NamedTuple):
    source: str
    uses: set[str]
    is_import: bool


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
                names = [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]
                first = min(part.lineno for part in (node, *getattr(node, "decorator_list", [])))
                source = "\n".join(text.split("\n")[first - 1 : node.end_lineno])
                define(getattr(node, "name", None) or names[0], _Definition(source, set(names), False))

    read("__init__")
    return found


def _kit_for(code: str, data: Path) -> str:
    """The source of a cell that defines `kit`, with all that `code` uses of it."""
    definitions, wanted = dict(_definitions()), sorted(set(re.findall(r"\bkit\.(\w+)", code)))
    for reader in {reader for reader, _ in _READ.findall(code)}:
        read = stores.benchmark if reader == "benchmark" else functools.partial(stores.records, folder=data)
        results = {name or "*": read(name or "*") for used, name in _READ.findall(code) if used == reader}
        source = (
            f'def {reader}(name="*"):\n    return json.loads({json.dumps(results)!r})[name]  # As the page read it.'
        )
        definitions[reader] = _Definition(source, {"json"}, False)
    needed, queue = set(), list(wanted)
    while queue:
        if (name := queue.pop()) in definitions and name not in needed:
            needed.add(name)
            queue += definitions[name].uses
    chosen = [definition for name, definition in definitions.items() if name in needed]
    imports = "\n".join(sorted(definition.source for definition in chosen if definition.is_import))
    ending = textwrap.fill(f"return SimpleNamespace({', '.join(f'{n}={n}' for n in wanted)})", subsequent_indent="    ")
    body = "\n\n".join([imports, *(definition.source for definition in chosen if not definition.is_import), ending])
    return f"{_HEADER}{textwrap.indent(body, '    ')}\n\n\nkit = _kit()"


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
    return re.sub(r"\[([^\[\]]+)\]\([\w.#-]+\)", r"\1", text)


def standalone(notebook: Any, data: Path) -> Any:
    """`data` holds the results that the page was given to read."""
    notebook = copy.deepcopy(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _plain_markdown(cell.source)
        else:
            cell.source = _IMPORT.sub("", cell.source).strip()
            if {"solution", "remove-input", "remove-cell"} & {*cell.metadata.get("tags", [])}:
                cell.metadata["jupyter"] = {"source_hidden": True}
        for output in cell.get("outputs", []):
            output.get("metadata", {}).pop("phone", None)
    notebook.cells = [cell for cell in notebook.cells if cell.source]
    code = [place for place, cell in enumerate(notebook.cells) if cell.cell_type == "code"]
    if "kit." in (source := "\n".join(notebook.cells[place].source for place in code)):
        kit = nbformat.v4.new_code_cell(_kit_for(source, data), id="kit", metadata={"jupyter": {"source_hidden": True}})
        notebook.cells.insert(code[0], kit)
    return notebook
