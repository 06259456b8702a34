"""A few points that stand for a curve when it is compared with others."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array

# An outline has at most this many points, which bounds the cost of pooling.
_MOST_KNOTS = 64
# What the curve's own fit misses is averaged in this many bins. Fewer average more noise away, and
# more keep small features that the curves share.
_RESIDUAL_BINS = 16
_RESIDUAL_DEGREE = 4
# The curve's own estimator is read at this many distances, out to so many spans of the table.
_N_DISTANCES = 80
_FARTHEST_SPANS = 10
_TABLE_SPAN = 2.0


class Outline(NamedTuple):
    """A curve as seen from one edge: x rises toward it.

    ``own`` is (3, distance): the prediction of the curve's own estimator at ``distances`` past the
    edge, and the low and the high end of its 90% interval. What it cannot give is NaN.
    """

    x: Array
    y: Array
    n_places: int  # the number of distinct x among the rows
    distances: Array
    own: Array
    unbiased: Array  # y with a smooth fit of its residuals: noisier, but with no lag at the edge

    def over(self, unit: float) -> "Outline":
        return self._replace(y=self.y / unit, own=self.own / unit, unbiased=self.unbiased / unit)


def spread_out(values: Array, most: int) -> Array:
    """Return at most so many of the values, evenly spaced in rank, the first and the last too."""
    ranks = np.linspace(0, len(values) - 1, min(most, len(values)))
    return values[ranks.round().astype(int)]


def choose_knots(x: Array) -> Array:
    return spread_out(np.unique(x), _MOST_KNOTS)


def own_distances(knots: Array) -> Array:
    """Return where to read a curve's own estimator: at the edge, and then ever further apart."""
    nearest = (np.ptp(knots) or _TABLE_SPAN) / 50
    return np.append(0, np.geomspace(nearest, _FARTHEST_SPANS * _TABLE_SPAN, _N_DISTANCES - 1))


def knot_values(knots: Array, fitted: Array, x: Array, y: Array, weight: Array) -> Array:
    """Add to the fit at the knots the local mean of what it misses at the rows (x, y).

    A curve of few rows so gets its samples back, and a long one is smoothed.
    """
    # Each row falls in the bin of its nearest knot.
    n_bins = min(_RESIDUAL_BINS, len(knots))
    bin_of_knot = np.linspace(0, n_bins - 1, len(knots)).round().astype(int)
    bin_of_row = bin_of_knot[np.searchsorted((knots[1:] + knots[:-1]) / 2, x)]
    centres = np.bincount(bin_of_knot, knots) / np.bincount(bin_of_knot)

    # A bin with less weight than most, as with a large error bar, stays nearer the fit.
    residuals = y - np.interp(x, knots, fitted)
    totals = np.bincount(bin_of_row, weight * residuals, n_bins)
    weights = np.bincount(bin_of_row, weight, n_bins)
    means = totals / np.maximum(weights, np.median(weights) / 2 + 1e-300)
    return fitted + np.interp(knots, centres, means)


def unbiased_values(knots: Array, values: Array, x: Array, y: Array, weight: Array) -> Array:
    """Add to an outline a low polynomial of what it misses at the rows (x, y)."""
    degree = min(len(knots) // 4, _RESIDUAL_DEGREE)
    design, at_knots = (np.vander(each - knots.mean(), degree + 1) for each in (x, knots))
    root = np.sqrt(weight)
    residuals = y - np.interp(x, knots, values)
    return (
        values + at_knots @ np.linalg.lstsq(design * root[:, None], residuals * root, rcond=None)[0]
    )
