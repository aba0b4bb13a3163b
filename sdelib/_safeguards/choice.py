"""Whether a scheme's paths are spoilt at a given step: for `solve`'s choice, and its warnings.

Pilot paths with a seed of their own decide, so the verdict depends on the equation and the step alone. A scheme is
harmed if a cause is present, and its paths stray from those of a yardstick that the cause cannot hurt.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.linear import operator_of
from .._engine.run import Model, Runner
from .._schemes.formulas import SCHEMES, exponential_euler
from .._schemes.lookup import UNIT_FREE, is_built_in, is_exponential, is_unit_free
from .._schemes.scheme import Scheme, untamed
from . import pilots
from .pilots import NEGLIGIBLE_SPREAD, Pilot, extent, finite

MATERIAL, UNRESOLVED = 0.04, 0.2
"""Changes in a mean or a spread: one that matters, and one like Euler's error at a step of one time constant."""
SIGNIFICANT = 3.5
"""Standard errors that chance hardly ever gives, though every component is compared at every checkpoint."""
FAR_APART = 0.5
"""Coupled paths this far apart cannot clear a scheme, so then the presence of a cause decides."""
RESOLVED, STIFF, UNSTABLE = 0.25, 0.5, 2
"""A rate times the step: one that Euler's method follows well, one at which it errs by a fifth, and its limit."""
REMOTE = 8
"""Extents from zero. Nearer than this, a state gains little from a better origin."""
FIRST_GRID, FIRST_GRID_IN_TIME = 2**8, 2**16
"""What does no harm on a coarse grid does none on a finer one, unless the coarse one steps over a pulse."""
PILOT_WORK, LONG = 2**18, 2**21
"""Component-steps for a pilot, a millisecond's worth; and operations on one path beyond which it gets only 8 paths."""
FIRST_GRID_OF_FIELD, REGIONS = 8, 16
"""A vast field gets a coarser first grid. Its pilot's paths are too few to judge a component, so regions are judged."""
LARGEST_REVIEWED = 2**13
"""Beyond this d, taming by the whole norm is seldom harmless, and to find out would cost far more than a path."""

_ANOTHER = f'Pass scheme="{UNIT_FREE.name}", or take more steps.'
_FINER = "Take dt below {time:.1g}, or use expectation, which chooses the steps."
_CHANGED = f"has changed the paths of {{scheme}} by more than {MATERIAL:.0%}"
TAMING = f"taming {_CHANGED}: it allows a drift of one unit per step. {_ANOTHER}"
STIFF_A, STIFF_F = (f"a stiff {part} {_CHANGED}: its rates reach {{rate:.2g}}. {_ANOTHER}" for part in "AF")
ORIGIN = f"the state's distance from zero {_CHANGED}. Write the terms of A and B in F and g, or move the origin."
FAST_NOISE = (
    "{scheme} gets the spread of a fast component wrong. The equation is stiff, with rates up to {rate:.2g}, and its "
    f"noise there depends on the state or meets a nonlinear F. {_FINER}"
)
BETWEEN_STEPS = (
    f"the steps are too long for a tracked quantity or a wall: finer ones change the result by more than "
    f"{UNRESOLVED / 2:.0%}. The equation has rates up to {{rate:.2g}}. {_FINER.replace('below', 'well below')}"
)
UNCHECKED = "{scheme} could not be checked, since the schemes that it is compared with diverge. Take more steps."


class Harm(NamedTuple):
    cause: str
    rate: float = 1.0
    """Of the equation's fastest part, if that is the cause."""

    def message(self, scheme: Scheme, T: float, steps: int) -> str:
        return f"At dt={T / steps:.3g}, " + self.cause.format(scheme=scheme.name, rate=self.rate, time=1 / self.rate)


def choose(model: Model, steps: int, workers: int) -> tuple[Scheme, Harm | None]:
    """The paper's scheme if nothing harms it; and the harm that remains, which `harm_to_field` finds for a vast one."""
    paper, vast = SCHEMES["gbm_tamed"], model.dynamics.vast
    ruled_out = vast and (model.equation.d > LARGEST_REVIEWED or harm_to(model, paper, steps, workers))
    # To check a result with compile=False, the choice must be the same.
    in_full = not model.dynamics.attempt.compile
    if not (ruled_out or harm_to(model, paper, steps, workers, in_full, by_component=True)):
        return paper, None
    if _singular_at_T(model) and (vast or not harm_to(model, SCHEMES["gbm"], steps, workers)):
        return SCHEMES["gbm"], None  # Its last step ends a bridge where it should.
    return UNIT_FREE, None if vast else harm_to(model, UNIT_FREE, steps, workers)


