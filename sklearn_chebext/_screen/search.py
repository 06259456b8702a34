"""Search rows in any order, of any number and of any width, for outliers and jumps."""

import numpy as np
from scipy import ndimage

from .._input.training import Block
from .._lstsq.samples import last_digit
from .._utils.arrays import Array, chunks
from .column import FEWEST_POINTS, Found, screen_column
from .jumps import NO_JUMPS
from .table import OUTLYING, screen_table

# A long column is first probed by a sample of this many rows, in this many bins of x.
_PROBED_ROWS = 2**13
_BINS = 128


def search_block(block: Block, x: Array, all_jumps: bool, allowance: Array | float = 0.0) -> Found:
    """x is (n_columns, n_rows) on [-1, 1], and ``all_jumps`` is as in ``screen_column``.

    The noise is at least y's last digit, its error bar and the ``allowance``.
    """
    y = block.y
    n_columns, n_rows = x.shape
    found = Found(np.zeros(y.shape), [NO_JUMPS] * len(y))
    if n_rows < FEWEST_POINTS:
        return found
    floor = last_digit(y, y.min(axis=1), y.max(axis=1), block.y_precision)[:, None]
    if block.bars is not None:
        floor = np.maximum(floor, block.bars)
    floor = np.broadcast_to(np.maximum(floor, allowance), y.shape)
    if n_columns > 1:
        return found._replace(misses=screen_table(x, y, floor))

    # Sorting many rows is slow, so do it only for the targets that fail a quick probe.
    targets = np.arange(len(y))
    if n_rows > 4 * _PROBED_ROWS and not all_jumps:
        targets = np.flatnonzero([_has_suspect(x[0], values) for values in y])
    if not targets.size:  # one column of zeros stands for all
        return found._replace(misses=found.misses[:, :1])
    order = np.argsort(x[0])
    misses, jumps = screen_column(
        x[0, order], y[targets].take(order, axis=1), floor[targets].take(order, axis=1), all_jumps
    )
    found.misses[targets[:, None], order] = misses
    for target, own in zip(targets, jumps, strict=True):
        found.jumps[target] = own
    return found


def _has_suspect(x: Array, y: Array) -> bool:
    """Whether one target may have an outlier along one column. The rows are not sorted for this."""
    stride = len(x) // _PROBED_ROWS
    gaps = np.diff(x[::stride])
    if np.all(gaps > 0) or np.all(gaps < 0):
        # The rows are in order, so look for a change between two that is far above the typical one.
        limit = 1.2 * OUTLYING * np.median(np.abs(y[1::stride] - y[:-1:stride]))
        return any(np.abs(y[1:][p] - y[:-1][p]).max() > limit for p in chunks(len(y) - 1, 1))

    # Otherwise look for a y that is far outside the range that a sample has near its x.
    # The sample's own outliers are smoothed away.
    order = np.argsort(x[::stride])
    sample_x = x[::stride][order]
    sample_y = y[::stride][order]
    smooth = ndimage.median_filter(sample_y, 21)
    margin = OUTLYING * np.median(np.abs(np.diff(sample_y)))

    # Find the least and the largest smoothed value in each bin of x: (2, _BINS).
    left_edges = np.linspace(-1, 1, _BINS + 1)[:-1]
    starts = np.searchsorted(sample_x, left_edges).clip(max=len(order) - 1)
    ranges = np.array([np.minimum.reduceat(smooth, starts), np.maximum.reduceat(smooth, starts)])

    # Widen each bin's range to its neighbours'. Beyond the two end bins, carry on the trend.
    low, high = np.pad(ranges, ((0, 0), (1, 1)), "reflect", reflect_type="odd")
    low = ndimage.minimum_filter1d(low, 3)[1:-1] - margin
    high = ndimage.maximum_filter1d(high, 3)[1:-1] + margin

    for rows in chunks(len(y), 1):
        bins = ((x[rows] + 1) * (_BINS / 2)).astype(np.intp).clip(max=_BINS - 1)
        if np.any((y[rows] < low[bins]) | (y[rows] > high[bins])):
            return True
    return False
