import array
import collections
import dataclasses
import itertools
import types

import numpy as np
import pytest
import scipy.sparse
import scipy.special
import scipy.stats
from compiling import applied, captured


@dataclasses.dataclass(slots=True)
class Slotted:
    rate: float = 1.0


def world():
    class Settings:
        rate = 1.0

        def __setitem__(self, key, value):
            self.hidden = value

    return types.SimpleNamespace(
        small=np.ones(3),
        large=np.ones(2**20),
        sparse=scipy.sparse.eye_array(2, format="csr"),
        packed=array.array("d", [1]),
        deep=[{"a": [(0, [1.0] * 100 + [[1.0]])]}],
        seen=set(),
        queue=collections.deque([1]),
        slotted=Slotted(),
        Settings=Settings,
        instance=Settings(),
        module=types.ModuleType("settings"),
        rng=np.random.default_rng(0),
        counter=itertools.count(),
    )


def contents(w):
    own = vars(w.instance), w.Settings.rate, getattr(w.module, "rate", None), w.rng.random(), next(w.counter)
    return repr(
        (w.small, w.large.sum(), w.sparse.data, w.packed, w.deep, w.seen, w.queue, w.slotted, own, list(vars(w)))
    )


@pytest.mark.parametrize(
    "change",
    [
        *("w.small[0] = 0", "w.small *= 2", "w.small.view()[1:].fill(0)", "w.large[5] = 0", "w.sparse.data[0] = 0"),
        *("w.packed[0] = 0", "w.deep[0]['a'][0][1][100].append(x[0])", "w.deep[0]['b'] = 0", "w.seen.add(1)"),
        *("w.queue.pop()", "w.slotted.rate = x[0]", "w.Settings.rate = 0", "w.instance[0] = 0", "w.module.rate = 0"),
        *(
            "setattr(w, 'new', 0)",
            "w.rng.random()",
            "next(w.counter)",
            "global RATE; RATE = 0",
            "print(); w.small[0] = 0",
        ),
    ],
)
def test_a_branch_that_no_path_takes_changes_nothing(change):
    scope = {"w": world(), "RATE": 1.0, "__name__": "model"}
    exec(f"def F(x):\n    if x[0] > 100:\n        {change}\n    return -RATE * w.small[0] * x", scope)
    assert not (f := captured(scope["F"], [1.0])).compiled
    assert applied(f, [[0.5]]) == -0.5
    assert contents(scope["w"]) == contents(world()) and scope["RATE"] == 1 and scope["w"].large.flags.writeable
