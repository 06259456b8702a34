"""Read the outliers and the jumps of one column off its innovations.

An outlier is a large innovation that a later one undoes. One that is not undone is a jump, which
may take several steps, as a refill does. A pause in a steady rise is a slow jump against it.
"""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._utils.arrays import EPS, Array
from .jumps import LASTING, NO_JUMPS, Jumps
from .trend import LONG_TREND, SHORT_TREND, Trend, local_trend, measure, running_median

FEWEST_POINTS = 7
# More rows off the trend than this are two jumps, and not outliers.
_LONGEST_RUN = 6
# An innovation proposes a jump from this many of ``Trend.unit`` on, and an outlier from the second.
# Its own deviation is about 1.5 of them.
_PROPOSED = 3
_PROPOSED_OUTLIER = 5.5
# Least squares fits a step beside a line with about these weights on the rises: (1 - t)(1 - 3t).
_STEP_FILTER = np.polyval([3, -4, 1], np.abs(np.arange(-7, 8)) / 8)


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
    is_first = np.append(True, x[1:] > x[:-1])
    point_of_row = np.cumsum(is_first) - 1
    misses = np.zeros(y.shape)
    medians = y
    if not is_first.all():
        x = x[is_first]
        starts = np.flatnonzero(is_first)
        medians, misses = _among_repeats(y, floor, starts, point_of_row)
        floor = np.maximum.reduceat(floor, starts, axis=1)

    jumps = [NO_JUMPS] * len(y)
    if len(x) >= FEWEST_POINTS:
        trends = local_trend(x, medians, floor)
        is_proposed = (np.abs(trends.innovations) > _PROPOSED_OUTLIER * trends.unit).any(axis=1)
        for k in np.flatnonzero(is_proposed | all_jumps):
            trend = Trend(x, *(field[k] for field in trends[1:]))
            off_trend, found = _events(trend, all_jumps)
            jumps[k] = Jumps(found.starts, found.ends, found.sizes * scale[k])
            if off_trend.any():
                # A row goes with its point, unless it is nearer to the trend than to that.
                off_trend = off_trend[point_of_row]
                own = off_trend + y[k] - trend.y[point_of_row]
                is_off = np.abs(own) > np.abs(off_trend) / 2
                misses[k] = np.where(off_trend == 0, misses[k], own * is_off)
    return Found(misses * scale, jumps)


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
    nearby = running_median(ranked[:, high] - ranked[:, low], SHORT_TREND) if len(low) > 2 else own
    spread = np.full(medians.shape, np.inf)
    spread[:, is_tested] = np.maximum(own, nearby)
    return [medians, misses * (np.abs(misses) > 8 * np.maximum(spread[:, point_of_row], floor))]


def _events(trend: Trend, all_jumps: bool) -> tuple[Array, Jumps]:
    """Return each point's miss if it is an outlier, and the jumps."""
    moves = np.abs(np.diff(trend.y))
    is_repeat = moves == 0
    is_tested = np.ones(len(trend.x), bool)
    is_lumpy = False
    if is_repeat.any():
        is_still = bool(mostly_stands_still(trend.y))
        is_lumpy = is_still and int(np.sum(~is_repeat)) >= LASTING

        # Of a run of identical values that chance cannot explain, test only the first.
        run = np.append(0, np.cumsum(~is_repeat))
        lengths = np.bincount(run)
        chance = np.mean(lengths[:-1] > 1) if np.sum(lengths > 1) > LASTING else 0.0
        is_sentinel = chance ** (lengths - 1) < 0.01
        is_tested[1:] = ~(is_repeat & is_sentinel[run[1:]])
        is_tested |= is_still or is_tested.sum() < FEWEST_POINTS

    # The noise is at least the unit of rounding, or the usual move of a lumpy series.
    least = np.quantile(moves[~is_repeat], 0.75) if is_lumpy else _rounding_unit(moves)
    if least > trend.floor.min():
        trend = local_trend(trend.x, trend.y, np.maximum(trend.floor, least))
    misses = _outliers(trend.take(is_tested))[np.cumsum(is_tested) - 1]

    jumps = NO_JUMPS
    if not is_lumpy and np.sum(misses == 0) >= FEWEST_POINTS:
        jumps = _jumps(trend.take(misses == 0), all_jumps)

    # What recurs is how the series behaves, and must stay in it.
    firsts = [first for first, _ in _runs(np.sign(misses))]
    if firsts and Jumps(trend.x[firsts], trend.x[firsts], misses[firsts]).recur(trend.x):
        misses[:] = 0
    return misses, jumps


