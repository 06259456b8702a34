"""Average the readings that share a time, and warn if they look like several stacked series."""

import numpy as np

from .._utils.arrays import Array
from .._utils.messages import warn

# The scatter of repeated readings is measured at this many of the last times.
_SCATTER_TIMES = 60
# Fewer repeated times than this cannot show that series are stacked.
_FEWEST_STACKED = 6
# Series are stacked if a reading's deviation from the mean is this correlated from time to time,
_LASTING_ORDER = 0.7
# or if the readings at a time lie this many times further apart than they move between times.
_LASTING_GAP = 6


def average_repeats(
    values: Array, absent: Array | None, is_first: Array
) -> tuple[Array, Array, Array]:
    """Return the mean at each time, the times that have none, and the scatter about the means.

    ``values`` and ``absent`` are (n_targets, n_rows), in the order of time. ``is_first`` marks each
    time's first row. The results are (n_targets, n_times) twice, and (n_targets,).
    """
    starts = np.flatnonzero(is_first)
    time_of_row = np.cumsum(is_first) - 1
    present = np.ones(values.shape) if absent is None else 1.0 - absent
    counts = np.add.reduceat(present, starts, axis=1)
    means = np.add.reduceat(values * present, starts, axis=1) / counts
    deviations = np.where(present > 0, values - means[:, time_of_row], 0)
    if _is_stacked(values[0], deviations[0], starts, time_of_row):
        warn(
            "X repeats its times, and the readings at each time differ in the same way throughout, "
            "as those of several series would. They were averaged. To forecast each, add a column "
            "that names them, and give it as id_column."
        )

    # The scatter is the root mean square of the recent deviations. hypot cannot overflow.
    is_recent = time_of_row >= len(starts) - _SCATTER_TIMES
    n_recent = np.maximum(present[:, is_recent].sum(axis=1), 1)
    scatter = np.hypot.reduce(deviations[:, is_recent], axis=1, initial=0) / np.sqrt(n_recent)
    return means, counts == 0, scatter


def _is_stacked(values: Array, deviations: Array, starts: Array, time_of_row: Array) -> bool:
    """Whether one target's repeats look like several series, and not like noise."""
    counts = np.diff(starts, append=len(values))
    if np.sum(counts > 1) < _FEWEST_STACKED:
        return False
    largest = np.abs(deviations).max()
    means = (values - deviations)[starts]
    if largest <= 2 * np.median(np.abs(np.diff(means))):
        return False  # the mean's own changes dwarf any difference between series

    # Stacked series keep their order at each time. So pair each row with the one that has the same
    # rank at the time before, and see if the two deviate alike.
    rank = np.arange(len(values)) - starts[time_of_row]
    rows = np.flatnonzero((time_of_row > 0) & (rank < counts[time_of_row - 1]))
    now = deviations[rows] / largest
    before = deviations[starts[time_of_row[rows] - 1] + rank[rows]] / largest
    has_enough_pairs = len(rows) > 3 * _FEWEST_STACKED
    if has_enough_pairs and now @ before > _LASTING_ORDER * (now @ now + before @ before) / 2:
        return True

    # In any order, series far apart leave a gap that is wide beside the changes from time to time
    # of the lowest and of the highest reading.
    ordered = values[np.lexsort((values, time_of_row))]
    widest = np.maximum.reduceat(np.diff(ordered, prepend=0) * (rank > 0), starts)[counts > 1]
    extremes = ordered[[starts, starts + counts - 1]]  # (2, n_times)
    change = np.median(np.abs(np.diff(extremes)))
    return bool(np.median(widest) > _LASTING_GAP * change > 0)
