"""The loop that takes blocks of paths through time.

Its records hold counts, and the addresses of closures and of rows. A row has one number for each lane.
"""

from typing import NamedTuple

from ..._compiler.vectors.kernels import copy, doubles, fields, helper, invoke, kernel, words


class Paths(NamedTuple):
    """The paths to run: so many `replicates` of `each` paths, numbered from `first`, `first` + `apart`, and so on."""

    first: int
    each: int
    replicates: int
    apart: int
    lanes: int
    d: int
    start: int
    """The rows from which a block starts."""
    starts: int
    start_count: int
    """One start for all paths, or one for each."""
    wanted: int
    """Where the loop tells the closures which lanes of the block hold paths that were asked for."""
    interrupted: int


class Stepping(NamedTuple):
    """The grids to march: for each, a closure that steps and the rows of its state.

    If `refinement` is zero, only one is there.
    """

    fine_step: int
    fine_state: int
    coarse_step: int
    coarse_state: int
    skipped: int
    steps: int
    refinement: int
    """These three count fine steps: those before the start, those to take, and those in a coarse step."""
    stops: int
    stop_count: int
    T: int
    """A path runs for as long as each of the rows that `stops` lists holds the number at `T`."""
    repeats: int
    """The count of further path-steps. Those that a block is spared are taken off it."""


class Feed(NamedTuple):
    """What the steps read. The `source` writes `batch` steps at a time to `made`, each with `width` rows."""

    source: int
    made: int
    width: int
    batch: int
    coarse: int
    coarse_rows: int
    """The noise of the next coarse step, which is negated if `antithetic`."""
    antithetic: int
    piece: int
    """If not zero, `coarse` gets each fine step's noise, so many bytes further on each time, in place of their sum."""
    convolution: int = 0
    fine: int = 0
    """If there is a convolution, it makes `fine` and `coarse`. Otherwise the steps read increments and their sums.

    The row after `coarse` tells it the place within the coarse step: a step's own number can be too large for a float.
    """


class Watch(NamedTuple):
    """The `looks` at a block: after which steps they come, and where what they see is written."""

    looks: int
    checkpoints: int
    observer: int
    """If it is not zero, this closure changes what is `seen`."""
    seen: int
    rows: int
    """The grids' states are copied to `seen`, and then so many rows are kept."""
    out: int
    path_bytes: int
    look_bytes: int
    row_bytes: int


_PATHS, _STEPPING, _FEED, _WATCH = (len(record._fields) for record in (Paths, Stepping, Feed, Watch))


