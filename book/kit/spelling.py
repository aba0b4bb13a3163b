"""Reads one value as people type it: a number, a name or a list. A reader raises a ValueError that says why not."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

Reader = Callable[[Any], Any]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GREEK = str.maketrans({"β": "beta", "σ": "sigma", "φ": "phi"})
_THOUSANDS, _DECIMAL_COMMA = r"\d{1,3},\d{3}", r"[+-]?\d+,\d+(e[+-]?\d+)?"


def one_text(value: Any) -> str:
    if value is None:
        raise ValueError("it needs a value")
    if isinstance(value, dict):
        raise ValueError("it must be one value. In YAML, a colon with a space after it starts a mapping")
    if isinstance(value, list | tuple):
        raise ValueError("it must be one value, not a list")
    text = str(value).strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def a_number(low: float = -math.inf, high: float = math.inf, whole: bool = False) -> Reader:
    def read(value: Any) -> float:
        text = one_text(value).replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(r"[+-]?[\d.]*,[\d,.eE+-]+", text):
            raise ValueError("it has a comma. Write a decimal point, as in 0.1, and no thousands separator")
        if not _NUMBER.fullmatch(text := re.sub(r"(?<=\d)_(?=\d)", "", text)) or math.isinf(float(text)):
            raise ValueError("it is not a number")
        if not low <= float(text) <= high or whole and float(text) % 1:
            limits = f" from {low:,} to {high:,}" * math.isfinite(high - low)
            raise ValueError(f"it must be a {'whole ' * whole}number{limits}")
        return int(text if text.isdecimal() else float(text)) if whole else float(text)

    return read


def suggestion(word: str, options: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), options := list(options), n=1)
    return (f"Did you mean {nearest[0]}? " if nearest else "") + f"The choices are: {', '.join(options) or 'none'}"


def letters(name: str) -> str:
    """What is left without case, spaces, hyphens and underscores. The paper's symbols are spelt out."""
    bare = unicodedata.normalize("NFKC", name).casefold().translate(_GREEK)
    return re.sub(r"[\s_\-\u2010-\u2015]", "", bare)


def meant(name: str, options: Iterable[str]) -> str | None:
    """Of options that differ only in case, such as t and T, the one that is spelt as `name` comes first."""
    return min((option for option in options if letters(option) == letters(name)), key=name.__ne__, default=None)


def one_of(*options: str) -> Reader:
    def read(value: Any) -> str:
        if not (option := meant(text := one_text(value), options)):
            raise ValueError(f"it is unknown. {suggestion(text, options)}")
        return option

    return read


def optional(reader: Reader) -> Reader:
    return lambda value: None if str(value).strip().lower() in ("", "none", "null", "~") else reader(value)


def entries(value: Any, apart: str = r"[,\s]+") -> list[Any]:
    """Of a list, or of a text that spells one, with brackets or without."""
    if isinstance(value, list | tuple):
        return list(value)
    return [part for part in re.split(apart, re.sub(r"(?s)^[\[(](.*)[\])]$", r"\1", one_text(value))) if part.strip()]


def numbers(low: float = -math.inf, high: float = math.inf, whole: bool = False) -> Reader:
    """Within brackets, a comma always parts two entries. Without them, one that may belong to a number is refused."""

    def read(value: Any) -> list[float]:
        words = re.split(r",?\s+", one_text(value)) if isinstance(value, str) and "[" not in value else []
        unclear = any(re.fullmatch(_THOUSANDS if whole else _DECIMAL_COMMA, word) for word in words)
        if unclear or any(re.fullmatch(r"0\d\d", str(entry)) for entry in entries(value)):
            raise ValueError(
                "a comma in it may be a thousands separator or a decimal comma. Write numbers as 1024 and 0.5, with a "
                "decimal point, and a list in brackets, as [16, 32]"
            )
        return list(map(a_number(low, high, whole), entries(value)))

    return read


def like(default: Any) -> Reader:
    """The reader for values of the same type as `default`."""
    if isinstance(default, bool):
        return lambda value: one_of("true", "false", "yes", "no", "1", "0")(value) in ("true", "yes", "1")
    if isinstance(default, int | float):
        return a_number(whole=isinstance(default, int))
    if isinstance(default, list | tuple) and default and all(type(entry) in (int, float) for entry in default):
        return numbers(whole=all(isinstance(entry, int) for entry in default))
    if isinstance(default, list | tuple) and all(isinstance(entry, str) for entry in default):
        return lambda value: list(map(one_text if default else _guess, entries(value)))
    return one_text if isinstance(default, str) else optional(_guess)


def _guess(value: Any) -> Any:
    """Where no default gives the type: numbers and lists are what they look like."""
    if isinstance(value, dict):
        return {key: _guess(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple) or re.fullmatch(r"\[[^\[\]]*\]", str(value).strip()):
        return list(map(_guess, entries(value)))
    if isinstance(value, str) and _NUMBER.fullmatch(text := one_text(value)):
        return a_number(whole=text.lstrip("+-").isdecimal())(text)
    return value
