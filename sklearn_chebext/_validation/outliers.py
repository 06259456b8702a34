"""The ``outliers`` parameter: find the rows that are far off the others, and say so.

Along one column a run of outliers shows as a jump away from the local trend and a jump back,
which no smooth curve, kink or single step has. With several columns an outlier shows as a
residual of a trimmed fit that its nearest neighbours do not share.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, spatial

from .._lstsq.samples import SMALL, last_digit
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms
from .training import Block, place

_MOST_NAMED = 8
# Rounding alone can bend three readings by up to two last digits.
DIGITS = 1.5
# A jump marks an outlier from this many typical ones; lower finds more, and names more honest rows.
_OUTLYING = 8
# The typical trend and jump are medians over these windows, which bear runs of up to _LONGEST_RUN.
_TREND_WINDOW, _SCALE_WINDOW, _LONGEST_RUN = 7, 21, 6
_FEWEST_POINTS = 7
# With fewer points than this a coarse table may well turn at its end, and a jump must be larger.
_SURE_FROM = 36
# Steps that grow by this factor toward an edge, and are clear of the noise, make a real steep end.
_STEEPENING = 1.25
# Even beside a pole, the log of the first such factor is at most this many times the second's.
_SUDDEN = 10
# Noise grows along a series if one half's typical bend is this many times the other's.
_GROWING = 1.5
_NEIGHBOURS, _MOST_SUSPECTS = 9, 2000
_PROBED_ROWS, _BINS = 2**13, 128


def outlying_cells(block: Block, x: Array, allowance: Array | float = 0.0) -> Array:
    """Mark the block's outlying cells. What its bars or a stated ``allowance`` explain is none."""
    y = block.y
    tolerance = last_digit(y, y.min(axis=1), y.max(axis=1), block.y_precision)[:, None] * DIGITS
    if block.bars is not None:
        tolerance = np.maximum(tolerance, block.bars)
    return find_outliers(x, y, np.maximum(tolerance, allowance))


class OutlierScreen:
    """The outliers of one fit, by target."""

    def __init__(
        self,
        policy: str,
        blocks: list[Block],
        find: Callable[[Block, Array], Array] = outlying_cells,
    ) -> None:
        self.policy, self.find, self.is_reported = policy, find, False
        self.rows = [np.empty(0, int)] * sum(len(block.targets) for block in blocks)

    def look(self, block: Block, x: Array) -> Array | None:
        """Note a block's outliers, and return their cells if there are any."""
        if self.policy == "keep" or not (is_outlier := self.find(block, x)).any():
            return None
        numbers = np.arange(block.n_rows)[block.rows]
        for target, marks in zip(block.targets, is_outlier, strict=True):
            self.rows[target] = np.sort(numbers[marks])
        return is_outlier

    def drop(self, blocks: list[Block]) -> list[Block]:
        """Return the blocks less their outliers, if those are to be dropped."""
        if self.policy != "drop":
            return blocks
        kept = []
        for block in blocks:
            if (is_outlier := self.look(block, place(block.columns).x)) is None:
                kept.append(block)
                continue
            kept += block.without(is_outlier)
        return kept

    @property
    def is_dropped(self) -> Array:
        return np.array([len(rows) > 0 and self.policy == "drop" for rows in self.rows])

    def message(self) -> str:
        """Name the outliers; this is empty if there are none."""
        if self.is_reported or not (
            targets := [k for k, rows in enumerate(self.rows) if len(rows)]
        ):
            return ""
        rows = np.unique(np.concatenate(self.rows))
        named = ", ".join(map(str, rows[:_MOST_NAMED])) + ", ..." * (len(rows) > _MOST_NAMED)
        where = f" of targets {targets[:_MOST_NAMED]}" * (len(self.rows) > 1)
        found = f"y is far off the rest in row{'s' * (len(rows) > 1)} {named}{where}."
        if self.policy == "drop":
            return f'{found} Such rows were left out; set outliers="keep" to fit them.'
        return (
            f'{found} Correct it, or set outliers="drop" to leave it out, or "keep" if it is real.'
        )