def harm_to(
    model: Model, scheme: Scheme, steps: int, workers: int, in_full: bool = False, by_component: bool = False
) -> Harm | None:
    """Functions that run in Python get fewer pilot paths, unless the review is to be `in_full`.

    So does a vast field, which is then judged by regions, unless it is to be `by_component`.
    """
    pooled = model.dynamics.vast and not by_component

    def review() -> Harm | None:
        with Runner(workers, None, False) as runner:
            return _Review(model, scheme, steps, runner, in_full, pooled).verdict()

    key = "harm", scheme.step, scheme.taming_exponent, steps, pooled
    return model.dynamics.remember(key, review) if is_built_in(scheme) else review()


def harm_to_field(model: Model, scheme: Scheme, steps: int, workers: int, final: np.ndarray) -> Harm | None:
    """For a vast field, after its run. A `final` state can spare `gbm_etd` the pilots, which cost more than a path."""
    pilot = Pilot(final[None, None], np.array([model.equation.T]))
    if is_unit_free(scheme) and (not model.equation.noisy or _spread_is_sure(model, pilot, steps)):
        return None
    return harm_to(model, scheme, steps, workers)


def _spread_is_sure(model: Model, pilot: Pilot, steps: int) -> bool:
    """Whether `gbm_etd` needs no look at finer steps, however stiff A is.

    It is exact for A and for additive noise. If each component has such noise, and no other, then only F can spoil a
    fast one's spread, by about its rate times the step.
    """
    equation, additive = model.equation, model.dynamics.additive
    if equation.has_B or not (additive and additive.pivots is None and additive.entries.all()):
        return False
    everywhere = additive.shapes.reshape(equation.d, -1).any(axis=1).all()
    return bool(everywhere) and pilots.fastest_rate(model, pilot) * equation.T <= RESOLVED * steps


def _singular_at_T(model: Model) -> bool:
    return model.dynamics.singular_at_T(model.dynamics.given_F)


