"""Find where a steady rise or fall stands still for a while, and then resumes at its old rate.

Slopes in a sliding window show the stretches in which y moves. If these share one rate, and y is
flat between them, each flat part is a pause. One part that fails rules out all pauses.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._utils.arrays import Array
from .sudden_shifts import LASTING, chord_misses

# A longer series is searched as this many means, which bounds the cost.
_MOST_POINTS = 400
# Slopes are measured on enough points that their noise is at most this share of the rate.
_SLOPE_NOISE = 0.125
# A rise is steady if this share of its slopes are within so much of the rate.
_STEADY_SHARE = 0.85
_STEADY_MISS = 0.35
# In a pause the slope falls below this share of the rate, and beyond its noise y varies by at
# most the second share of what the pause loses.
_STILL = 0.3
_UNEVEN = 0.01
# A pause loses at least this many deviations of the noise, and lasts this many steps.
_LEAST_LOSS = 8.0
_FEWEST_STEPS = 3.5


class Pause(NamedTuple):
    """The x at which a pause starts and ends, and the signed change that y would have made."""

    start: float
    end: float
    loss: float


class _Line(NamedTuple):
    """A least-squares slope, and the sums of the squares of the centred xs and of the residuals."""

    slope: float
    spread: float
    squares: float


def find_pauses(x: Array, y: Array) -> list[Pause]:
    """Return the pauses of a series that is steady otherwise. x is sorted and distinct."""
    if len(x) < 3 * LASTING:
        return []
    few_x, few_y = _means(x, y)
    rate = (few_y[-1] - few_y[0]) / (few_x[-1] - few_x[0])
    noise = _noise(few_x, few_y)
    rise_per_point = abs(few_y[-1] - few_y[0]) / len(few_x)
    if rise_per_point == 0:
        return []

    # The slope of m points has a deviation of sqrt(12 / m³) times their noise, for each step.
    shortest = int(np.ceil((12 * (noise / (_SLOPE_NOISE * rise_per_point)) ** 2) ** (1 / 3)))
    shortest = max(shortest, 2)
    # A running total is rougher than that formula knows, so try a longer window too.
    for window in (shortest, 2 * shortest):
        if window > len(few_x) // 4:
            break
        moving = _moving_stretches(few_x, few_y * np.sign(rate), window)
        if moving is not None:
            return _between(x, y, moving)
    return []


def _means(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the series, or the means of consecutive points if it is too long."""
    if len(x) <= _MOST_POINTS:
        return x, y
    edges = np.linspace(0, len(x), _MOST_POINTS + 1).round().astype(int)
    counts = np.diff(edges)
    return np.add.reduceat(x, edges[:-1]) / counts, np.add.reduceat(y, edges[:-1]) / counts


def _noise(x: Array, y: Array) -> float:
    """Estimate the noise's deviation, which is 1.25 times the mean miss if it is normal."""
    return float(1.25 * chord_misses(x, y).mean())


def _moving_stretches(x: Array, y: Array, window: int) -> Array | None:
    """Return the first and last x of each stretch in which y rises; None if it is not steady.

    The shape is (stretch, 2). There are no stretches if y never stops.
    """
    xs = sliding_window_view(x, window)
    centres = xs.mean(axis=1)
    xs = xs - centres[:, None]
    slopes = np.sum(xs * sliding_window_view(y, window), axis=1) / np.sum(xs**2, axis=1)
    # y moves where its slope is over half the upper quartile, which pauses hardly lower.
    is_moving = slopes > np.sort(slopes)[3 * len(slopes) // 4] / 2
    changes = np.flatnonzero(np.diff(is_moving, prepend=False, append=False))
    runs = changes.reshape(-1, 2)  # each run's first window, and the one after its last
    if len(runs) < 2:
        return np.empty((0, 2))

    # Join the runs that noise has parted: between them y never comes near to standing still.
    rate = np.median(slopes[is_moving])
    joined = [runs[0]]
    for first, stop in runs[1:]:
        if slopes[joined[-1][1] : first].min() > _STILL * rate:
            joined[-1] = np.array([joined[-1][0], stop])
        else:
            joined.append(np.array([first, stop]))
    moving = np.concatenate([slopes[first:stop] for first, stop in joined])
    if rate <= 0 or np.mean(np.abs(moving / rate - 1) < _STEADY_MISS) < _STEADY_SHARE:
        return None
    # The outer windows stand for all their points.
    centres[0] = x[0]
    centres[-1] = x[-1]
    return centres[np.array(joined) - [0, 1]]


def _between(x: Array, y: Array, moving: Array) -> list[Pause]:
    """Measure the pauses between moving stretches. If any is not one, the rise is not steady."""
    bounds = [(np.searchsorted(x, low), np.searchsorted(x, high, "right")) for low, high in moving]
    if len(bounds) < 2 or min(stop - first for first, stop in bounds) < LASTING:
        return []

    # Each stretch must have the common rate, within a share of it and 2.5 standard errors.
    lines = [_line(x[first:stop], y[first:stop]) for first, stop in bounds]
    rate = np.average([line.slope for line in lines], weights=[line.spread for line in lines])
    noise = _noise(x, y)
    for line in lines:
        if abs(line.slope - rate) > _STEADY_MISS / 2 * abs(rate) + 2.5 * noise / line.spread**0.5:
            return []

    # A series that wanders about its lines can seem to stand still by chance.
    scatter = np.sqrt(sum(line.squares for line in lines) / np.diff(bounds).sum())
    least_loss = _LEAST_LOSS * max(noise, scatter)
    pauses = []
    for (first, start), (end, stop) in pairwise(bounds):
        # One stretch is first:start, the next is end:stop, and start:end lies between them.
        if end <= start:
            return []
        level = np.median(y[start:end])
        # The pause runs between the x at which the nearby rows, at the common rate, meet its level.
        reach = max(end - start, 2 * LASTING)
        before = slice(max(first, start - reach), start)
        after = slice(end, min(stop, end + reach))
        start_x = np.mean(x[before] + (level - y[before]) / rate)
        end_x = np.mean(x[after] + (level - y[after]) / rate)
        loss = rate * (end_x - start_x)
        mean_step = (x[end] - x[start - 1]) / (end - start + 1)
        is_inside = x[first] < start_x and end_x < x[stop - 1]
        is_clear = end_x - start_x > _FEWEST_STEPS * mean_step and abs(loss) > least_loss
        if not (is_inside and is_clear):
            return []
        # A curve that only slows down, as x³ does, is not flat there.
        still = y[np.searchsorted(x, start_x) : np.searchsorted(x, end_x)]
        if len(still) < 2 or still.std() > 1.5 * noise + _UNEVEN * abs(loss):
            return []
        pauses.append(Pause(float(start_x), float(end_x), float(loss)))
    return pauses


def _line(x: Array, y: Array) -> _Line:
    centred = x - x.mean()
    spread = centred @ centred
    slope = centred @ (y - y.mean()) / spread
    return _Line(slope, spread, np.sum((y - y.mean() - slope * centred) ** 2))