def mostly_stands_still(y: Array) -> Array:
    """Whether y repeats its last value so often, as rare sales do, that its moves are the data."""
    return np.mean(np.diff(y, append=np.inf) == 0, axis=-1) > 0.4


def _rounding_unit(moves: Array) -> float:
    """Return the largest unit to which y may have been rounded. It need not be a power of ten."""
    gaps = np.diff(np.sort(np.append(moves, 0)))
    return gaps[gaps > 1e-9].min() if np.count_nonzero(moves > 1e-9) > _LONGEST_RUN else 0.0


def _runs(signs: Array) -> list[tuple[int, int]]:
    """Return as (first, stop) each run of equal values other than 0."""
    if not signs.any():
        return []
    changes = np.flatnonzero(np.diff(signs, prepend=0, append=0)).tolist()
    return [(first, stop) for first, stop in pairwise(changes) if signs[first]]


def _outliers(trend: Trend) -> Array:
    """Return the misses of the runs that leave the trend and return, or of a lone end point."""
    misses = np.zeros(len(trend.x))
    runs = list(_excursions(trend))
    is_suspect = np.zeros(len(misses), bool)
    for first, stop in runs:
        is_suspect[first:stop] = True
    for first, stop in runs:
        sizes, scores = measure(trend, first, stop, is_suspect)
        is_off = scores > 0.5
        if scores.max() > min(max(is_off.sum(), 1), 3):  # a run needs more evidence
            misses[first:stop] = sizes * is_off
    return misses


