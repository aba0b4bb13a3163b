"""Whether taming or stiffness spoils a scheme's paths at a given step: for `solve`'s choice, and its warnings.

Pilot paths with a seed of their own decide, so the verdict depends on the equation and the step alone. A
scheme is harmed if it strays from `gbm_etd` and a cause shows: it strays from its own untamed twin too, or
it strays further than a first-order scheme that stiffness cannot hurt.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._engine.model import Model
from .._engine.runner import Runner
from .._schemes.formulas import SCHEMES, exponential_euler
from .._schemes.lookup import UNIT_FREE, is_built_in, is_exponential, is_unit_free
from .._schemes.scheme import Scheme, untamed
from . import pilots
from .pilots import NEGLIGIBLE_SPREAD, Pilot

MATERIAL = 0.04
"""A change in the mean of a component, relative to its size, or in its final spread."""
UNRESOLVED = 0.2
"""The same for what no scheme can do at this step. Euler's methods err as much at a step of one time constant."""
_LONG = 2**21
"""Operations of F and g on one path."""
_SIGNIFICANT = 3.5
_PARTED = 0.5
"""Coupled paths this far apart cannot clear a scheme, so then the presence of a cause decides."""

TAMING, STIFF_A, STIFF_F, FAST_NOISE = "taming", "a stiff A", "a stiff F", "noise on a scale faster than the step"
BETWEEN_STEPS = "what happens between the steps"


class Harm(NamedTuple):
    cause: str
    rate: float = 0.0
    """Of the equation's fastest part, if that is the cause."""

    def message(self, scheme: Scheme, T: float, steps: int) -> str:
        at = f"At dt={T / steps:.3g},"
        if self.cause == FAST_NOISE:
            return (
                f"{at} {scheme.name} gets the spread of a fast component wrong. The equation is stiff, with rates up "
                f"to {self.rate:.2g}, and its noise there depends on the state or meets a nonlinear F. "
                f"Take dt below {1 / self.rate:.1g}, or use expectation, which chooses the steps."
            )
        if self.cause == BETWEEN_STEPS:
            return (
                f"{at} the steps are too long for a tracked quantity: finer ones change it by more than "
                f"{UNRESOLVED / 2:.0%}. The equation has rates up to {self.rate:.2g}. Take dt well below "
                f"{1 / self.rate:.1g}, or use expectation, which chooses the steps."
            )
        why = f"its rates reach {self.rate:.2g}" if self.rate else "it allows a drift of one unit per step"
        return (
            f"{at} {self.cause} has changed the paths of {scheme.name} by more than {MATERIAL:.0%}: {why}. "
            f'Pass scheme="{UNIT_FREE.name}", or take more steps.'
        )


def choose(model: Model, steps: int, workers: int) -> tuple[Scheme, Harm | None]:
    """The paper's scheme if nothing harms it; and the harm that remains."""
    paper = SCHEMES["gbm_tamed"]
    # To check a result with compile=False, the choice must be the same.
    if not harm_to(model, paper, steps, workers, in_full=not model.attempt.compile):
        return paper, None
    return UNIT_FREE, harm_to(model, UNIT_FREE, steps, workers)


def harm_to(model: Model, scheme: Scheme, steps: int, workers: int, in_full: bool = False) -> Harm | None:
    """Functions that run in Python get fewer pilot paths, unless the review is to be `in_full`."""

    def review() -> Harm | None:
        with Runner(workers, None, False) as runner:
            return _Review(model, scheme, steps, runner, in_full).verdict()

    return (
        model.remember(("harm", scheme.step, scheme.taming_exponent, steps), review)
        if is_built_in(scheme)
        else review()
    )


