"""Layout and verdicts for the book's own notebooks, and no interface for others. The pages call sdelib themselves."""

from .claims import ledger, variance_rate
from .curves import guide, labelled, mark_diverged, mark_limit, order_table, step_axes
from .grids import default_steps, doubling, largest_step, stability_limit
from .page import (
    ROOT,
    divergence_expected,
    errors_expected,
    num,
    panels,
    plus_minus,
    publish,
    records,
    say,
    shared_legend,
    span,
    table,
    verbatim,
)
from .paper import COMPARED, ESTIMATOR_NAMES, LABELS, TABLE_1, THRESHOLDS
from .parameters import cluster, parse_phi
from .summaries import accuracy, constant, coverage, errors_by_level, local_orders, of, orders, root_moments, summary
from .yardsticks import CUBIC_MEANS, implicit_by_fsolve, step_times, strang_second_moment, timed
