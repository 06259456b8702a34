"""A few points that stand for a curve when it is compared with others, and reading between them."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array

Curve = tuple[Array, Array]
"""Rising x, and y."""

TINY = 1e-300
# An outline has at most this many points, which bounds the cost of pooling.
_MOST_KNOTS = 64
# The residuals of the curve's own fit are averaged in this many bins. Fewer average more noise
# away, and more keep small features that the curves share.
_RESIDUAL_BINS = 16


class Band(NamedTuple):
    """A forecast at ``distances`` from 0 past an edge.

    ``table`` is (3, distance): the centre, and the half-widths of the 90% interval below and above.
    ``unlikeness`` is the target's distance from the donors over theirs from each other, or 1.
    """

    distances: Array
    table: Array
    unlikeness: float = 1.0

    def at(self, distances: Array) -> Array:
        centre = extend(distances, self.distances, self.table[0])
        return np.vstack([centre, widen(distances, self.distances, self.table[1:])])


class Outline(NamedTuple):
    """A curve as seen from one edge: x rises toward it.

    ``own`` is the forecast of the curve's own estimator. What that cannot give is NaN.
    """

    x: Array
    y: Array
    own: Band


def spread_out(values: Array, most: int) -> Array:
    """Return at most ``most`` of the values, evenly spaced in rank, the first and the last too."""
    ranks = np.linspace(0, len(values) - 1, min(most, len(values)))
    return values[ranks.round().astype(int)]


def choose_knots(x: Array) -> Array:
    return spread_out(np.unique(x), _MOST_KNOTS)


def knot_values(knots: Array, fitted: Array, x: Array, y: Array, weight: Array) -> Array:
    """Add to the fit at the knots the local mean of its residuals at the rows (x, y).

    A curve of few rows so gets its samples back, and a long one is smoothed.
    """
    centres = spread_out(knots, _RESIDUAL_BINS)
    bins = np.searchsorted((centres[1:] + centres[:-1]) / 2, x)
    totals = np.bincount(bins, weight * (y - np.interp(x, knots, fitted)))
    weights = np.bincount(bins, weight)
    # A bin with less weight than most, as with a large error bar, stays nearer the fit.
    means = totals / np.maximum(weights, np.median(weights) / 2 + TINY)
    return fitted + np.interp(knots, centres, means)


def end_slope(x: Array, y: Array, length: float) -> float:
    """Return the slope of the chord over the last ``length`` of x."""
    return (y[-1] - np.interp(x[-1] - length, x, y)) / (length + TINY)


def extend(at: Array, x: Array, y: Array) -> Array:
    """Interpolate linearly. Past the last x, go on at the slope of the last tenth."""
    beyond = y[-1] + end_slope(x, y, (x[-1] - x[0]) / 10) * (at - x[-1])
    return np.where(at > x[-1], beyond, np.interp(at, x, y))


def widen(at: Array, distances: Array, half_widths: Array) -> Array:
    """Interpolate rows of half-widths. Past the last distance, they grow in proportion to it."""
    growth = np.maximum(at / distances[-1], 1)
    return growth * [np.interp(at, distances, row) for row in half_widths]
