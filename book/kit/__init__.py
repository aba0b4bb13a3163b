"""Summaries and verdicts for the book's own notebooks, and no interface for others. The pages call sdelib themselves.

A downloaded notebook carries a copy of what its shown cells use from here. So those should use little, and a name may
be defined in one module only.
"""

from .cluster import cluster
from .curves import compared, guide, mark_diverged, order_table, plot_errors, reference_note, step_axes
from .escapes import mean_beyond
from .exercises import check_allocate, check_coarsen, check_fit_order, check_noise, check_tame
from .export import write_csv, write_latex
from .grids import default_steps, doubling, largest_step, stability_limit
from .own import own_equation, own_phi, own_schemes
from .page import divergence_expected, errors_expected, listing, publish, say, table
from .paper import COMPARED, ESTIMATOR_NAMES, TABLE_1, THRESHOLDS
from .parameters import read_parameters
from .prose import against, fraction, interval, judged, listed, num, plus_minus, share, span, verbatim
from .stores import NOTEBOOKS, benchmark, records
from .summaries import (
    accuracy,
    constant,
    coverage,
    errors_by_level,
    local_orders,
    of,
    on_scale,
    orders,
    ratio_of_means,
    root_moments,
    shown_order,
    slope,
    straightened,
    summary,
    true_errors,
    variance_rate,
)
from .tilting import tilted_variance
from .twins import twinned_curve
from .verdicts import ledger, marked, verdict_box
from .yardsticks import (
    CUBIC_MEANS,
    batch_tamed_gbm,
    best_time,
    implicit_by_fsolve,
    step_times,
    strang_second_moment,
    time_ratio,
    timed,
)
