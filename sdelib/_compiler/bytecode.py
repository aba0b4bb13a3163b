"""What can be read from a function's code, that of the functions defined in it included."""

import dis
import functools
import types
from itertools import pairwise
from typing import NamedTuple


class Mentions(NamedTuple):
    variables: frozenset[str]
    """Globals and built-ins."""
    names: frozenset[str]
    """Those, attributes, and strings, which may name attributes too."""
    imports: frozenset[str]
    tests_identity: bool
    """With anything but None."""


@functools.lru_cache(maxsize=1024)
def mentions(code: types.CodeType) -> Mentions:
    steps = list(dis.get_instructions(code))
    inner = [mentions(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    variables = frozenset(step.argval for step in steps if step.opname.endswith("_GLOBAL"))
    imports = frozenset(step.argval for step in steps if step.opname == "IMPORT_NAME")
    strings = (constant for constant in code.co_consts if isinstance(constant, str))
    identity = any(b.opname == "IS_OP" and a.argval is not None for a, b in pairwise(steps))
    return Mentions(
        variables.union(*(part.variables for part in inner)),
        frozenset(code.co_names).union(strings, *(part.names for part in inner)),
        imports.union(*(part.imports for part in inner)),
        identity or any(part.tests_identity for part in inner),
    )


def raising_frame(error: BaseException) -> types.FrameType | None:
    """The frame whose ``raise`` or ``assert`` made this error; None if it came out of code written in C."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    return (
        last.tb_frame if last and dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS" else None
    )
