"""What a function's code mentions, that of the functions defined in it included."""

import dis
import functools
import types
from itertools import pairwise
from typing import NamedTuple


class Mentions(NamedTuple):
    variables: frozenset[str]
    """Globals and built-ins."""
    names: frozenset[str]
    """Those, and attributes."""
    handles_exceptions: bool


@functools.lru_cache(maxsize=1024)
def mentions(code: types.CodeType) -> Mentions:
    steps = list(dis.get_instructions(code))
    inner = [mentions(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    variables = frozenset(step.argval for step in steps if step.opname.endswith("_GLOBAL"))
    # A `with` block has a handler too, which only calls its manager.
    handles = any(a.opname == "PUSH_EXC_INFO" and b.opname != "WITH_EXCEPT_START" for a, b in pairwise(steps))
    return Mentions(
        variables.union(*(part.variables for part in inner)),
        frozenset(code.co_names).union(*(part.names for part in inner)),
        handles or "suppress" in code.co_names or any(part.handles_exceptions for part in inner),
    )