def harm_to_tracked(model: Model, scheme: Scheme, steps: int, workers: int) -> Harm | None:
    """The bridge knows no drift. So a step can suit the states of a fast component, and not the path between them."""
    paths = 64 if model.compiled else 8
    with Runner(workers, None, False) as runner:
        (pilot,) = pilots.run(runner, [model.walk((scheme, min(steps, 2**10)))], paths)
        rate = model.rate_of_A + pilots.fastest_rate(model, pilot)
        if not rate * model.sde.T > steps / 4:
            return None
        (pair,) = pilots.final_pairs(runner, [model.walk((scheme, 7 * steps), (scheme, steps))], paths)
    fine, coarse = (x[:, None, model.sde.d :] for x in pair)
    return Harm(BETWEEN_STEPS, rate) if _Gap.of(coarse, fine).exceeds(UNRESOLVED / 2)[0].any() else None


class _Gap(NamedTuple):
    """How two sets of coupled paths differ: in each component's mean at each time, then in its final spread."""

    size: np.ndarray
    stderr: np.ndarray
    apart: np.ndarray
    """The scatter of the paths' differences. If it is large, `size` says little."""

    @classmethod
    def of(cls, x: np.ndarray, reference: np.ndarray, floor: float = 1e-9) -> _Gap:
        """For states of shape (paths, times, d). A spread below `floor` times the size does not count."""
        usable = np.isfinite(reference).all(axis=(1, 2))
        lost = usable & ~np.isfinite(x).all(axis=(1, 2))
        x, reference = x[usable & ~lost], reference[usable & ~lost]
        if len(x) < 2 or lost.any():
            empty = np.zeros((x.shape[1] + 1, x.shape[2]))
            return cls(empty + (np.inf if lost.any() else 0), empty, empty)
        with np.errstate(all="ignore"):
            # A component is as large as it is from one time earlier onwards, so passing through zero is no event.
            size = np.maximum.accumulate(np.sqrt((reference**2).mean(axis=0))[::-1])[::-1]
            size = np.vstack([size[:1], size[:-1]])
            # Spreads are mean absolute deviations, which a few paths can measure even if the tails are heavy.
            a, b = (z[:, -1:] - z[:, -1:].mean(axis=0) for z in (x, reference))
            scale = np.vstack([size, abs(b).mean(axis=0) + floor * size[-1]]) + 1e-300
            change = np.concatenate([x - reference, abs(a) - abs(b)], axis=1) / scale
            gap, scatter = abs(change.mean(axis=0)), np.nan_to_num(change.std(axis=0), posinf=0)
        return cls(np.where(np.isnan(gap), np.inf, gap), scatter / np.sqrt(len(x) - 1), scatter)

    def exceeds(self, limit: Any, or_apart: float = np.inf) -> np.ndarray:
        return (self.size - _SIGNIFICANT * self.stderr > limit) | (self.apart > or_apart)


