"""Finds a scheme by its name, and tells the kinds of schemes apart."""

import re
from dataclasses import replace

from .. import _checks
from .formulas import SCHEMES, implicit_euler
from .scheme import Scheme

UNIT_FREE = SCHEMES["gbm_etd"]
"""The scheme whose error does not depend on the units, which others are checked against."""
AT_WALLS = SCHEMES["gbm_walls"]
"""The scheme that takes the place of `UNIT_FREE` beside a root, or a pole at a wall."""
_TAMED = [name for name in SCHEMES if "tamed" in name or name == "gbm_milstein"]
_WITH_EXPONENT = re.compile(r"(.+)\(\s*p\s*=\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*\)", re.IGNORECASE)


def get_scheme(scheme: str | Scheme, *, taming_exponent: float | None = None) -> Scheme:
    """The scheme of this name, with another taming exponent if one is given.

    Here and wherever the library takes a name, case, spaces, hyphens and underscores do not matter.
    A name may hold the exponent, as the names in results do.

    Examples
    --------
    >>> get_scheme("gbm_tamed", taming_exponent=2).name
    'gbm_tamed(p=2)'
    >>> get_scheme("gbm_tamed(p=2)").taming_exponent
    2.0
    >>> get_scheme("Semi-tamed Euler").name
    'semi_tamed_euler'
    """
    if callable(scheme):
        raise TypeError("scheme must be a name or a Scheme, but is a function. Pass sdelib.Scheme(function).")
    if isinstance(scheme, str) and (written := _WITH_EXPONENT.fullmatch(scheme.strip())):
        scheme = get_scheme(written[1], taming_exponent=float(written[2]))
    if isinstance(scheme, str) and scheme.strip() == "GBM":
        raise ValueError(
            'The scheme "GBM" could mean either of two. Write "gbm_tamed" for the one that the paper calls GBM, or '
            '"gbm" for the same without taming.'
        )
    if not isinstance(scheme, Scheme):
        scheme = SCHEMES[_checks.choice("scheme", scheme, SCHEMES)]
    if taming_exponent is None or taming_exponent == scheme.taming_exponent:
        return scheme
    if scheme in SCHEMES.values() and scheme.name not in _TAMED:
        raise ValueError(f"{scheme.name} has no taming exponent. These schemes do: {', '.join(_TAMED)}.")
    p = _checks.positive("taming_exponent", taming_exponent)
    return replace(scheme, taming_exponent=p, name=f"{scheme.name.partition('(p=')[0]}(p={p:g})")


def is_built_in(scheme: Scheme) -> bool:
    return any(scheme.step is known.step for known in SCHEMES.values())


def is_unit_free(scheme: Scheme) -> bool:
    return scheme.step in (UNIT_FREE.step, AT_WALLS.step)


def is_exponential(scheme: Scheme) -> bool:
    return is_built_in(scheme) and not scheme.explicit_A and scheme.step is not implicit_euler
