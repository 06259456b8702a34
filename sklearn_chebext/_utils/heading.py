"""Where the samples are heading at an edge, which decides a crossing that the guess never makes.

A straight line is the second opinion here, because it never levels off without a reason.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .arrays import EPS, Array

# Lines are fitted to these shares of the span nearest the edge, and to at least so many rows.
_WINDOWS = (1, 1 / 2, 1 / 4)
_LEAST_ROWS = 5
# Rows are averaged in so many batches, whose errors are nearly independent even if theirs are not.
_BATCHES = 12
# The one-sided chances with which noise alone makes a slope clear, and makes two slopes differ.
_FALSE_SLOPE = 5e-4
_FALSE_BEND = 5e-3
# A slope that is dying away counts for this many of its decay lengths. In one it would stop.
_DECAY_LENGTHS = 2
# A recent slope is one swing of a wave if so many steps between batches went the other way, at
# this share of its speed or more. One reset, such as a cleanup, makes at most two such steps.
_STEPS_BACK = 3
_SPEED_BACK = 0.5


class Readings(NamedTuple):
    """One target's samples, sorted by x.

    Fitted values may stand in for y. ``noise`` is then the deviation that the fit took out.
    """

    x: Array
    y: Array
    noise: Array | float = 0.0


class Line(NamedTuple):
    """A line's value at the edge, and its slope outwards with that slope's standard error."""

    at_edge: float
    slope: float
    error: float
    freedom: int

    def differs_from(self, slope: float, chance: float) -> bool:
        """Student's t test of the slope, either way. ``chance`` is that of each tail."""
        return bool(
            abs(self.slope - slope) > self.error * special.stdtrit(self.freedom, 1 - chance)
        )


def distance_by_line(readings: Readings, outwards: int, level: float, side: float) -> float:
    """Return how far past an edge the samples' line reaches a level from ``side`` (1 is above).

    That is inf if they have no clear heading, lead away from the level, or slow down too soon.
    """
    line, reach = _heading(readings, outwards)
    if line is None or line.slope * side >= 0:
        return np.inf
    distance = max((level - line.at_edge) / line.slope, 0.0)
    return distance if distance < reach else np.inf


def is_past(readings: Readings, y: Array, outwards: int, level: float, side: float) -> bool:
    """Whether the samples went through a level to ``side``, or are clearly moving away from it.

    ``y`` has them as they were given, with any jumps.
    """
    line, reach = _heading(readings, outwards)
    if line is not None and reach > np.ptp(readings.x):
        return bool(line.slope * side > 0)
    return bool(np.any(side * (_batch_means(y) - level) < 0))


def _heading(readings: Readings, outwards: int) -> tuple[Line | None, float]:
    """Return any clear line at an edge, and how far past the edge it may hold."""
    if len(readings.x) < 3:
        return None, 0.0
    # Let x rise to 0 at the edge.
    x = outwards * readings.x[::outwards].astype(float)
    x -= x[-1]
    y = readings.y[::outwards]
    noise = np.broadcast_to(readings.noise, y.shape)[::outwards]

    # Take the longest window whose slope no shorter one contradicts (Lepski's method).
    counts = [max(int(np.sum(x >= share * x[0])), _LEAST_ROWS) for share in _WINDOWS]
    lines = [_fit_line(x[-count:], y[-count:], noise[-count:]) for count in counts]
    for k, line in enumerate(lines):
        if not any(shorter.differs_from(line.slope, _FALSE_BEND) for shorter in lines[k + 1 :]):
            break
    if not line.differs_from(0, _FALSE_SLOPE):
        return None, 0.0

    # A slope that holds only near the edge is no heading if it is one swing of a wave.
    whole = lines[0]
    if line is not whole:
        speeds = np.diff(_batch_means(y)) / np.diff(_batch_means(x)) / line.slope
        if np.count_nonzero(speeds < -_SPEED_BACK) >= _STEPS_BACK:
            return None, 0.0

    # Find how fast the slope decays: from all rows to that window, and within the last window. The
    # last rows get the benefit of their standard error.
    counts.append(max(len(x) // 8, 3))
    last = _fit_line(*(values[-counts[-1] :] for values in (x, y, noise)))
    slopes = np.array([whole.slope, line.slope, lines[-1].slope, last.slope]) / line.slope
    noise_error = max(last.error, np.median(np.abs(np.diff(y, 2))) / np.ptp(x[-counts[-1] :]))
    slopes[-1] += noise_error / abs(line.slope)
    centres = np.array([x[-counts[window] :].mean() for window in (0, k, -2, -1)])
    logs = np.log(np.maximum(slopes, EPS))
    rates = (logs[::2] - logs[1::2]) / np.maximum(centres[1::2] - centres[::2], EPS)
    return line, _DECAY_LENGTHS / max(rates.max(), EPS / -x[0])


def _batch_means(values: Array) -> Array:
    """Average consecutive values, in batches of nearly equal size."""
    return np.array([batch.mean() for batch in np.array_split(values, min(len(values), _BATCHES))])


def _fit_line(x: Array, y: Array, noise: Array) -> Line:
    """Fit the batch means by least squares."""
    size = np.abs(y).max() or 1.0  # dividing by it keeps squares from overflowing
    n_rows = len(x)
    x = _batch_means(x)
    y = _batch_means(y / size)
    centred = x - x.mean()
    x_spread = centred @ centred
    slope = centred @ (y - y.mean()) / x_spread

    # A batch's variance is that of the residuals, of any noise taken out, and of rounding.
    residuals = y - y.mean() - slope * centred
    freedom = len(x) - 2
    variance = residuals @ residuals / freedom
    variance += np.mean((noise / size) ** 2) * len(x) / n_rows + (_BATCHES * EPS) ** 2
    at_edge = y.mean() - slope * x.mean()
    return Line(size * at_edge, size * slope, size * np.sqrt(variance / x_spread), freedom)