class _Review:
    def __init__(self, model: Model, scheme: Scheme, steps: int, runner: Runner, in_full: bool) -> None:
        self.model, self.scheme, self.steps, self.runner = model, scheme, steps, runner
        self.dt, self.tames = model.sde.T / steps, model.step(scheme, steps).tames
        self.in_full = in_full or model.compiled
        self.exponential = is_exponential(scheme)
        # Below these, e^{A dt} takes less than a few percent off a step's forcing, and Euler's methods are ordinary.
        self.stiff_A = model.rate_of_A * self.dt > (MATERIAL if self.exponential else 1)

    def verdict(self) -> Harm | None:
        # What does no harm on a coarse grid does none on a finer one, unless the coarse one steps over it.
        steps = 2**16 if self.model.reads_time and self.in_full else 2**8
        if self.scheme.explicit_A:
            if (rate := self.model.rate_of_A) * self.dt > 2:  # Beyond Euler's limit of stability.
                return Harm(STIFF_A, rate)
            # Within it, the error is that of an ordinary method, and worth no long pilot.
            self.stiff_A &= self.steps * self.model.sde.d <= 2**15
            steps = max(steps, int(rate * self.model.sde.T))
        if not (self.tames or self.exponential or self.stiff_A):
            return None
        steps = min(steps, self.steps)
        while True:
            harm, pilot = self.on_grid(steps)
            if not harm or steps == self.steps:
                return harm or self.fast_noise(pilot)
            steps = min(16 * steps, self.steps)

    def run(self, steps: int, *schemes: Scheme) -> list[Pilot]:
        paths = int(np.clip(2**18 // (steps * self.model.sde.d), 32, 256)) if self.in_full else 4
        walks = [self.model.walk((s, steps)) for s in schemes]
        if steps * self.model.work > _LONG and self.model.step(self.scheme, steps).paths_worth_a_block() > 8:
            paths = min(paths, 8)  # Or the review of one long path would take far longer than the path.
        return pilots.run(self.runner, [walk.only(paths) for walk in walks], paths)

    def on_grid(self, steps: int) -> tuple[Harm | None, Pilot]:
        model, scheme = self.model, self.scheme
        own, *twin = self.run(steps, scheme, *[untamed(scheme)] * self.tames)
        if is_unit_free(scheme):
            return None, own
        tamed, apart = np.array(False), np.inf
        if twin:
            gap = _Gap.of(own.states, twin[0].states)
            if (gap.apart > _PARTED / 2).any() and self.tames_heavily(own, steps):
                apart = _PARTED / 2
            # Taming is all that holds a path whose twin is lost.
            tamed = gap.exceeds(MATERIAL, apart) | (np.isfinite(twin[0].states).sum() < np.isfinite(own.states).sum())
        rate = pilots.fastest_rate(model, own) if self.exponential else 0.0
        stiff_F = rate * self.dt > 0.5
        if not (tamed.any() or self.stiff_A or stiff_F):
            return None, own
        if not pilots.can_compare(model, scheme):
            return Harm(TAMING) if tamed.any() else None, own

        (reference,) = self.run(steps, UNIT_FREE)
        error = _Gap.of(own.states, reference.states)
        if (tamed & error.exceeds(MATERIAL, apart)).any():
            return Harm(TAMING), reference
        if stiff_F and error.exceeds(MATERIAL, _PARTED).any():
            return Harm(STIFF_F, rate), reference
        apart = _PARTED if model.rate_of_A * self.dt > 0.25 else np.inf
        if self.stiff_A and error.exceeds(MATERIAL, apart).any():
            # On a coarser grid than the user's, the ordinary error could hide a harm that will outlast it.
            plain = self.run(steps, Scheme(exponential_euler))[0] if steps == self.steps else reference
            ordinary = _Gap.of(plain.states, reference.states)
            if error.exceeds(MATERIAL + ordinary.size, apart + ordinary.apart).any():
                return Harm(STIFF_A, model.rate_of_A), reference
        return None, reference

    def tames_heavily(self, pilot: Pilot, steps: int) -> bool:
        """Whether taming removes a material share of the drift at some time, or a quarter of it on some path."""
        loss, dW = self.model.taming_loss(self.scheme, steps), np.zeros((len(pilot.states), self.model.sde.m))
        indices = np.minimum(np.rint(pilot.times / self.model.sde.T * steps), steps - 1)
        shares = np.nan_to_num([loss(pilot.states[:, k], dW, int(index)) for k, index in enumerate(indices)])
        return bool(shares.mean(axis=1).max() > MATERIAL or shares.max() > 0.25)

    def fast_noise(self, pilot: Pilot) -> Harm | None:
        """Even `gbm_etd` must resolve a fast component, unless its noise is additive and its drift linear."""
        model = self.model
        if not (model.noisy and (self.exponential or self.stiff_A) and pilots.can_compare(model, self.scheme)):
            return None
        rate = model.rate_of_A + pilots.fastest_rate(model, pilot)
        if rate * self.dt <= 2:
            return None
        walks = pilots.close_ups(model, UNIT_FREE, pilot, self.steps, rate)
        for fine, coarse in pilots.final_pairs(
            self.runner, walks, int(np.clip(2**11 // model.sde.d, 32, 1024)) if model.compiled else 32
        ):
            if _Gap.of(coarse[:, None], fine[:, None], NEGLIGIBLE_SPREAD).exceeds(UNRESOLVED).any():
                return Harm(FAST_NOISE, rate)
        return None
