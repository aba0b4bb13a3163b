"""The loop that takes blocks of paths through time.

Its records hold counts, and the addresses of closures and of rows. A row has one number for each lane.
"""

from typing import NamedTuple

from .._compiler.vectors.native import doubles, helper, invoke, kernel, words

NEVER = 2**62
"""The step at which a watcher that has seen enough is due."""


class Paths(NamedTuple):
    """So many `replicates` of `each` paths, numbered from `first`, `first` + `apart`, and so on."""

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


class Legs(NamedTuple):
    """Each leg has a closure that steps, and the rows of its state. The coarse one is absent if `stride` is zero."""

    fine_step: int
    fine_state: int
    coarse_step: int
    coarse_state: int
    skipped: int
    steps: int
    stride: int
    """In fine steps: those before the start, those to take, and those in a coarse step."""


class Noise(NamedTuple):
    """The `source` writes `batch` steps at a time to `made`, each with `width` rows."""

    source: int
    made: int
    width: int
    batch: int
    coarse: int
    coarse_rows: int
    """The noise of the coarse leg's next step, which is negated if `mirrored`."""
    mirrored: int
    piece: int
    """If not zero, `coarse` gets each fine step's noise, so many bytes further on each time, in place of their sum."""
    convolver: int = 0
    fine: int = 0
    """If there is a convolver, it makes `fine` and `coarse`. Otherwise the legs read increments and their sums."""


class Watch(NamedTuple):
    """A row of `table` holds a watcher's closure, when it first looks, when it next does, and its looks so far."""

    table: int
    watchers: int


@kernel(Paths, Legs, Noise, Watch)
def march(paths: Paths, legs: Legs, noise: Noise, watch: Watch) -> None:
    for replicate in range(paths.replicates):
        first = paths.first + replicate * paths.apart
        for block in range(first // paths.lanes, (first + paths.each + paths.lanes - 1) // paths.lanes):
            place = replicate * paths.each + block * paths.lanes - first
            _begin(paths, legs, block, first, place)
            if not _through_time(paths, legs, noise, watch, block, place):
                return


@helper
def _through_time(paths: Paths, legs: Legs, noise: Noise, watch: Watch, block: int, place: int) -> bool:
    """`place` is that of the block's first lane among the results. Returns False if it is interrupted."""
    step_bytes, due = 8 * noise.width * paths.lanes, _rewind(watch)
    taken = batch_start = batch_end = since_coarse = 0
    coarse_index = legs.skipped // max(legs.stride, 1)
    while due <= legs.steps:
        if taken == due:
            due = _look(watch, taken, place)
            continue
        if taken == batch_end:
            if words(paths.interrupted, 1)[0]:
                return False
            batch_start, batch_end = taken, min(taken + noise.batch, legs.steps)
            invoke(noise.source, noise.made, block, taken * noise.width, (batch_end - taken) * noise.width)

        count = 1 if noise.convolver else min(batch_end, due) - taken
        dW = noise.made + (taken - batch_start) * step_bytes
        if noise.convolver:
            invoke(noise.convolver, dW, since_coarse, 0, legs.skipped + taken)
        invoke(legs.fine_step, noise.fine if noise.convolver else dW, legs.skipped + taken, count, step_bytes)
        taken += count

        for k in range(count if legs.stride else 0):
            if not noise.convolver:
                total = noise.coarse + since_coarse * noise.piece
                _sum(dW + k * step_bytes, total, noise.width * paths.lanes, since_coarse == 0 or noise.piece > 0)
            since_coarse += 1
            if since_coarse == legs.stride:
                if noise.mirrored:
                    _negate(noise.coarse, noise.coarse_rows * paths.lanes)
                invoke(legs.coarse_step, noise.coarse, coarse_index, 0, 0)
                since_coarse, coarse_index = 0, coarse_index + 1
    return True


@helper
def _begin(paths: Paths, legs: Legs, block: int, first: int, place: int) -> None:
    """Put the legs at their starts, and mark the lanes that are wanted."""
    lanes, d, wanted = paths.lanes, paths.d, words(paths.wanted, 2)
    wanted[0], wanted[1] = max(0, first - block * lanes), min(lanes, first + paths.each - block * lanes)
    start, starts = doubles(paths.start, d * lanes), doubles(paths.starts, paths.start_count * d)
    for p in range(lanes if paths.start_count > 1 else 0):
        for i in range(d):
            start[i * lanes + p] = starts[(place + p) % paths.start_count * d + i]
    copy(paths.start, legs.fine_state, d * lanes)
    if legs.stride:
        copy(paths.start, legs.coarse_state, d * lanes)


@helper
def _rewind(watch: Watch) -> int:
    """Returns the step at which a watcher is first due."""
    table, due = words(watch.table, 4 * watch.watchers), NEVER
    for row in range(0, len(table), 4):
        table[row + 2], table[row + 3] = table[row + 1], 0
        due = min(due, table[row + 1])
    return due


@helper
def _look(watch: Watch, taken: int, place: int) -> int:
    """Call the watchers that are due. Returns the step at which one is next."""
    table, due = words(watch.table, 4 * watch.watchers), NEVER
    for row in range(0, len(table), 4):
        if table[row + 2] == taken:
            invoke(table[row], table[row + 3], place, watch.table + 8 * (row + 2), 0)
            table[row + 3] += 1
        due = min(due, table[row + 2])
    return due


@helper
def copy(source_at: int, target_at: int, size: int) -> None:
    source, target = doubles(source_at, size), doubles(target_at, size)
    for j in range(size):
        target[j] = source[j]


@helper
def _sum(term_at: int, total_at: int, size: int, afresh: bool) -> None:
    term, total = doubles(term_at, size), doubles(total_at, size)
    for j in range(size):
        total[j] = term[j] + (0.0 if afresh else total[j])


@helper
def _negate(address: int, size: int) -> None:
    values = doubles(address, size)
    for j in range(size):
        values[j] = -values[j]
