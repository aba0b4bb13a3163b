"""Layout and verdicts for the book's own notebooks, and no interface for others. The pages call sdelib themselves.

A downloaded notebook carries a copy of what it uses from here, so a name may be defined in one module only.
"""

from .curves import guide, labelled, mark_diverged, mark_limit, order_table, panels, shared_legend, step_axes
from .grids import default_steps, doubling, largest_step, stability_limit
from .page import divergence_expected, errors_expected, publish, say, table
from .paper import COMPARED, ESTIMATOR_NAMES, LABELS, TABLE_1, THRESHOLDS
from .parameters import cluster, parse_phi
from .prose import against, fraction, listed, num, plus_minus, share, span, verbatim
from .stores import benchmark, records
from .summaries import (
    accuracy,
    constant,
    coverage,
    error_ratio,
    errors_by_level,
    local_orders,
    of,
    orders,
    root_moments,
    summary,
    variance_rate,
)
from .verdicts import ledger, verdict_box
from .yardsticks import CUBIC_MEANS, batch_tamed_gbm, implicit_by_fsolve, step_times, strang_second_moment, timed
