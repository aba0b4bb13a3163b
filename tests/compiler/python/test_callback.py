"""What only another process can show is tested with the engine's runner."""

import pickle

import numpy as np
import scipy.special
from compiling import applied, captured


def test_a_program_that_calls_python_can_be_pickled():
    f = captured(lambda x: scipy.special.j0(x), [1.0])
    assert not f.compiled
    assert pickle.loads(pickle.dumps(f.program()))(np.array([[2.0, 0]])) == applied(f, [[2.0]]) == scipy.special.j0(2)
