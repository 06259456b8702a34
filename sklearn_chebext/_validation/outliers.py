"""The ``outliers`` parameter: find the rows that are far off the others, and say so.

Along one column an outlier shows as a departure and its return: see ``column_outliers``. With
several columns it shows as a residual of a trimmed fit that its nearest neighbours do not share.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, spatial

from .._lstsq.samples import SMALL, last_digit
from .._utils.arrays import Array
from .._utils.chebyshev import Terms
from .column_outliers import FEWEST_POINTS, OUTLYING, SCALE_WINDOW, outliers_along_column
from .misreadings import MOST_NAMED, name_rows
from .training import Block, place

# The tolerance, in last digits of y. Rounding alone can bend three readings by up to two of them.
DIGITS = 1.5
# With several columns, a suspect row is compared with this many nearest rows, itself included.
_NEIGHBOURS = 9
# More suspects than this show a poor fit, and not outliers.
_MOST_SUSPECTS = 2000
# A long column is first screened by a sample of this many rows, in this many bins of x.
_PROBED_ROWS = 2**13
_BINS = 128
# The screen reads this many rows at a time, which keeps its temporary arrays small.
_CHUNK = 2**15


def outlying_cells(block: Block, x: Array, allowance: Array | float = 0.0) -> Array:
    """Mark the block's outlying cells. A miss within its error bar or ``allowance`` is not one."""
    y = block.y
    tolerance = last_digit(y, y.min(axis=1), y.max(axis=1), block.y_precision)[:, None] * DIGITS
    if block.bars is not None:
        tolerance = np.maximum(tolerance, block.bars)
    return find_outliers(x, y, np.maximum(tolerance, allowance))


def outlying_ends(x: Array, y: Array, is_outlier: Array) -> Array:
    """Return the mean y at the least and at the largest x, or NaN unless all there are outliers."""
    at_ends = (x == x.min(), x == x.max())
    return np.array([y[rows].mean() if is_outlier[rows].all() else np.nan for rows in at_ends])


class OutlierScreen:
    """The outliers of one fit. ``rows`` holds their row numbers, in an array for each target.

    ``policy`` is the ``outliers`` parameter, and ``find`` marks the outlying cells of a block.
    ``dropped_ends`` has each target's y at its first and last x if that was dropped, and else NaN.
    """

    def __init__(
        self,
        policy: str,
        blocks: list[Block],
        find: Callable[[Block, Array], Array] = outlying_cells,
    ) -> None:
        self.policy = policy
        self.find = find
        self.is_reported = False
        n_targets = sum(len(block.targets) for block in blocks)
        self.rows = [np.empty(0, int)] * n_targets
        self.dropped_ends = np.full((n_targets, 2), np.nan)

    def look(self, block: Block, x: Array) -> Array | None:
        """Note a block's outliers, and return their cells if there are any."""
        if self.policy == "keep":
            return None
        is_outlier = self.find(block, x)
        if not is_outlier.any():
            return None
        row_numbers = np.arange(block.n_rows)[block.rows]
        for target, marks in zip(block.targets, is_outlier, strict=True):
            self.rows[target] = np.sort(row_numbers[marks])
        return is_outlier

    def drop(self, blocks: list[Block]) -> list[Block]:
        """Return the blocks less their outliers, if those are to be dropped."""
        if self.policy != "drop":
            return blocks
        kept = []
        for block in blocks:
            x = place(block.columns).x
            is_outlier = self.look(block, x)
            if is_outlier is None:
                kept.append(block)
                continue
            kept += block.without(is_outlier)
            if len(x) == 1:
                for target, y, marks in zip(block.targets, block.y, is_outlier, strict=True):
                    self.dropped_ends[target] = outlying_ends(x[0], y, marks)
        return kept

    @property
    def is_dropped(self) -> Array:
        """Mark the targets that have lost rows."""
        return np.array([len(rows) > 0 and self.policy == "drop" for rows in self.rows])

    def message(self) -> str:
        """Name the outliers. The text is empty if there are none, or they are already reported."""
        targets = [target for target, rows in enumerate(self.rows) if len(rows)]
        if self.is_reported or not targets:
            return ""
        where = name_rows(np.unique(np.concatenate(self.rows)))
        if len(self.rows) > 1:
            where += f" of targets {targets[:MOST_NAMED]}"
        found = f"y is far off the rest in {where}."
        if np.isfinite(self.dropped_ends[:, 1]).any():
            found += " That includes the last x, so it may be the start of a jump."
        if self.policy == "drop":
            return f'{found} Such rows were left out; set outliers="keep" to fit them.'
        return (
            f'{found} Correct it, or set outliers="drop" to leave it out, or "keep" if it is real.'
        )


def find_outliers(x: Array, y: Array, tolerance: Array) -> Array:
    """Mark the outlying cells of y, which is (n_targets, n_rows). x is (n_columns, n_rows).

    ``tolerance`` is broadcast to y. A cell that misses by a few tolerances is never an outlier.
    """
    n_columns, n_rows = x.shape
    is_outlier = np.zeros(y.shape, bool)
    if n_rows < FEWEST_POINTS:
        return is_outlier
    tolerance = np.broadcast_to(tolerance, y.shape)
    if n_columns > 1:
        return _among_neighbours(x, y, tolerance)

    # Sorting many rows is slow, so do it only for the targets that fail a quick screen.
    targets = np.arange(len(y))
    if n_rows > 4 * _PROBED_ROWS:
        targets = np.flatnonzero([_has_suspect(x[0], values) for values in y])
    if targets.size:
        order = np.argsort(x[0])
        cells = np.ix_(targets, order)
        is_outlier[cells] = outliers_along_column(x[0, order], y[cells], tolerance[cells])
    return is_outlier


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
    smooth = ndimage.median_filter(sample_y, SCALE_WINDOW)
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


def _among_neighbours(x: Array, y: Array, tolerance: Array) -> Array:
    """Mark the cells that miss a trimmed fit of low degree by far more than their neighbours do."""
    n_columns, n_rows = x.shape
    sample = slice(None, None, n_rows // SMALL + 1)
    terms = Terms(n_columns)
    most_terms = min(x[:, sample].shape[1] / 8, 64)
    degree = min(terms.highest_degree(most_terms), 4)
    design = terms.design(x[:, sample], degree)  # (n_terms, n_sampled)

    is_outlier = np.zeros(y.shape, bool)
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
        is_outlier[target, suspects[is_alone]] = True
    return is_outlier
