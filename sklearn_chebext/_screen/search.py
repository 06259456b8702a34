"""Search rows in any order, of any number and of any width, for outliers and jumps."""

import numpy as np
from scipy import ndimage

from .._input.training import Block
from .._lstsq.samples import last_digit
from .._utils.arrays import Array
from .column import FEWEST_POINTS, Found, screen_column
from .jumps import NO_JUMPS
from .table import OUTLYING, screen_table

# A long column is first probed by a sample of this many rows, in this many bins of x.
_PROBED_ROWS = 2**13
_BINS = 128
# The probe reads this many rows at a time, which keeps its temporary arrays small.
_CHUNK = 2**15


def search_block(block: Block, x: Array, all_jumps: bool, allowance: Array | float = 0.0) -> Found:
    """The noise is at least y's last digit, its error bar and the ``allowance``."""
    y = block.y
    floor = last_digit(y, y.min(axis=1), y.max(axis=1), block.y_precision)[:, None]
    if block.bars is not None:
        floor = np.maximum(floor, block.bars)
    return search(x, y, np.maximum(floor, allowance), all_jumps)


def search(x: Array, y: Array, floor: Array, all_jumps: bool) -> Found:
    """x is (n_columns, n_rows) on [-1, 1], and the rest are as in ``screen_column``."""
    n_columns, n_rows = x.shape
    found = Found(np.zeros(y.shape), [NO_JUMPS] * len(y))
    if n_rows < FEWEST_POINTS:
        return found
    floor = np.broadcast_to(floor, y.shape)
    if n_columns > 1:
        return found._replace(misses=screen_table(x, y, floor))

    # Sorting many rows is slow, so do it only for the targets that fail a quick probe.
    targets = np.arange(len(y))
    if n_rows > 4 * _PROBED_ROWS and not all_jumps:
        targets = np.flatnonzero([_has_suspect(x[0], values) for values in y])
    if not targets.size:  # one column of zeros stands for all
        return found._replace(misses=found.misses[:, :1])
    order = np.argsort(x[0])
    cells = np.ix_(targets, order)
    found.misses[cells], jumps = screen_column(x[0, order], y[cells], floor[cells], all_jumps)
    for target, own in zip(targets, jumps, strict=True):
        found.jumps[target] = own
    return found


def _has_suspect(x: Array, y: Array) -> bool:
    """Whether one target may have an outlier along one column. The rows are not sorted for this."""
    stride = len(x) // _PROBED_ROWS
    gaps = np.diff(x[::stride])
    if np.all(gaps > 0) or np.all(gaps < 0):
        return _has_large_rise(y, stride)
    return _leaves_sampled_range(x, y, stride)


def _has_large_rise(y: Array, stride: int) -> bool:
    """Whether y, in the order of x, ever changes between two rows by far more than is typical."""
    sampled = np.arange(0, len(y) - 1, stride)
    typical = np.median(np.abs(y[sampled + 1] - y[sampled]))
    for start in range(0, len(y) - 1, _CHUNK):
        rises = np.diff(y[start : start + _CHUNK + 1])
        if max(rises.max(), -rises.min()) > 1.2 * OUTLYING * typical:
            return True
    return False


def _leaves_sampled_range(x: Array, y: Array, stride: int) -> bool:
    """Whether any y is far outside the range that a sample of the rows has near its x."""
    # Sort the sample, and smooth its own outliers away.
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

    for start in range(0, len(y), _CHUNK):
        rows = slice(start, start + _CHUNK)
        bins = ((x[rows] + 1) * (_BINS / 2)).astype(np.intp)
        if np.any(y[rows] < low.take(bins, mode="clip")):
            return True
        if np.any(y[rows] > high.take(bins, mode="clip")):
            return True
    return False
