from ctypes import c_double, c_int64

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from truth import increments

import sdelib
from sdelib._compiler.vectors.native import CALLBACK, Closure, Control
from sdelib._engine.noise import PseudoRandom, stream_key
from sdelib._engine.run import Model
from sdelib._engine.run.launch import watch
from sdelib._engine.run.march import NEVER
from sdelib._engine.run.watchers import Samples, Slot, States
from sdelib._equation.sde import ito_form

EULER, PATHS = sdelib.SCHEMES["euler"], range(30, 70)
MODEL = Model(ito_form(sdelib.SDE([0.0, 0.0], g=lambda x: 1.0, noise="diagonal")), lambda x: x[0] ** 3)


def job(*steps):
    return MODEL.job(*((EULER, n) for n in steps), source=PseudoRandom(stream_key(3)))


def brownian_motion(steps):
    return np.cumsum(np.pad(increments(steps, 2, PATHS.stop, rng=3)[PATHS.start :], [(0, 0), (1, 0), (0, 0)]), axis=1)


@given(st.sets(st.integers(0, 60), min_size=1))
def test_a_watcher_sees_both_grids_when_it_asks(steps):
    at, W = np.array(sorted(steps)), brownian_motion(60)
    watcher = States(at, np.empty((len(PATHS), len(at), 4)))
    watch(job(60, 20), PATHS, range(1), watcher, Control())
    np.testing.assert_allclose(watcher.out, np.dstack([W[:, at], W[:, at // 3 * 3]]), atol=1e-13)


def test_samples_can_be_taken_along_the_way():
    steps = np.array([0, 1, 7, 12])
    samples, W = Samples(MODEL.observer(), steps, 2, len(PATHS), antithetic=False), brownian_motion(12)
    watch(job(12, 6), PATHS, range(1), samples, Control())
    fine, coarse = W[:, steps, 0] ** 3, W[:, steps // 2 * 2, 0] ** 3
    seen = samples.by_slot(samples.values.transpose(2, 0, 1)).swapaxes(0, 1)
    expected = [fine - coarse, fine, coarse, (W[:, steps] ** 2).sum(axis=2)]
    np.testing.assert_allclose(seen[[Slot.SAMPLE, Slot.FINE, Slot.COARSE, Slot.FINE_SIZE]], expected, atol=1e-12)


def test_a_new_watcher_needs_no_change_to_the_loop():
    class Highest:
        """Of the first component, over every step."""

        first, values = 0, np.zeros(len(PATHS))

        def bind(self, view, control):
            def look(closure, looks, place, due, unused):
                low, high = control.lanes
                seen = self.values[place + low : place + high]
                np.maximum(
                    seen, np.ctypeslib.as_array((c_double * high).from_address(int(view.states[0])))[low:], out=seen
                )
                c_int64.from_address(due).value = looks + 1 if looks < 25 else NEVER

            return Closure(CALLBACK(look))

    watch(job(25), PATHS, range(1), Highest(), Control())
    np.testing.assert_allclose(Highest.values, brownian_motion(25)[..., 0].max(axis=1), atol=1e-13)
