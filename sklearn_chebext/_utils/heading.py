"""Where the samples are heading at an edge, which decides a crossing that the guess never makes.

A straight line is the second opinion here, because it never levels off without a reason.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .arrays import EPS, Array

# Lines are fitted to these shares of the span nearest the edge, and to at least so many rows.
_WINDOWS = (1, 1 / 2, 1 / 4)
_LEAST_ROWS = 5
# Rows are averaged in so many batches, whose errors are nearly independent even if theirs are not.
_BATCHES = 12
# The one-sided chance with which noise alone makes a slope clear, or makes two slopes differ.
_ALPHA = 5e-3
# A slope that is dying away counts for this many of its decay lengths. In one it would stop.
_DECAY_LENGTHS = 2
# A recent slope is one swing of a wave if so many steps between batches went the other way, at
# half of its speed or more. One reset, such as a cleanup, makes at most two such steps.
_STEPS_BACK = 3


class Readings(NamedTuple):
    """One target's samples, sorted by x.

    Fitted values may stand in for y. ``noise`` is then the deviation that the fit took out.
    """

    x: Array
    y: Array
    noise: Array | float = 0.0


class Line(NamedTuple):
    """The value at the edge, the slope outwards, its standard error, and the rows' mean x."""

    at_edge: float
    slope: float
    error: float
    dof: int
    centre: float

    def differs_from(self, slope: float) -> bool:
        """Student's t test of the slope, either way."""
        return abs(self.slope - slope) > self.error * special.stdtrit(self.dof, 1 - _ALPHA)


def distance_by_line(
    readings: Readings, outwards: int, level: float, side: float, possible_from: float = np.inf
) -> float:
    """Return how far past an edge the samples' line reaches a level from ``side`` (1 is above).

    That is inf if they have no clear heading, lead away from the level, or slow down too soon.
    A wandering rate also slows at times, so slowing does not rule out a distance that is
    ``possible_from`` a fit's own range.
    """
    at_edge, slope, reach = _heading(readings, outwards)
    distance = max((level - at_edge) / slope, 0.0) if slope * side < 0 else np.inf
    return np.inf if reach <= distance < possible_from else distance


def is_past(readings: Readings, y: Array, outwards: int, level: float, side: float) -> bool:
    """Whether the samples went through a level to ``side``, or are clearly moving away from it.

    ``y`` has them as they were given, with any jumps.
    """
    _, slope, reach = _heading(readings, outwards)
    if reach > np.ptp(readings.x):
        return slope * side > 0
    return any(side * (_batch_means(y) - level) < 0)


def _heading(readings: Readings, outwards: int) -> Array:
    """Return a clear line's value at an edge, its slope, and how far it may hold; or else zeros."""
    if len(readings.x) < 3:
        return np.zeros(3)
    # Let x rise to 0 at the edge.
    x, y, _ = rows = np.array(np.broadcast_arrays(*readings), float)[:, ::outwards]
    x[:] = outwards * (x - x[-1])

    # Take the longest window whose slope no shorter one contradicts (Lepski's method).
    whole, *_, shortest = lines = [
        _fit_line(*rows[:, -max(np.sum(x >= share * x[0]), _LEAST_ROWS) :]) for share in _WINDOWS
    ]
    for k, line in enumerate(lines):
        if not any(shorter.differs_from(line.slope) for shorter in lines[k + 1 :]):
            break

    # A slope that holds only near the edge is no heading if it is one swing of a wave.
    speeds = np.diff(_batch_means(y)) / np.diff(_batch_means(x)) / line.slope
    is_swing = line is not whole and np.sum(speeds < -1 / 2) >= _STEPS_BACK
    if is_swing or not line.differs_from(0):
        return np.zeros(3)

    # Find how fast the slope decays: from all rows to that window, and from the shortest window to
    # the last eighth of the rows. Those get the benefit of their standard error.
    n_last = max(len(x) // 8, 3)
    last = _fit_line(*rows[:, -n_last:])
    error = max(last.error, np.median(np.abs(np.diff(y, 2))) / -x[-n_last])
    last = last._replace(slope=last.slope + np.sign(line.slope) * error)
    rate = EPS / -x[0]
    for earlier, later in ((whole, line), (shortest, last)):
        before, after = np.log(np.maximum(np.array([earlier.slope, later.slope]) / line.slope, EPS))
        rate = max(rate, (before - after) / max(later.centre - earlier.centre, EPS))
    return np.array([line.at_edge, line.slope, _DECAY_LENGTHS / rate])


def _batch_means(values: Array) -> Array:
    """Average consecutive values, in batches of nearly equal size."""
    return np.array([batch.mean() for batch in np.array_split(values, min(len(values), _BATCHES))])


def _fit_line(x: Array, y: Array, noise: Array) -> Line:
    """Fit the batch means by least squares."""
    u = _batch_means(x)
    v = _batch_means(y)
    centred = u - u.mean()
    slope = centred @ (v - v.mean()) / (centred @ centred)
    at_edge = np.mean(v - slope * u)

    # A batch's variance is that of the residuals, of any noise taken out, and of rounding.
    # Unlike a sum of squares, hypot cannot overflow.
    dof = len(u) - 2
    sigma = math.hypot(
        *(v - at_edge - slope * u) / np.sqrt(dof),
        *noise * np.sqrt(len(u)) / len(x),
        _BATCHES * EPS * np.abs(y).max(),
    )
    return Line(at_edge, slope, sigma / np.linalg.norm(centred), dof, x.mean())
