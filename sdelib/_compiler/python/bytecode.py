"""What can be read from a function's code, that of the functions defined in it included."""

import dis
import functools
import re
import types
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

_TURNS = re.compile("RAISE|RETURN|YIELD|JUMP|FOR_ITER")


class Mentions(NamedTuple):
    variables: frozenset[str]
    """Globals and built-ins, but for those that tools such as pytest slip in under impossible names."""
    names: frozenset[str]
    """Those, attributes and imports."""
    strings: frozenset[str]
    """They may name attributes too."""
    imports: frozenset[str]
    tests_identity: bool
    """With anything but None."""


@functools.lru_cache(maxsize=1024)
def mentions(code: types.CodeType) -> Mentions:
    steps = list(dis.get_instructions(code))
    inner = [mentions(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    of_globals = (step.argval for step in steps if step.opname.endswith("_GLOBAL"))
    variables = frozenset(filter(str.isidentifier, of_globals))
    imports = frozenset(step.argval for step in steps if step.opname == "IMPORT_NAME")
    strings = (constant for constant in code.co_consts if isinstance(constant, str))
    identity = any(b.opname == "IS_OP" and a.argval is not None for a, b in pairwise(steps))
    return Mentions(
        variables.union(*(part.variables for part in inner)),
        frozenset(code.co_names).union(*(part.names for part in inner)),
        frozenset(strings).union(*(part.strings for part in inner)),
        imports.union(*(part.imports for part in inner)),
        identity or any(part.tests_identity for part in inner),
    )


def _places(error: BaseException) -> list[tuple[types.FrameType, int]]:
    places, entry = [], error.__traceback__
    while entry:
        places.append((entry.tb_frame, entry.tb_lasti))
        entry = entry.tb_next
    return places


def comes_from_c(error: BaseException) -> bool:
    """And not from a ``raise`` or an ``assert``."""
    frame, offset = _places(error)[-1]
    return dis.opname[frame.f_code.co_code[offset]] != "RAISE_VARARGS"


def raising_frames(error: BaseException) -> Iterator[types.FrameType]:
    """Those that the error left at a ``raise`` or a failed ``assert``, or on the straight way there."""
    for frame, offset in _places(error):
        ahead = (step.opname for step in dis.get_instructions(frame.f_code) if step.offset >= offset)
        if next((name for name in ahead if _TURNS.search(name)), "") == "RAISE_VARARGS":
            yield frame