def _excursions(trend: Trend) -> Iterator[tuple[int, int]]:
    """Yield as (first, stop) the points between a large innovation and those that undo it."""
    innovations = trend.innovations
    n_points = len(trend.x)
    limits = _PROPOSED_OUTLIER * trend.unit
    is_large = np.abs(innovations) > limits
    is_zero = trend.y == 0
    if 0 < np.count_nonzero(is_zero) < n_points / 5:  # a rare 0 is the commonest sentinel
        is_large |= np.diff(is_zero)

    longest = min(_LONGEST_RUN, n_points // 4)
    stop = 0
    for away in np.flatnonzero(is_large).tolist():
        if away < stop:
            continue
        step = innovations[away]
        off_trend = np.abs(np.cumsum(innovations[away : away + longest + 1]))
        if away > stop and abs(innovations[away - 1] + step) < abs(step) / 3:
            stop = away + 1
            yield away, stop  # the step before left the trend, and was only nearly large
        elif off_trend.min() < abs(step) / 2:
            # It has returned once it is within the noise of the trend, or about as near as it gets.
            has_returned = off_trend[1:] <= max(2 * off_trend.min(), limits[away])
            stop = away + 2 + int(has_returned.argmax())
            yield away + 1, stop
        elif away in (0, n_points - 2):
            # An end point is not lone if the next step inward is like its own.
            end, inward = (0, 1) if away == 0 else (away + 1, away - 1)
            if not (is_large[inward] and innovations[inward] / step > 0.2):
                yield end, end + 1


def _jumps(trend: Trend, all_jumps: bool) -> Jumps:
    """Find the quick jumps. Then look for slower ones in means of 1, 3, 9, ... points."""
    jumps = NO_JUMPS
    x = trend.x
    for first, stop in _proposed_shifts(trend.innovations / trend.unit, _is_lasting(trend)):
        # A new level needs two rows that agree. A curve may be steep, so a ramp needs three
        # times the evidence.
        n_beyond = min(first, len(x) - stop)
        if n_beyond > 1 and (all_jumps or n_beyond < LASTING):
            (size,), (score,) = measure(trend, first, stop)
            if score > (1 if first == stop else 3):
                jumps = jumps.plus(x[first - 1], x[stop], size)

    # Each point but the first, with the noise at the step to it.
    points = np.array([x[1:], trend.y[1:], trend.noise])
    n_merged = 1
    while all_jumps and len(x) >= 4 * LASTING * n_merged:
        if jumps:
            points[1] = (trend.y + jumps.still_to_come(x))[1:]
        for (start, end), size in _slow_shifts(points[:, (len(x) - 1) % n_merged :], n_merged):
            jumps = jumps.plus(start, end, size)
        n_merged *= 3
    return NO_JUMPS if jumps and jumps.are_the_pattern(x, trend.y) else jumps


def _is_lasting(trend: Trend) -> Array:
    """Mark the steps that are very large, or that show as a shift in the rows around them too."""
    steps = np.diff([trend.y, trend.x])
    rises, widths = ndimage.convolve1d(steps, _STEP_FILTER, mode="constant")
    slopes = (steps[0] - trend.innovations) / steps[1]
    shifts = np.abs(rises - slopes * widths) / trend.noise

    # A wave seems to shift everywhere.
    least = max(3.5, 3 * np.sort(shifts)[len(shifts) // 2])
    return (shifts > least) | (np.abs(trend.innovations) > 2 * _PROPOSED * trend.unit)


def _proposed_shifts(innovations: Array, is_allowed: Array) -> Iterator[tuple[int, int]]:
    """Yield as (first, stop) the points within each run of large innovations that stands out.

    The innovations are in their own units.
    """
    sizes = np.abs(innovations)
    is_large = is_allowed & (sizes > _PROPOSED)
    if not is_large.any():
        return

    # A series that wanders seems to shift everywhere, so ask more of it. The signs of successive
    # innovations have a correlation of about -0.3 for noise, and -0.1 for a random walk.
    signs = np.sign(innovations)
    others = signs * ~is_large
    correlation = others[1:] @ others[:-1] / len(signs)
    least = np.clip(9 + 20 * correlation, 3, 8) * max(np.sort(sizes)[len(sizes) // 2], 1)
    if sizes[is_large].max() < least:
        return

    # A step is no part of a run if it is small beside the next, or may be noise beside it.
    largest = ndimage.maximum_filter1d(sizes, 3)
    is_large &= sizes >= np.minimum(largest, np.maximum(largest / 6, 1.5 * _PROPOSED))
    for start, stop in _runs(signs * is_large):
        # A short peak has a like step back.
        total = sizes[start:stop].sum()
        back = np.max(-signs[start] * innovations[max(start - 4, 0) : stop + 4])
        if sizes[start:stop].max() >= least and back < max(0.7 * total, _PROPOSED_OUTLIER):
            yield start + 1, stop


def _slow_shifts(points: Array, n_merged: int) -> Iterator[tuple[Array, float]]:
    """Yield the x at both ends of each pause or refill, and its size.

    A curve may have a steep stretch. So a slow jump stops or reverses a clear trend, in a line.
    """
    x, y, noise = points.reshape(3, -1, n_merged) @ np.full(n_merged, 1 / n_merged)
    noise /= np.sqrt(n_merged)
    widths = x[1:] - x[:-1]
    rises = y[1:] - y[:-1]
    usual = running_median(rises / widths, LONG_TREND) * widths

    # Two or more steps in a row must lose half of the usual rise, which is clear of the noise.
    is_against = (rises * usual < usual**2 / 2) & (np.abs(usual) > noise[1:] / 2)
    is_long = is_against & (np.roll(is_against, 1) | np.roll(is_against, -1))

    # Among more than 90 means, some innovations are large by chance.
    unit = noise[1:] * max(np.log(len(x)) / 4.5, 1)

    trend = None
    for first, stop in _proposed_shifts((rises - usual) / unit, is_long):
        own = slice(first - 1, stop + 1)
        bulge = np.abs(y[own] - np.interp(x[own], x[[first - 1, stop]], y[[first - 1, stop]])).max()
        is_straight = n_merged > 1 or bulge < 4 * noise[first] + np.ptp(y[own]) / 20
        if is_straight and stop > first and min(first, len(x) - stop) >= 4:
            trend = trend or local_trend(x, y, noise / 2, LONG_TREND)
            (size,), (score,) = measure(trend, first, stop)
            if score > 1.2:
                ends = n_merged * np.array([first - 1, stop]) + n_merged // 2
                yield _sharpened(points[0], points[1], ends, n_merged, size), size


def _sharpened(x: Array, y: Array, ends: Array, n_merged: int, size: float) -> Array:
    """Place the ends of a jump that was found on means, where a line fits best beside its ramp."""
    stride = max(n_merged // 9, 1)
    moves = np.arange(-n_merged, n_merged + 1, stride)
    pairs = x.take(ends + list(product(moves, moves)), mode="clip")
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    near = slice(max(ends[0] - 3 * n_merged, 0), ends[1] + 3 * n_merged, stride)
    x = x[near]
    rest = y[near] - size * np.clip((x - pairs[:, :1]) / np.diff(pairs), 0, 1)  # (pair, point)
    squares = np.polyfit(x - x[0], rest.T, 1, full=True)[1]
    return pairs[squares.argmin()]
