"""Search rows in any order, of any number and of any width, for outliers and jumps."""

import numpy as np
from scipy import ndimage, spatial

from .._input.training import Block
from .._lstsq.samples import SMALL, last_digit
from .._utils.arrays import Array, chunks
from .._utils.chebyshev import Terms
from .column import FEWEST_POINTS, Found, screen_column
from .jumps import NO_JUMPS

OUTLYING = 8
"""A gross error is this many times the typical one."""
# A suspect row is compared with this many nearest rows, itself included.
_NEIGHBOURS = 9
# More suspects than this show a poor fit, and not outliers.
_MOST_SUSPECTS = 2000


def screen_table(x: Array, y: Array, tolerance: Array) -> Array:
    """Return how far each cell of y is off the fit, or 0 unless it is an outlier."""
    n_columns, n_rows = x.shape
    sample = slice(None, None, n_rows // SMALL + 1)
    terms = Terms(n_columns)
    most_terms = min(x[:, sample].shape[1] / 8, 64)
    degree = min(terms.highest_degree(most_terms), 4)
    design = terms.design(x[:, sample], degree)  # (n_terms, n_sampled)

    misses = np.zeros(y.shape)
    tree = None
    for target, values in enumerate(y):
        # Fit the sample twice, each time without the rows that were far off before.
        residual = values[sample] - np.median(values[sample])
        for _ in range(2):
            is_kept = np.abs(residual) <= OUTLYING * np.quantile(np.abs(residual), 0.75)
            kept = design[:, is_kept]
            gram = kept @ kept.T
            coef = np.linalg.lstsq(gram, kept @ values[sample][is_kept], rcond=None)[0]
            residual = values[sample] - coef @ design
        typical = np.quantile(np.abs(residual), 0.75)
        noise = np.maximum(typical, tolerance[target] + 1e-9 * np.abs(values).max())

        # Suspect the rows, among all, that miss this fit by far.
        residual = values - terms.evaluate(coef[None], x)[0]
        suspects = np.flatnonzero(np.abs(residual) > OUTLYING * noise)
        if not 0 < len(suspects) <= _MOST_SUSPECTS:
            continue

        # Far from the other rows the fit is itself unsure, by the square root of the leverage.
        suspect_design = terms.design(x[:, suspects], degree)
        leverage = np.sum(suspect_design * (np.linalg.pinv(gram) @ suspect_design), axis=0)
        inflation = np.sqrt(np.maximum(leverage, 1))
        suspects = suspects[np.abs(residual[suspects]) > OUTLYING * noise[suspects] * inflation]
        if not len(suspects):
            continue

        # A miss that the nearest rows share is the fit's fault. Compare with the third largest
        # among them: the largest is the suspect's own, and one neighbour may be an outlier too.
        if tree is None:
            tree = spatial.KDTree(x.T, balanced_tree=False)
        _, nearest = tree.query(x[:, suspects].T, min(_NEIGHBOURS, n_rows))
        third_largest = np.sort(np.abs(residual[nearest]), axis=1)[:, -3]
        is_alone = np.abs(residual[suspects]) > 1.5 * OUTLYING * third_largest
        misses[target, suspects[is_alone]] = residual[suspects[is_alone]]
    return misses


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
