"""Read the outliers and the jumps of one column off its innovations.

An outlier is a large innovation that a later one undoes. One that is not undone is a jump, which
may take several steps, as a refill does. A pause in a steady rise is a slow jump against it.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from .._utils.arrays import EPS, Array
from .jumps import LASTING, NO_JUMPS, Jumps
from .trend import SortedColumn, innovations, local_noise, measure, running_median

FEWEST_POINTS = 7
LONGEST_RUN = 6
"""More rows off the trend than this are two jumps, and not outliers."""

# An innovation proposes a jump from this many deviations of the noise on, and an outlier from the
# second. Its own deviation is about 1.5 of them.
_PROPOSED = 4
_PROPOSED_OUTLIER = 5.5
# Beyond this many points both grow with the log of their number, by up to a half.
_FEW_POINTS = 120
# The trend is the median of this many slopes. A jump of up to half of them stands out from it.
_SHORT_TREND = 7
_LONG_TREND = 31
# Slower jumps are looked for in means of this many points, then of this many means, and so on.
_COARSER = 3


class Found(NamedTuple):
    """Each target's jumps, and how far each cell of y is off the trend: 0 unless an outlier."""

    misses: Array
    jumps: list[Jumps]


def screen_column(x: Array, y: Array, floor: Array, all_jumps: bool = True) -> Found:
    """x is sorted. y, and the least deviation of its noise, have shape (n_targets, n_rows).

    Without ``all_jumps``, only those just inside an edge are looked for.
    """
    # Work on a y of range 1, whose squares cannot overflow.
    scale = np.ptp(y, axis=1, keepdims=True)
    scale = np.where((scale > 0) & (scale < np.inf), scale, 1.0)
    y = y / scale
    floor = floor / scale + 64 * EPS * np.abs(y) + 1e-12

    # Rows that share an x are one point, at their median.
    starts = np.flatnonzero(np.diff(x, prepend=-np.inf))
    point_of_row = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(x)))
    misses = np.zeros(y.shape)
    medians = y
    if len(starts) < len(x):
        medians, misses = _among_repeats(y, floor, starts, point_of_row)
        floor = np.maximum.reduceat(floor, starts, axis=1)

    jumps = [NO_JUMPS] * len(y)
    if len(starts) >= FEWEST_POINTS:
        x = x[starts]
        is_proposed = _proposals(x, medians, floor, _SHORT_TREND, _PROPOSED_OUTLIER)[1].any(axis=1)
        for k in np.flatnonzero(is_proposed | all_jumps):
            off_trend, jumps[k] = _events(SortedColumn(x, medians[k], floor[k]), all_jumps)

            # A row goes with its point, unless it is nearer to the trend than to that.
            own = (off_trend - medians[k])[point_of_row] + y[k]
            is_off = np.abs(own) > np.abs(off_trend[point_of_row]) / 2
            misses[k] = np.where(off_trend[point_of_row] == 0, misses[k], own * is_off)
    return Found(misses * scale, list(map(Jumps.scaled, jumps, scale)))