@kernel
def march(closure: int, paths_at: int, stepping_at: int, feed_at: int, watch_at: int) -> None:
    """Take one block after another from its start to the last look, unless the run is interrupted."""
    paths = Paths(*fields(paths_at, _PATHS))
    stepping = Stepping(*fields(stepping_at, _STEPPING))
    feed = Feed(*fields(feed_at, _FEED))
    watch = Watch(*fields(watch_at, _WATCH))
    for replicate in range(paths.replicates):
        first = paths.first + replicate * paths.apart
        for block in range(first // paths.lanes, (first + paths.each + paths.lanes - 1) // paths.lanes):
            place = replicate * paths.each + block * paths.lanes - first
            _begin(paths, stepping, block, first, place)
            if not _through_time(paths, stepping, feed, watch, block, place):
                return


@helper
def _through_time(paths: Paths, stepping: Stepping, feed: Feed, watch: Watch, block: int, place: int) -> bool:
    """March one block, whose first lane has this `place` among the results. Returns False if it is interrupted."""
    step_bytes = 8 * feed.width * paths.lanes
    taken = batch_start = batch_end = since_coarse = looks = 0
    coarse_index = stepping.skipped // max(stepping.refinement, 1)
    while looks < watch.looks:
        due = words(watch.checkpoints)[looks]
        if taken == due:
            _look(paths, stepping, watch, looks, place)
            looks += 1
            continue
        if taken == batch_end:
            if words(paths.interrupted)[0]:
                return False
            # Until its first step, a grid has no exit times.
            if stepping.stop_count and taken > stepping.refinement and _all_stopped(paths, stepping):
                spared = due - taken
                if stepping.refinement:
                    spared += due // stepping.refinement - taken // stepping.refinement
                words(stepping.repeats)[0] -= spared * (words(paths.wanted)[1] - words(paths.wanted)[0])
                taken = batch_end = due
                continue
            batch_start = taken
            batch_end = min(taken + feed.batch, stepping.steps)
            invoke(feed.source, feed.made, block, taken * feed.width, (batch_end - taken) * feed.width)

        count = 1 if feed.convolution else min(batch_end, due) - taken
        dW = feed.made + (taken - batch_start) * step_bytes
        if feed.convolution:
            for p in range(paths.lanes if stepping.refinement else 0):
                doubles(feed.coarse)[feed.coarse_rows * paths.lanes + p] = since_coarse
            invoke(feed.convolution, dW, stepping.skipped + taken, 0, 0)
        invoke(stepping.fine_step, feed.fine if feed.convolution else dW, stepping.skipped + taken, count, step_bytes)
        taken += count

        for k in range(count if stepping.refinement else 0):
            if not feed.convolution:
                total = feed.coarse + since_coarse * feed.piece
                _sum(dW + k * step_bytes, total, feed.width * paths.lanes, since_coarse == 0 or feed.piece > 0)
            since_coarse += 1
            if since_coarse == stepping.refinement:
                if feed.antithetic:
                    _negate(feed.coarse, feed.coarse_rows * paths.lanes)
                invoke(stepping.coarse_step, feed.coarse, coarse_index, 0, 0)
                since_coarse = 0
                coarse_index = coarse_index + 1
    return True


@helper
def _look(paths: Paths, stepping: Stepping, watch: Watch, look: int, place: int) -> None:
    """The coarse grid has by now taken all the steps that it can."""
    size = paths.d * paths.lanes
    low, high = fields(paths.wanted, 2)
    copy(stepping.fine_state, watch.seen, size)
    if stepping.refinement:
        copy(stepping.coarse_state, watch.seen + 8 * size, size)
    if watch.observer:
        invoke(watch.observer, 0, look, 0, 0)
    for i in range(watch.rows):
        row = doubles(watch.seen + 8 * (i * paths.lanes + low))
        out = watch.out + (place + low) * watch.path_bytes + look * watch.look_bytes + i * watch.row_bytes
        for p in range(high - low):
            doubles(out + p * watch.path_bytes)[0] = row[p]


@helper
def _all_stopped(paths: Paths, stepping: Stepping) -> bool:
    wanted = words(paths.wanted)
    for grid in range(2 if stepping.refinement else 1):
        state = doubles(stepping.coarse_state if grid else stepping.fine_state)
        for p in range(wanted[0], wanted[1]):
            running = True
            for k in range(stepping.stop_count):
                running &= state[words(stepping.stops)[k] * paths.lanes + p] == doubles(stepping.T)[0]
            if running:
                return False
    return True


@helper
def _begin(paths: Paths, stepping: Stepping, block: int, first: int, place: int) -> None:
    """Put the states at their starts, and mark the lanes that are wanted."""
    lanes = paths.lanes
    d = paths.d
    wanted = words(paths.wanted)
    wanted[0], wanted[1] = max(0, first - block * lanes), min(lanes, first + paths.each - block * lanes)
    start = doubles(paths.start)
    starts = doubles(paths.starts)
    for p in range(lanes if paths.start_count > 1 else 0):
        for i in range(d):
            start[i * lanes + p] = starts[(place + p) % paths.start_count * d + i]
    copy(paths.start, stepping.fine_state, d * lanes)
    if stepping.refinement:
        copy(paths.start, stepping.coarse_state, d * lanes)


@helper
def _sum(term_at: int, total_at: int, size: int, afresh: bool) -> None:
    term = doubles(term_at)
    total = doubles(total_at)
    for j in range(size):
        total[j] = term[j] + (0.0 if afresh else total[j])


@helper
def _negate(address: int, size: int) -> None:
    values = doubles(address)
    for j in range(size):
        values[j] = -values[j]