def find_outliers(x: Array, y: Array, tolerance: Array) -> Array:
    """Mark the outlying cells of y. A miss of a few ``tolerance``, given by cell, is never one."""
    is_outlier = np.zeros(y.shape, bool)
    if x.shape[1] < _FEWEST_POINTS:
        return is_outlier
    tolerance = np.broadcast_to(tolerance, y.shape)
    if len(x) > 1:
        return _among_neighbours(x, y, tolerance)
    targets = np.arange(len(y))
    if x.shape[1] > 4 * _PROBED_ROWS:
        targets = np.flatnonzero([_has_suspect(x[0], values) for values in y])
    if targets.size:
        order = np.argsort(x[0])
        cells = np.ix_(targets, order)
        is_outlier[cells] = _along_column(x[0, order], y[cells], tolerance[cells])
    return is_outlier


def _has_suspect(x: Array, y: Array) -> bool:
    """Screen many rows without sorting them, by what a sample shows of each window of x."""
    step = len(x) // _PROBED_ROWS
    if np.all(np.diff(x[::step]) > 0) or np.all(np.diff(x[::step]) < 0):
        starts = np.arange(0, len(y) - 1, step)
        typical = np.median(np.abs(y[starts + 1] - y[starts]))
        parts = (np.diff(y[k : k + 2**15 + 1]) for k in range(0, len(y) - 1, 2**15))
        return any(max(jumps.max(), -jumps.min()) > 1.2 * _OUTLYING * typical for jumps in parts)
    order = np.argsort(x[::step])
    some_x, some_y = x[::step][order], y[::step][order]
    middle = ndimage.median_filter(some_y, _SCALE_WINDOW)
    reach = _OUTLYING * np.median(np.abs(np.diff(some_y)))
    starts = np.searchsorted(some_x, np.linspace(-1, 1, _BINS + 1)[:-1]).clip(max=len(order) - 1)
    ranges = np.array([np.minimum.reduceat(middle, starts), np.maximum.reduceat(middle, starts)])
    # A bin may hold what its neighbours do, and an end bin's outer neighbour carries on the trend.
    low, high = np.pad(ranges, ((0, 0), (1, 1)), "reflect", reflect_type="odd")
    low = ndimage.minimum_filter1d(low, 3)[1:-1] - reach
    high = ndimage.maximum_filter1d(high, 3)[1:-1] + reach
    for k in range(0, len(y), 2**15):
        bins, values = ((x[k : k + 2**15] + 1) * (_BINS / 2)).astype(np.intp), y[k : k + 2**15]
        if np.any(values < low.take(bins, mode="clip")) or np.any(
            values > high.take(bins, mode="clip")
        ):
            return True
    return False


