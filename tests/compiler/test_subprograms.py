import numpy as np

from sdelib._compiler.subprograms import Subprogram, program_of, where_needed
from sdelib._compiler.tracing.trace import Trace

X = np.random.default_rng(0).uniform(-1, 9, (100, 1))
X[32:64] = -1  # A whole block that needs nothing.


def test_a_formula_is_applied_only_where_it_is_needed():
    x = Trace().leaf("input", (1,))
    roots = program_of(where_needed(x > 0, np.sqrt, [x], -7.0))(X)
    np.testing.assert_array_equal(roots, np.where(X > 0, np.sqrt(abs(X)), -7))


def test_a_loop_runs_until_every_path_is_done():
    x, _ = Trace().leaf("input", (2,))
    halving = Subprogram(program_of(x.trace.lift([np.where(x >= 1, x / 2, x), x >= 2])), 2, 1, while_row=1)
    x = Trace().leaf("input", (1,))
    halved = program_of(x.trace.call(halving, (1,), x, x >= 1))(X)
    np.testing.assert_array_equal(halved, np.where(X >= 1, np.frexp(X)[0], X))
