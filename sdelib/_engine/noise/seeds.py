"""Turns a user's `rng` into a seed, and that into the keys of independent streams."""

import functools
import numbers
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ... import _checks
from ..._equation.attempts import current

Seed: TypeAlias = int | Sequence[int] | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | None

_DRAWN = 2**127
"""This bit marks a seed that came from a generator."""


def seed_of(rng: Seed) -> int:
    """An integer that, passed as `rng`, repeats the run (Scientific Python's SPEC 7)."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    return _drawn_seeds(rng, 1)[0]


def seeds_of(rng: Seed, repeats: int) -> list[int]:
    """A seed for each repeat: those given, or those of that many calls in a row with one generator."""
    if repeats == 1:
        return [seed_of(rng)]
    if not isinstance(rng, tuple | list):
        return _drawn_seeds(rng, repeats)
    seeds = [_checks.count("Each entry of rng", seed, least=0, most=2**1000) for seed in rng]
    if not len(set(seeds)) == len(seeds) == repeats:
        raise ValueError(f"With repeats={repeats}, rng must be one seed or {repeats} different ones, but is {rng!r}.")
    return seeds


def _drawn_seeds(rng: Seed, count: int) -> list[int]:
    attempt = current()
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be None, a non-negative integer or a NumPy Generator, but is {rng!r}.") from None
    attempt.seeds = attempt.seeds or [_draw(generator) for _ in range(count)]
    return attempt.seeds


def _draw(generator: np.random.Generator) -> int:
    return int.from_bytes(generator.bytes(16), "little") | _DRAWN


@functools.lru_cache(maxsize=1)
def _entropy(seed: int) -> int:
    """Drawn seeds stand for themselves and others go through a generator: rng=1 and rng=default_rng(1) agree."""
    return seed if seed >= _DRAWN else _draw(np.random.default_rng(seed))


def stream_key(seed: int, *stream: int) -> tuple[int, int]:
    """Philox's key for one of a seed's independent streams."""
    low, high = np.random.SeedSequence(_entropy(seed), spawn_key=stream).generate_state(2)
    return int(low), int(high)
