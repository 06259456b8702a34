"""Find the outliers along one sorted column.

A run of outliers shows as a departure from the local trend and a return to it, which no smooth
curve, kink or lasting shift has. The words used here:

- a *point* is one distinct x, and the rows that share it are its *repeats*;
- a *step* leads from one point to the next, so step k joins the points k and k + 1;
- a step's *departure* is its rise in y, less the rise that the local trend predicts;
- a *bend* is the change of slope between two steps, times the shorter one: a measure of noise.
"""

import numpy as np
from scipy import ndimage

from .._utils.arrays import EPS, Array

# An outlier misses by this many typical misses. Lower finds more, and names more honest rows.
OUTLYING = 8
FEWEST_POINTS = 7
# The trend and the typical bend are running medians, over this many steps.
_TREND_WINDOW = 7
SCALE_WINDOW = 21
# More outliers in a row than this would sway those medians.
_LONGEST_RUN = 6
# With fewer points a coarse table may well turn at its end, and a departure must be larger.
_SURE_FROM = 36
# Slopes that grow by this factor toward an edge make a real steep end.
_STEEPENING = 1.25
# Even beside a pole, the log of the first such factor is at most this many times the second's.
_SUDDEN = 10
# Noise grows along a series if one half's typical bend is this many times the other's.
_GROWING = 1.5
# A zero is judged by this many readings on each side, which must be within a factor of each other,
# and this many deviations of their own noise above it.
_BESIDE_ZERO = 3
_LEVEL_FACTOR = 2.0
_ZERO_DEVIATIONS = 5.0


