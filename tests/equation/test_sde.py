import dataclasses

import numpy as np
import pytest
import scipy.sparse

from sdelib import SDE, solve

A = [[-1, 1], [0, -2]]


@pytest.mark.parametrize("x0", [(1, 2), [1, 2], [[1], [2]], np.array([1, 2], np.float32), range(1, 3)])
@pytest.mark.parametrize("form", [list, np.array, scipy.sparse.csr_matrix, scipy.sparse.coo_array])
@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_forms_of_x0_and_A(x0, form):
    assert solve(SDE(x0, A=form(A)), "euler", steps=2).final.tolist() == [[0.75, 0]]


def test_the_equation_is_immutable_and_keeps_its_own_copies():
    x0 = np.ones(2)
    sde = SDE(x0, A=A)
    x0[0] = 5
    assert sde.x0[0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        sde.T = 2
    with pytest.raises(ValueError, match="read-only"):
        sde.A[0, 0] = 2
    assert dataclasses.replace(sde, B=1, noise="diagonal").m == 2


def test_commutes():
    assert SDE([1, 1], A=np.diag([1, 2]), B=[1, 3], noise="diagonal").commutes
    assert not SDE([1, 1], A=A, B=[0, 1], noise="diagonal").commutes
    assert not SDE([1, 1], B=[A, np.transpose(A)], noise="general").commutes