def _among_repeats(y: Array, floor: Array, starts: Array, point_of_row: Array) -> list[Array]:
    """Return each point's median, and the misses of the rows that are far off theirs."""
    counts = np.diff(starts, append=y.shape[1])
    ranked = np.array([values[np.lexsort((values, point_of_row))] for values in y])
    medians = (ranked[:, starts + (counts - 1) // 2] + ranked[:, starts + counts // 2]) / 2
    misses = y - medians[:, point_of_row]

    # Two repeats cannot tell which of them is wrong.
    is_tested = counts > 2
    if is_tested.sum() < 3 and counts.max() < FEWEST_POINTS:
        return [medians, 0 * misses]

    # The spread is the range without an eighth at each end, and without the farther end, which may
    # be the outlier. That says little for three rows, so the ranges nearby count too.
    trim = counts[is_tested] // 8
    low = starts[is_tested] + trim
    high = (starts + counts - 1)[is_tested] - trim
    own = np.minimum(ranked[:, high - 1] - ranked[:, low], ranked[:, high] - ranked[:, low + 1])
    nearby = running_median(ranked[:, high] - ranked[:, low], _SHORT_TREND) if len(low) > 2 else own
    spread = np.full(medians.shape, np.inf)
    spread[:, is_tested] = np.maximum(own, nearby)
    return [medians, misses * (np.abs(misses) > 8 * np.maximum(spread[:, point_of_row], floor))]


def _proposals(
    x: Array, y: Array, floor: Array, window: int, least: float = _PROPOSED
) -> tuple[Array, Array, Array]:
    """Return the innovations, a mark for the large ones, and the noise at each point."""
    noise = np.maximum(local_noise(x, y), floor)
    found = innovations(x, y, window)

    # Among many points some innovations are large by chance, as they are over a wide step.
    least *= np.clip(np.log(len(x)) / np.log(_FEW_POINTS), 1, 1.5)
    widths = np.diff(x)
    limits = least * np.maximum(widths / running_median(widths, window) / 2, 1)
    return found, np.abs(found) > limits * np.maximum(noise[..., 1:], noise[..., :-1]), noise


def _events(points: SortedColumn, all_jumps: bool) -> tuple[Array, Jumps]:
    """Return each point's miss if it is an outlier, and the jumps."""
    is_repeat = np.diff(points.y) == 0
    is_still = mostly_stands_still(points.y)
    moves = np.abs(np.diff(points.y)[~is_repeat])
    is_lumpy = is_still and len(moves) >= LASTING
    least = np.quantile(moves, 0.75) if is_lumpy else _rounding_unit(points.y)
    # Nor does a departure matter that is less than one step of the trend.
    trend = np.abs(running_median(np.diff(points.y, prepend=points.y[0]), _SHORT_TREND))
    points = points._replace(floor=np.maximum(points.floor, np.maximum(least, trend / 6)))

    # Of a run of identical values that chance cannot explain, test only the first.
    run = np.append(0, np.cumsum(~is_repeat))
    lengths = np.bincount(run)
    chance = np.mean(lengths[:-1] > 1) if np.sum(lengths > 1) > LASTING else 0.0
    is_sentinel = chance ** (lengths - 1) < 0.01
    is_tested = np.append(True, ~(is_repeat & is_sentinel[run[1:]]))
    if is_still or is_tested.sum() < FEWEST_POINTS:
        is_tested[:] = True
    misses = _outliers(points.take(is_tested))[np.cumsum(is_tested) - 1]

    kept = points.take(misses == 0)
    jumps = _jumps(kept, all_jumps) if len(kept.x) >= FEWEST_POINTS else NO_JUMPS

    # What recurs is how the series behaves, and must stay in it.
    firsts = np.flatnonzero(np.diff(np.sign(misses), prepend=0) * misses)
    if Jumps(points.x[firsts], points.x[firsts], misses[firsts]).recur(points.x):
        misses[:] = 0
    return misses, NO_JUMPS if is_lumpy or jumps.are_the_pattern(kept.x, kept.y) else jumps


def mostly_stands_still(y: Array) -> Array:
    """Whether y repeats its last value so often, as rare sales do, that its moves are the data."""
    return np.mean(np.diff(y, append=np.inf) == 0, axis=-1) > 0.4


def _rounding_unit(y: Array) -> float:
    """Return the largest unit to which y may have been rounded. It need not be a power of ten."""
    rises = np.diff(y)
    gaps = np.diff(np.unique(np.append(rises, 0)))
    gaps = gaps[gaps > 1e-9]
    return float(gaps.min()) if np.sum(np.abs(rises) > 1e-9) > LONGEST_RUN else 0.0


def _outliers(points: SortedColumn) -> Array:
    """Return the misses of the runs that leave the trend and return, or of a lone end point."""
    found, is_large, noise = _proposals(*points, _SHORT_TREND, _PROPOSED_OUTLIER)
    if np.mean(points.y == 0) < 0.2:  # a rare 0 is the commonest sentinel, so each is tested
        is_large |= np.diff(points.y == 0)
    runs = list(_excursions(found, is_large))
    is_in_run = np.zeros(len(noise), bool)
    for first, stop in runs:
        is_in_run[first:stop] = True
        is_large[max(first - 1, 0) : stop] = False

    # No flank holds another suspect, or reaches across a likely jump. A run needs more evidence.
    misses = np.zeros(len(noise))
    stretch = np.append(0, np.cumsum(is_large))
    for first, stop in runs:
        near = np.arange(max(first - _LONG_TREND, 0), min(stop + _LONG_TREND, len(noise)))
        usable = near[~is_in_run[near] & (stretch[near] == stretch[first])]
        if len(usable) < FEWEST_POINTS:
            usable = near[~is_in_run[near]]
        level = noise[first:stop].max()
        sizes, scores, _ = measure(points, level, usable, first, stop, is_shift=False)
        if scores.max() > min(stop - first, 3) and not _steepens(points, first, stop):
            misses[first:stop] = sizes * (scores > 0.5)
    return misses


def _excursions(found: Array, is_large: Array) -> Iterator[tuple[int, int]]:
    """Yield as (first, stop) the points between a large innovation and those that undo it."""
    n_points = len(found) + 1
    longest = max(min(LONGEST_RUN, n_points // 4), 1)
    free_from = 0
    for away in np.flatnonzero(is_large).tolist():
        if away < free_from:
            continue
        off_trend = np.abs(np.cumsum(found[away : away + longest + 1]))
        has_returned = off_trend < np.maximum.accumulate(off_trend) / 2
        is_return = away > free_from and abs(found[away] + found[away - 1]) < abs(found[away]) / 3
        if is_return:
            free_from = away + 1
            yield away, away + 1  # the step before left the trend, and was only nearly large
        elif has_returned.any():
            length = int(has_returned.argmax())
            while (
                length < len(off_trend) - 1
                and is_large[away + length + 1]
                and off_trend[length + 1] < off_trend[length] / 3
            ):
                length += 1
            free_from = away + length + 1
            yield away + 1, free_from
        elif away == 0 and not (is_large[1] and found[1] / found[0] > 0.2):
            yield 0, 1
        elif away == n_points - 2 and not (is_large[-2] and found[-2] / found[-1] > 0.2):
            yield n_points - 1, n_points


def _steepens(points: SortedColumn, first: int, stop: int) -> bool:
    """Whether the flanks bend ever more sharply toward these points, as beside a singularity."""
    verdicts = []
    for rows in (np.arange(first, first - 6, -1), np.arange(stop - 1, stop + 5)):
        if rows.min() < 0 or rows.max() >= len(points.x):
            continue
        widths = np.diff(points.x[rows])
        bends = np.diff(np.diff(points.y[rows]) / widths) * widths[0]
        own, near, further, farthest = bends * np.sign(bends[0])
        is_growing = near > further > farthest > 0 and near > points.floor[first] / 2

        # Even beside a pole, the log of one ratio of bends is at most 5 times that of the next.
        ratio = min(near / further, 2 * further / farthest) if is_growing else 0.0
        verdicts.append(is_growing and own / near < ratio**5)
    return bool(verdicts) and all(verdicts)


def _jumps(points: SortedColumn, all_jumps: bool) -> Jumps:
    """Find the quickest jumps first. Take each kind out before looking for slower ones."""
    jumps = NO_JUMPS
    for first, stop, size in _shifts(points, _SHORT_TREND, all_jumps):
        jumps = jumps.plus(points.x[first - 1], points.x[stop], size)

    n_merged = 1
    while all_jumps and len(points.x) >= 4 * LASTING * n_merged:
        aligned = points._replace(y=points.y + jumps.still_to_come(points.x))
        skipped = len(points.x) % n_merged
        means = SortedColumn(*np.array(aligned)[:, skipped:].reshape(3, -1, n_merged).mean(axis=2))
        for first, stop, size in _shifts(means, _LONG_TREND, True, n_merged > 1):
            ends = skipped + n_merged * np.array([first - 1, stop]) + n_merged // 2
            jumps = jumps.plus(*_sharpened(aligned, ends, n_merged, size), size)
        n_merged *= _COARSER
    return jumps


def _shifts(
    points: SortedColumn, window: int, everywhere: bool, are_means: bool = False
) -> Iterator[tuple[int, int, float]]:
    """Yield each significant shift: the points ``first:stop`` that lie within it, and its size."""
    found, is_large, noise = _proposals(*points, window)
    n_points = len(noise)
    is_quick = window == _SHORT_TREND
    runs = list(_runs(found, is_large))
    totals = np.array([found[first - 1 : stop].sum() for first, stop in runs])
    for k, (first, stop) in enumerate(runs):
        # A new level needs two rows that agree, and a slow jump a lasting one.
        n_beyond = min(first, n_points - stop)
        if n_beyond < (2 if is_quick else 4) or (n_beyond >= LASTING and not everywhere):
            continue
        if not _stands_out(found, first, stop):
            continue

        # No flank reaches across another event of some size. One that soon undoes this ends it.
        level = noise[[first - 1, stop]].max()
        near = np.arange(max(k - 4, 0), min(k + 5, len(runs)))
        near = near[np.abs(totals[near]) > min(abs(totals[k]) / 2, 2 * _PROPOSED * level)]
        low = max([runs[j][1] for j in near if j < k], default=0)
        high = min([runs[j][0] for j in near if j > k], default=n_points)
        undoing = [runs[j] for j in near if -2 < totals[j] / totals[k] < -0.5]
        if any(max(begin - stop, first - end) < LASTING for begin, end in undoing):
            continue
        usable = np.r_[max(low, first - _LONG_TREND) : first, stop : min(high, stop + _LONG_TREND)]
        (size,), (score,), slope = measure(points, level, usable, first, stop, is_shift=True)
        if not score > 1 or _steepens(points, min(first, stop - 1), stop + (stop > first)):
            continue

        # A curve may have a steep stretch. So a jump is abrupt, or stops or reverses a clear trend.
        is_abrupt = (stop == first and not are_means) or (is_quick and score > 4)
        is_against = -size / (slope * (points.x[stop] - points.x[first - 1])) > 0.6
        is_clear = score > 1.5 and abs(slope) * np.ptp(points.x[usable]) > 20 * level
        x, y, _ = points.take(slice(first - 1, stop + 1))
        bulge = np.abs(y - np.interp(x, x[[0, -1]], y[[0, -1]])).max()
        is_straight = are_means or bulge < _PROPOSED * level + abs(size) / 20
        if is_abrupt or (is_against and is_clear and is_straight):
            yield first, stop, float(size)


def _stands_out(found: Array, first: int, stop: int) -> bool:
    """Whether a run of innovations is unlike the stretches of its length around it."""
    # A smooth sigmoid is slow at both ends. A jump begins or ends abruptly.
    sizes = np.abs(found[first - 1 : stop])
    if max(sizes[:2].max(), sizes[-2:].max()) < sizes.max() / 3:
        return False

    # The step to a noisy row is undone by the next. A shift shows in the means of three rows too.
    if len(sizes) == 1 and 3 <= first < len(found) - 1:
        in_means = found[first - 3 : first + 2] @ [1, 2, 3, 2, 1] / 3
        if in_means / found[first - 1] < 0.6:
            return False

    # A series that wanders seems to shift everywhere.
    reach = 2 * _LONG_TREND + len(sizes)
    around = np.append(found[max(first - 1 - reach, 0) : first - 1], found[stop : stop + reach])
    others = np.sort(np.abs(np.convolve(around, np.ones(len(sizes)), "valid")))
    # Innovations have a lag-one correlation of -0.5 for noise, and of 0 for a random walk.
    correlation = around[1:] @ around[:-1] / (around @ around + 1e-300)
    contrast = (4.5 if len(sizes) == 1 else 7) * np.clip(1 + correlation, 0.5, 1)
    return bool(sizes.sum() > contrast * others[4 * len(others) // 5])


def _runs(found: Array, is_large: Array) -> Iterator[tuple[int, int]]:
    """Yield as (first, stop) the points within each run of innovations that make one event."""
    free_from = 0
    for start in np.flatnonzero(is_large).tolist():
        if start < free_from:
            continue
        # A run goes on while its steps are large, or once it has begun, over half of its mean.
        sizes = np.sign(found[start]) * found[free_from : start + _LONG_TREND]
        large = is_large[free_from : start + _LONG_TREND] & (sizes > 0)
        low = high = start - free_from
        while high + 1 < len(sizes) and (
            large[high + 1] or (high > low and sizes[high + 1] > sizes[low : high + 1].mean() / 2)
        ):
            high += 1
        while high > low > 0 and sizes[low - 1] > sizes[low : high + 1].mean() / 2:
            low -= 1
        yield free_from + low + 1, free_from + high + 1
        free_from += high + 1


def _sharpened(
    points: SortedColumn, ends: Array, n_merged: int, size: float
) -> tuple[float, float]:
    """Place the ends of a jump that was found on means, where a line fits best beside its ramp."""
    stride = max(n_merged // 9, 1)
    moves = np.arange(1 - n_merged, n_merged, stride)
    x, y, _ = points.take(slice(max(ends[0] - 3 * n_merged, 0), ends[1] + 3 * n_merged, stride))
    pairs = points.x[np.clip(ends + np.array(list(product(moves, moves))), 0, len(points.x) - 1)]
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    rest = y - size * np.clip((x - pairs[:, :1]) / np.diff(pairs), 0, 1)  # (pair, point)
    _, (squares, *_) = np.polynomial.polynomial.polyfit(
        (x - x[0]) / np.ptp(x), rest.T, 1, full=True
    )
    return tuple(pairs[squares.argmin()])