def outliers_along_column(x: Array, y: Array, tolerance: Array) -> Array:
    """Mark the outlying cells of y. x is sorted; y and ``tolerance`` are (n_targets, n_rows)."""
    n_rows = len(x)
    is_first = np.append(True, x[1:] != x[:-1])
    starts = np.flatnonzero(is_first)  # each point's first row
    point_of_row = np.cumsum(is_first) - 1
    n_points = len(starts)

    # Reduce each point's repeats to their median, and compare them with it.
    is_outlier = np.zeros(y.shape, bool)
    point_y = y  # (n_targets, n_points)
    point_tolerance = tolerance
    if n_points < n_rows:
        counts = np.diff(starts, append=n_rows)
        point_tolerance = np.maximum.reduceat(tolerance, starts, axis=1)
        ranked = np.array([values[np.lexsort((values, point_of_row))] for values in y])
        point_y = (ranked[:, starts + (counts - 1) // 2] + ranked[:, starts + counts // 2]) / 2
        is_outlier = _among_repeats(
            ranked, starts, counts, np.abs(y - point_y[:, point_of_row]), point_of_row, tolerance
        )
    if n_points < FEWEST_POINTS:
        return is_outlier

    for target in np.flatnonzero((point_y[:, 1:-1] == 0).any(axis=1)):
        is_lone = _lone_zeros(point_y[target], point_tolerance[target])
        is_outlier[target] |= is_lone[point_of_row] & (y[target] == 0)

    steps = np.diff(x[None, starts])  # (1, n_points - 1)
    rises = np.diff(point_y)
    slopes = rises / steps
    bends = np.abs(np.diff(slopes)) * np.minimum(steps[:, 1:], steps[:, :-1])
    median_bend = np.median(bends, axis=1, keepdims=True)

    # An outlier makes a bend about as large as its departure. Go on with the targets that do.
    targets = np.flatnonzero(bends.max(axis=1) > 0.75 * OUTLYING * median_bend[:, 0])
    if not targets.size:
        return is_outlier
    rises = rises[targets]
    slopes = slopes[targets]
    bends = bends[targets]
    median_bend = median_bend[targets]
    point_y = point_y[targets]
    point_tolerance = point_tolerance[targets]

    # Score each departure in units of the noise around it, or of the tolerance if that is larger.
    departures = rises - running_median(slopes, _TREND_WINDOW) * steps
    noise = _noise_of_steps(point_y, steps, bends, median_bend)
    least_noise = np.maximum(point_tolerance[:, 1:], point_tolerance[:, :-1])
    least_noise = least_noise + 64 * EPS * np.abs(point_y[:, 1:])
    scores = np.abs(departures) / np.maximum(noise, least_noise)

    # In each run, mark the rows that miss the line between its neighbours by half a departure.
    for k in np.flatnonzero((scores > OUTLYING).any(axis=1)):
        for first, stop in _runs(departures[k], scores[k], slopes[k]):
            neighbours = np.array([point for point in (first - 1, stop) if 0 <= point < n_points])
            if n_points < n_rows:
                rows = np.flatnonzero((first <= point_of_row) & (point_of_row < stop))
            else:
                rows = np.arange(first, stop)
            line = np.interp(x[rows], x[starts[neighbours]], point_y[k, neighbours])
            misses = np.abs(y[targets[k], rows] - line)
            end_departures = np.abs(departures[k, np.minimum(neighbours, stop - 1)])
            is_outlier[targets[k], rows[misses > end_departures.min() / 2]] = True
    return is_outlier


def _lone_zeros(y: Array, tolerance: Array) -> Array:
    """Mark the zeros that interrupt a series of one sign, as a month out of service does.

    Noise is taken relative to y here, since most of a decline is far noisier than its tail.
    """
    is_lone = np.zeros(len(y), bool)
    zeros = np.flatnonzero(y == 0)
    readings = np.flatnonzero(y)
    if y.min() < 0 < y.max() or 4 * len(zeros) > len(y):
        return is_lone
    sizes = np.abs(y[readings])
    # For normal noise, the median second difference is 1.65 deviations.
    bends = np.abs(np.diff(np.log(sizes), 2))
    relative_noise = running_median(bends[None], SCALE_WINDOW)[0] / 1.65

    # Find the readings around each zero. A series may well start or end at a true 0.
    after = np.searchsorted(readings, zeros)
    is_inner = (after > 0) & (after < len(readings))
    zeros = zeros[is_inner]
    after = after[is_inner]
    around = sizes.take(after[:, None] + np.arange(-_BESIDE_ZERO, _BESIDE_ZERO), mode="clip")
    level = around.min(axis=1)
    is_lone[zeros] = (
        (readings[after] - readings[after - 1] <= _LONGEST_RUN + 1)
        & (around.max(axis=1) < _LEVEL_FACTOR * level)
        & (_ZERO_DEVIATIONS * relative_noise.take(after - 1, mode="clip") < 1)
        & (level > OUTLYING * tolerance[zeros])
    )
    return is_lone


def _noise_of_steps(y: Array, steps: Array, bends: Array, median_bend: Array) -> Array:
    """Return the departure that noise typically gives each step, as (n_targets, n_steps)."""
    # There is one bend fewer than steps, so the first counts twice.
    noise = running_median(np.hstack([bends[:, :1], bends]), SCALE_WINDOW)
    noise = np.maximum(noise, median_bend)
    noise *= _growth_of_noise(y, bends)
    # Over a step that is longer than its neighbours, the curve may stray further from the trend.
    noise *= np.maximum(steps / running_median(steps, SCALE_WINDOW), 1) ** 1.5
    return noise


def _growth_of_noise(y: Array, bends: Array) -> Array:
    """Return the factor by which a step's noise exceeds its window's, if noise grows with y.

    Where a series grows fast, a window's median comes from far lower levels than its end does.
    """
    half = bends.shape[1] // 2
    early_noise = np.median(bends[:, :half], axis=1)[:, None]
    late_noise = np.median(bends[:, -half:], axis=1)[:, None]
    quieter = np.minimum(early_noise, late_noise)
    is_growing = np.maximum(early_noise, late_noise) > _GROWING * quieter

    # Measure the level of y from the quiet end of the series.
    first_y = np.median(y[:, :3], axis=1)[:, None]
    last_y = np.median(y[:, -3:], axis=1)[:, None]
    quiet_y = np.where(late_noise > early_noise, first_y, last_y)
    level = np.abs(y - quiet_y) + 1e-300
    # The lower of a step's two ends counts, so that an outlier cannot excuse itself.
    level = np.minimum(level[:, 1:], level[:, :-1])
    return np.where(is_growing, np.maximum(level / running_median(level, SCALE_WINDOW), 1), 1)


def running_median(values: Array, window: int) -> Array:
    """Return the median around each cell along its row. The rows are mirrored at their ends."""
    length = values.shape[1]
    longest_odd = length - 1 + length % 2
    window = min(window, longest_odd)
    half = window // 2
    padded = np.concatenate([values[:, half:0:-1], values, values[:, -2 : -half - 2 : -1]], axis=1)
    # scipy's filter is fastest in one dimension, and the padding keeps the rows apart.
    medians = ndimage.median_filter(padded.ravel(), window).reshape(padded.shape)
    return medians[:, half : half + length]


def _among_repeats(
    ranked: Array,
    starts: Array,
    counts: Array,
    misses: Array,
    point_of_row: Array,
    tolerance: Array,
) -> Array:
    """Mark the rows that miss their point's median by far more than its repeats spread.

    ``ranked`` is y, sorted within each point. A point has ``counts`` rows from ``starts`` on.
    """
    # Two repeats cannot tell which of them is wrong.
    is_tested = counts > 2
    if is_tested.sum() < 3 and counts.max() < FEWEST_POINTS:
        return np.zeros(misses.shape, bool)

    # Trim an eighth of the repeats at each end: the rest run from the row `low` to `high`.
    trim = counts[is_tested] // 8
    low = starts[is_tested] + trim
    high = (starts + counts - 1)[is_tested] - trim
    ranges = ranked[:, high] - ranked[:, low]
    # A point's own spread leaves out the farther of the two ends, which may be the outlier.
    own = np.minimum(ranked[:, high - 1] - ranked[:, low], ranked[:, high] - ranked[:, low + 1])
    # That says little for three rows, so the ranges of the points nearby count too.
    nearby = running_median(ranges, _TREND_WINDOW) if len(low) > 2 else own

    spread = np.full((len(ranked), len(starts)), np.inf)
    spread[:, is_tested] = np.maximum(own, nearby)
    return misses > OUTLYING * np.maximum(spread[:, point_of_row], tolerance)


def _runs(departures: Array, scores: Array, slopes: Array) -> list[tuple[int, int]]:
    """Return the short runs between a departure and its return, or an edge, as (first, stop).

    The arguments are of one target, with a value for each step.
    """
    n_points = len(departures) + 1
    longest = min(_LONGEST_RUN, n_points // 4)
    large_steps = np.flatnonzero(scores > OUTLYING).tolist()

    # Pair each large departure with the first later one that brings y back to its trend.
    runs = []
    paired: set[int] = set()
    for k, away in enumerate(large_steps):
        if away in paired:
            continue
        for back in large_steps[k + 1 : k + 1 + longest]:
            off_trend = np.abs(np.cumsum(departures[away : back + 1]))
            has_returned = off_trend[-1] < min(off_trend[0], off_trend[-2]) / 3
            if back - away <= longest and has_returned:
                runs.append((away + 1, back + 1))
                paired.update(range(away, back + 1))
                break

    # A departure with no return cuts off a run at an edge, unless the curve is steep there.
    least_score = OUTLYING * _SURE_FROM / n_points
    unpaired = [step for step in large_steps if step not in paired and scores[step] > least_score]
    longest_at_edge = max(longest // 2, 1)
    left = [step for step in unpaired if step < longest_at_edge]
    if left and not _steepens(slopes[left[0] :]):
        runs.append((0, left[-1] + 1))
    right = [step for step in unpaired if step >= n_points - 1 - longest_at_edge]
    if right and not _steepens(slopes[right[-1] :: -1]):
        runs.append((right[0] + 1, n_points))
    return runs


def _steepens(slopes: Array) -> bool:
    """Whether the slopes, from an edge inward, fall off as they do beside a singularity."""
    first, second, third, fourth = slopes[:4] * np.sign(slopes[0])
    is_falling = first > second > _STEEPENING * third > 0
    if not (is_falling and second - third > third - fourth):
        return False
    return bool(np.log(first / second) < _SUDDEN * np.log(second / third))
