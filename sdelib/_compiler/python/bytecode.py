"""What can be read from a function's code, and from the place at which an error left it."""

import dis
import functools
import re
import types
from collections.abc import Iterator

_TURNS = re.compile("RAISE|RETURN|YIELD|JUMP|FOR_ITER")


@functools.lru_cache(maxsize=1024)
def instructions(code: types.CodeType) -> list[dis.Instruction]:
    """List the instructions of this code, and then those of the functions that are defined in it."""
    inner = (instructions(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return sum(inner, list(dis.get_instructions(code)))


def raising_modules(error: BaseException) -> Iterator[str]:
    """Name the modules that the error left at a ``raise`` or a failed ``assert``, or on the straight way there."""
    entry = error.__traceback__
    while entry:
        ahead = (step.opname for step in dis.get_instructions(entry.tb_frame.f_code) if step.offset >= entry.tb_lasti)
        if next(filter(_TURNS.search, ahead), "") == "RAISE_VARARGS":
            yield str(entry.tb_frame.f_globals.get("__name__"))
        entry = entry.tb_next


def comes_from_c(error: BaseException) -> bool:
    """Tell whether the error began in a built-in function, and not at a ``raise`` or an ``assert``."""
    entry = error.__traceback__
    while entry and entry.tb_next:
        entry = entry.tb_next
    return entry is not None and dis.opname[entry.tb_frame.f_code.co_code[entry.tb_lasti]] != "RAISE_VARARGS"