def harm_to_tracked(model: Model, scheme: Scheme, steps: int, workers: int) -> Harm | None:
    """The bridge knows no drift. So a step can suit the states of a fast component, and not the path between them."""
    paths = 64 if model.compiled and not model.dynamics.vast else 8
    d = 0 if model.stops or model.dynamics.reflects else model.equation.d  # There the state rests on the bridge too.
    with Runner(workers, None, False) as runner:
        (pilot,) = pilots.run(runner, [model.job((scheme, min(steps, model.per_life(4 * FIRST_GRID))))], paths)
        rate = pilots.rate_of_all(model, pilot)
        if not rate * model.equation.T > RESOLVED * steps:
            return None
        if model.dynamics.reflects and model.compiled:  # Long steps part the paths, so it takes more to see a change.
            paths = max(paths, min(PILOT_WORK // (steps * model.equation.d), 4096))
        (pair,) = pilots.final_pairs(runner, [model.job((scheme, pilots.PRIMES[0] * steps), (scheme, steps))], paths)
    fine, coarse = (x[:, None, d:] for x in pair)
    gap = _Gap.of(coarse, fine, model.at_rest[d:])
    return Harm(BETWEEN_STEPS, rate) if gap.exceeds(UNRESOLVED / 2)[0].any() else None


class _Gap(NamedTuple):
    """How two sets of coupled paths differ: in each component's mean at each time, then in its final spread."""

    size: np.ndarray
    stderr: np.ndarray
    apart: np.ndarray
    """The scatter of the paths' differences. If it is large, `size` says little."""

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        x: np.ndarray,
        reference: np.ndarray,
        start: np.ndarray,
        floor: float = pilots.AT_REST,
        pooled: bool = False,
    ) -> Self:
        """For states of shape (paths, times, d). It is infinite if they cannot be compared."""
        x, reference = x[usable := finite(reference)], reference[usable]
        if len(x) < 2 or not finite(x).all():
            return cls((empty := np.zeros((x.shape[1] + 1, x.shape[2]))) + np.inf, empty, empty)
        # Spreads are mean absolute deviations, which a few paths can measure even if the tails are heavy.
        a, b = (z[:, -1:] - z[:, -1:].mean(axis=0) for z in (x, reference))
        scale = np.vstack([size := extent(reference, start), abs(b).mean(axis=0) + floor * size[-1]]) + 1e-300
        change = np.concatenate([abs(x - reference) if pooled else x - reference, abs(a) - abs(b)], axis=1)
        change = _by_region(change) / _by_region(scale) if pooled else change / scale
        gap, scatter = abs(change.mean(axis=0)), np.nan_to_num(change.std(axis=0), posinf=0)
        return cls(np.where(np.isnan(gap), np.inf, gap), scatter / np.sqrt(len(x) - 1), scatter)

    def exceeds(self, limit: Any, or_apart: Any = np.inf) -> np.ndarray:
        return (self.size - SIGNIFICANT * self.stderr > limit) | (self.apart > or_apart)


def _by_region(x: np.ndarray) -> np.ndarray:
    """Each component's value becomes the mean of its region."""
    edges = np.linspace(0, x.shape[-1], REGIONS + 1).astype(int)
    return np.repeat(np.add.reduceat(x, edges[:-1], axis=-1) / np.diff(edges), np.diff(edges), axis=-1)


class _Review:
    def __init__(self, model: Model, scheme: Scheme, steps: int, runner: Runner, in_full: bool, pooled: bool) -> None:
        self.model, self.scheme, self.steps, self.runner = model, scheme, steps, runner
        self.dt, self.tames = model.equation.T / steps, model.step(scheme, steps).tames
        self.in_full, self.exponential = in_full or model.compiled, is_exponential(scheme)
        self.rate_of_A, self.pooled = model.dynamics.A.rate, pooled
        # Below these, e^{A dt} takes less than a few percent off a step's forcing, and Euler's methods are ordinary.
        self.stiff_A = self.rate_of_A * self.dt > (MATERIAL if self.exponential else 1)

    def verdict(self) -> Harm | None:
        steps = FIRST_GRID_IN_TIME if self.model.reads_time and self.in_full else FIRST_GRID
        if self.pooled:
            steps = FIRST_GRID if self.model.reads_time else FIRST_GRID_OF_FIELD
        steps = self.model.per_life(steps)
        if self.scheme.explicit_A:
            if (rate := self.rate_of_A) * self.dt > UNSTABLE:
                return Harm(STIFF_A, rate)
            # Short of that, the error is that of an ordinary method, and worth no long pilot.
            self.stiff_A &= 8 * self.steps * self.model.equation.d <= PILOT_WORK
            steps = max(steps, int(rate * self.model.equation.T))
        if not (self.tames or self.exponential or self.stiff_A):
            return None
        while True:
            harm, pilot = self.on_grid(steps := min(steps, self.steps))
            if not harm or steps == self.steps:
                return harm or self.fast_noise(pilot)
            steps *= 16

    def run(self, steps: int, *schemes: Scheme) -> list[Pilot]:
        lived = math.ceil(steps * self.model.lifetime)
        paths = int(np.clip(PILOT_WORK // (lived * self.model.equation.d), 32, 256)) if self.in_full else 4
        if lived * self.model.dynamics.work > LONG and self.model.step(self.scheme, steps).paths_worth_a_block() > 8:
            paths = min(paths, 8)
        paths = self.model.dynamics.pilot_paths if self.pooled else paths
        return pilots.run(self.runner, [self.model.job((s, steps), paths=paths) for s in schemes], paths)

    def gap(self, pilot: Pilot, yardstick: Pilot) -> _Gap:
        return _Gap.of(pilot.states, yardstick.states, self.model.at_rest, pooled=self.pooled)

    def on_grid(self, steps: int) -> tuple[Harm | None, Pilot]:
        model, scheme, plain = self.model, self.scheme, Scheme(exponential_euler)
        own, *twin = self.run(steps, scheme, *[untamed(scheme)] * self.tames)
        if is_unit_free(scheme):
            return self.of_the_yardstick(own, steps), own
        tamed, apart = np.array(False), np.inf
        if twin and finite(own.states).any():
            if ((gap := self.gap(own, *twin)).apart > FAR_APART / 2).any() and self.tames_heavily(own, steps):
                apart = FAR_APART / 2
            # Taming is all that holds a path whose twin is lost.
            tamed = gap.exceeds(MATERIAL, apart) | (np.isfinite(twin[0].states).sum() < np.isfinite(own.states).sum())
        rate, far = pilots.fastest_rate(model, own) if self.exponential else 0.0, self.far_from_zero(own)
        if not (tamed.any() or far.any() or self.stiff_A or rate * self.dt > STIFF):
            return None, own
        if not pilots.can_compare(model, scheme):
            return Harm(TAMING) if tamed.any() else None, own

        yardsticks = (pilot for s in (UNIT_FREE, plain)[_singular_at_T(model) :] for pilot in self.run(steps, s))
        if not (reference := next((p for p in yardsticks if finite(p.states).mean() > 1 / 2), None)):
            return Harm(UNCHECKED), own
        error = self.gap(own, reference)
        if (tamed & error.exceeds(MATERIAL, apart)).any():
            return Harm(TAMING), reference
        if rate * self.dt > STIFF and error.exceeds(MATERIAL, FAR_APART).any():
            return Harm(STIFF_F, rate), reference
        apart = FAR_APART if self.rate_of_A * self.dt > RESOLVED else np.inf
        if self.stiff_A and error.exceeds(MATERIAL, apart).any():
            # On a coarser grid than the user's, the ordinary error could hide a harm that will outlast it.
            ordinary = self.gap(self.run(steps, plain)[0] if steps == self.steps else reference, reference)
            if error.exceeds(MATERIAL + ordinary.size, apart + ordinary.apart).any():
                return Harm(STIFF_A, self.rate_of_A), reference
        return Harm(ORIGIN) if (far & error.exceeds(MATERIAL)).any() else None, reference

    def of_the_yardstick(self, own: Pilot, steps: int) -> Harm | None:
        """Euler's method can judge `gbm_etd` only where its own error is not material."""
        model = self.model
        if not finite(own.states).any():
            return None
        far = self.far_from_zero(own)
        if not far.any() or (self.rate_of_A + pilots.fastest_rate(model, own)) * self.dt > 2 * MATERIAL:
            return None
        (euler,) = self.run(steps, SCHEMES["euler"])
        return Harm(ORIGIN) if (far & self.gap(own, euler).exceeds(MATERIAL)).any() else None

    def far_from_zero(self, pilot: Pilot) -> np.ndarray:
        """Where F and g may undo most of what A and B do to the state, so that their errors dwarf its movement.

        `gbm_etd` is exact for A, and has an error of second order in B.
        """
        model, start = self.model, self.model.equation.x0
        noise = sum(operator_of(B).norm for B in model.equation.B) * math.sqrt(self.dt) if model.equation.g else 0
        share = noise**2 if is_unit_free(self.scheme) else self.rate_of_A * self.dt * bool(model.dynamics.F) + noise
        size = np.pad(self.exponential * abs(start), (0, len(model.tracked)))
        return size * min(1 / REMOTE, share / MATERIAL) > extent(pilot.states, model.at_rest)[0]

    def tames_heavily(self, pilot: Pilot, steps: int) -> bool:
        """Whether taming removes a material share of the drift at some time, or a quarter of it on some path."""
        loss, dW = self.model.taming_loss(self.scheme, steps), np.zeros((len(pilot.states), self.model.equation.m))
        indices = np.minimum(np.rint(pilot.times / self.model.equation.T * steps), steps - 1)
        shares = np.nan_to_num([loss(pilot.states[:, k], dW, int(index)) for k, index in enumerate(indices)])
        return bool(shares.mean(axis=1).max() > MATERIAL or shares.max() > 1 / 4)

    def fast_noise(self, pilot: Pilot) -> Harm | None:
        """Even `gbm_etd` must resolve a fast component, unless its noise is additive and its drift linear."""
        model = self.model
        if not (model.equation.noisy and (self.exponential or self.stiff_A) and pilots.can_compare(model, self.scheme)):
            return None
        if (rate := self.rate_of_A + pilots.fastest_rate(model, pilot)) * self.dt <= UNSTABLE:
            return None
        dynamics = model.dynamics
        if not dynamics.A.formed and _spread_is_sure(model, pilot, self.steps):
            return None
        worth_resolving = min(rate, self.rate_that_noise_can_feel(pilot)) if dynamics.vast else rate
        jobs = pilots.close_ups(model, UNIT_FREE, pilot, self.steps, worth_resolving)
        paths = int(np.clip(2**11 // model.equation.d, 32, 1024)) if model.compiled else 32
        for fine, coarse in pilots.final_pairs(self.runner, jobs, dynamics.pilot_paths if dynamics.vast else paths):
            gap = _Gap.of(coarse[:, None], fine[:, None], model.at_rest, NEGLIGIBLE_SPREAD, dynamics.vast)
            if gap.exceeds(UNRESOLVED).any():
                return Harm(FAST_NOISE, rate)
        return None

    @np.errstate(all="ignore")
    def rate_that_noise_can_feel(self, pilot: Pilot) -> float:
        """In the time scale of a faster one, even undamped noise adds less to a region than a close-up could notice."""
        model, final = self.model, pilot.states[finite(pilot.states), -1:]
        equation, g, noise = model.equation, model.dynamics.g, np.zeros(model.equation.d)
        final = final[..., : equation.d]
        for (x,) in final:
            noise += sum(abs(B) @ abs(x) for B in equation.B)
            noise += abs(g.value(equation.T, x)).reshape(equation.d, -1).sum(axis=1) if g else 0
        noticed = UNRESOLVED * NEGLIGIBLE_SPREAD * extent(final, model.at_rest)[0] * len(final)
        fastest = (_by_region(noise) / (_by_region(noticed) + 1e-300)).max() ** 2
        return 2 * fastest if np.isfinite(fastest) else np.inf
