"""`test_operations` holds threaded code to each way of compiling, on every operation that a user can write."""

import numpy as np
import pytest
import scipy.sparse
from compiling import compiled

from sdelib._compiler.subprograms import program_of
from sdelib._compiler.tracing.trace import Trace


def both_ways(value, x, index=0):
    results = []
    for always in (False, True):
        with compiled(always):
            results.append((program := program_of(value))(x, index=index))
        assert bool(program.forms.builds) == always
    assert results[0].tobytes() == results[1].tobytes() or np.isnan(results[0]).any()
    np.testing.assert_array_equal(*results)
    return results[0]


@pytest.mark.parametrize("d", [3, 23, 40])
def test_a_sparse_product_turns_the_same_infinities_into_nan(d):
    rng = np.random.default_rng(d)
    matrix, x = scipy.sparse.csr_array(np.tril(rng.normal(size=(d, d)))), rng.normal(size=(40, d))
    x[0, -1] = np.inf
    given = Trace().leaf("input", (d,))
    np.testing.assert_allclose(both_ways(given.trace.linear(matrix, given), x)[1:], x[1:] @ matrix.T, atol=1e-13)


@pytest.mark.parametrize("d", [2, 50])
def test_a_row_is_picked_by_the_index_and_arithmetic_on_it_is_done_beforehand(d):
    trace, table, x = Trace(), np.random.default_rng(0).random((4, d)), np.ones((3, d))
    row = trace.probe(trace.pick(table, trace.node(trace.leaf("index").refs)), (d,))
    value = trace.leaf("input", (d,)) + np.sqrt(2 * row)
    np.testing.assert_array_equal(both_ways(value, x, index=2), x + np.sqrt(2 * table[2]))
    assert "sqrt" not in {node.op for node in trace.nodes}