def _running_median(values: Array, window: int) -> Array:
    window = min(window, values.shape[1] - 1 + values.shape[1] % 2)
    padded = np.concatenate(
        [values[:, window // 2 : 0 : -1], values, values[:, -2 : -window // 2 - 1 : -1]], axis=1
    )
    flat = ndimage.median_filter(padded.ravel(), window).reshape(padded.shape)
    return flat[:, window // 2 : window // 2 + values.shape[1]]


def _growth_of_noise(y: Array, bends: Array) -> Array:
    """Return how much larger than its window's a step's typical bend is, if bends grow with y.

    Where a series grows fast, a window's median comes from far lower levels than its end does.
    """
    half = bends.shape[1] // 2
    sizes = np.array(
        [np.median(half_bends, axis=1) for half_bends in (bends[:, :half], bends[:, -half:])]
    )
    is_rising = (sizes[1] > sizes[0])[:, None]
    start = np.where(
        is_rising, np.median(y[:, :3], axis=1)[:, None], np.median(y[:, -3:], axis=1)[:, None]
    )
    # The lower of a step's two ends counts, so that an outlier cannot excuse itself.
    level = np.abs(y - start) + 1e-300
    level = np.minimum(level[:, 1:], level[:, :-1])
    is_growing = (sizes.max(axis=0) > _GROWING * sizes.min(axis=0))[:, None]
    return np.where(is_growing, np.maximum(level / _running_median(level, _SCALE_WINDOW), 1), 1)


def _along_column(x: Array, y: Array, tolerance: Array) -> Array:
    """x is sorted. The repeats at one x count as their median, and are also compared with it."""
    is_first, n_rows = np.append(True, x[1:] != x[:-1]), len(x)
    starts, level = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    is_outlier, middle, widest = np.zeros(y.shape, bool), y, tolerance
    if len(starts) < n_rows:
        counts = np.diff(starts, append=n_rows)
        widest = np.maximum.reduceat(tolerance, starts, axis=1)
        ranked = np.array([values[np.lexsort((values, level))] for values in y])
        middle = (ranked[:, starts + (counts - 1) // 2] + ranked[:, starts + counts // 2]) / 2
        is_outlier = _among_repeats(
            ranked, starts, counts, np.abs(y - middle[:, level]), level, tolerance
        )
    if len(starts) < _FEWEST_POINTS:
        return is_outlier
    steps, rises = np.diff(x[None, starts]), np.diff(middle)
    slopes = rises / steps
    bends = np.abs(np.diff(slopes)) * np.minimum(steps[:, 1:], steps[:, :-1])
    usual = np.median(bends, axis=1, keepdims=True)
    # An outlier's jump bends the curve about as much, and most targets have no such bend.
    targets = np.flatnonzero(bends.max(axis=1) > 0.75 * _OUTLYING * usual[:, 0])
    if not targets.size:
        return is_outlier
    rises, slopes, bends, usual = (values[targets] for values in (rises, slopes, bends, usual))
    middle, widest = middle[targets], widest[targets]
    jumps = rises - _running_median(slopes, _TREND_WINDOW) * steps
    typical = np.maximum(_running_median(np.hstack([bends[:, :1], bends]), _SCALE_WINDOW), usual)
    typical *= _growth_of_noise(middle, bends)
    # A longer step than its neighbours may hold more.
    typical *= np.maximum(steps / _running_median(steps, _SCALE_WINDOW), 1) ** 1.5
    least = np.maximum(widest[:, 1:], widest[:, :-1]) + 64 * EPS * np.abs(middle[:, 1:])
    sizes = np.abs(jumps) / np.maximum(typical, least)
    is_jump = sizes > _OUTLYING
    for k in np.flatnonzero(is_jump.any(axis=1)):
        for first, stop in _runs(jumps[k], sizes[k], slopes[k]):
            good = np.array([j for j in (first - 1, stop) if 0 <= j < len(starts)])
            rows = (
                np.flatnonzero((first <= level) & (level < stop))
                if len(starts) < n_rows
                else np.arange(first, stop)
            )
            between = np.interp(x[rows], x[starts[good]], middle[k, good])
            missed = np.abs(y[targets[k], rows] - between)
            ends = np.abs(jumps[k, np.minimum(good, stop - 1)])
            is_outlier[targets[k], rows[missed > ends.min() / 2]] = True
    return is_outlier


def _among_repeats(
    ranked: Array, starts: Array, counts: Array, missed: Array, level: Array, tolerance: Array
) -> Array:
    """Two repeats cannot tell which is wrong, so only the levels with three or more count."""
    if (is_tested := counts > 2).sum() < 3 and counts.max() < _FEWEST_POINTS:
        return np.zeros(missed.shape, bool)
    # A level's range without its farther end says little for three rows, so neighbours help.
    first, last = starts[is_tested], (starts + counts - 1)[is_tested]
    trim = 1 + counts[is_tested] // 8
    inner = np.minimum(
        ranked[:, last - trim] - ranked[:, first + trim - 1],
        ranked[:, last - trim + 1] - ranked[:, first + trim],
    )
    ranges = ranked[:, last - trim + 1] - ranked[:, first + trim - 1]
    nearby = _running_median(ranges, _TREND_WINDOW) if len(first) > 2 else inner
    typical = np.full((len(ranked), len(starts)), np.inf)
    typical[:, is_tested] = np.maximum(inner, nearby)
    return missed > _OUTLYING * np.maximum(typical[:, level], tolerance)


def _runs(jumps: Array, sizes: Array, slopes: Array) -> list[tuple[int, int]]:
    """Return the short runs of points that lie between a jump and its return, or an edge."""
    places, n_points = np.flatnonzero(sizes > _OUTLYING).tolist(), len(jumps) + 1
    longest, runs, used = min(_LONGEST_RUN, n_points // 4), [], set()
    for k, start in enumerate(places):
        for stop in [] if start in used else places[k + 1 : k + 1 + longest]:
            sums = np.cumsum(jumps[start : stop + 1])
            if stop - start <= longest and abs(sums[-1]) < min(abs(sums[0]), abs(sums[-2])) / 3:
                runs.append((start + 1, stop + 1))
                used |= set(range(start, stop + 1))
                break
    loose = [
        place
        for place in places
        if place not in used and sizes[place] > _OUTLYING * _SURE_FROM / n_points
    ]
    longest = max(longest // 2, 1)
    if (left := [place for place in loose if place < longest]) and not _steepens(slopes[left[0] :]):
        runs.append((0, left[-1] + 1))
    right = [place for place in loose if place >= n_points - 1 - longest]
    if right and not _steepens(slopes[right[-1] :: -1]):
        runs.append((right[0] + 1, n_points))
    return runs


def _steepens(slopes: Array) -> bool:
    """Whether the slopes, from an edge inward, fall off as they do beside a singularity."""
    first, second, third, fourth = slopes[:4] * np.sign(slopes[0])
    if not (first > second > _STEEPENING * third > 0 and second - third > third - fourth):
        return False
    return bool(np.log(first / second) < _SUDDEN * np.log(second / third))


def _among_neighbours(x: Array, y: Array, tolerance: Array) -> Array:
    terms, some = Terms(len(x)), slice(None, None, x.shape[1] // SMALL + 1)
    degree = min(terms.highest_degree(min(x[:, some].shape[1] / 8, 64)), 4)
    design, is_outlier = terms.design(x[:, some], degree), np.zeros(y.shape, bool)
    tree = None
    for k, values in enumerate(y):
        residual = values[some] - np.median(values[some])
        for _ in range(2):
            is_kept = np.abs(residual) <= _OUTLYING * np.quantile(np.abs(residual), 0.75)
            kept = design[:, is_kept]
            coef = np.linalg.lstsq(kept @ kept.T, kept @ values[some][is_kept], rcond=None)[0]
            residual = values[some] - coef @ design
        least = np.maximum(
            np.quantile(np.abs(residual), 0.75), tolerance[k] + 1e-9 * np.abs(values).max()
        )
        residual = values - terms.evaluate(coef[None], x)[0]
        suspects = np.flatnonzero(np.abs(residual) > _OUTLYING * least)
        if 0 < len(suspects) <= _MOST_SUSPECTS:  # far from the other rows the fit is itself unsure
            at = terms.design(x[:, suspects], degree)
            leverage = np.sum(at * (np.linalg.pinv(kept @ kept.T) @ at), axis=0)
            unsure = np.sqrt(np.maximum(leverage, 1))
            suspects = suspects[np.abs(residual[suspects]) > _OUTLYING * least[suspects] * unsure]
        if not 0 < len(suspects) <= _MOST_SUSPECTS:
            continue
        tree = tree or spatial.KDTree(x.T, balanced_tree=False)
        near = residual[tree.query(x[:, suspects].T, min(_NEIGHBOURS, len(values)))[1]]
        # The suspect is the largest of these, and may have one outlying neighbour.
        third = np.sort(np.abs(near), axis=1)[:, -3]
        is_outlier[k, suspects[np.abs(residual[suspects]) > 1.5 * _OUTLYING * third]] = True
    return is_outlier
