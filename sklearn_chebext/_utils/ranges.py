"""Bounds from low and high ends."""

import numpy as np

from .arrays import EPS, Array

DEFAULT_SPANS = 10
"""By default a search past an edge goes so many times the samples' span."""


def to_farther_end(value: Array, low: Array, high: Array) -> Array:
    """Bound the error of a value by an enclosure. One that is empty bounds nothing."""
    bound = np.nextafter(np.maximum(value - low, high - value), np.inf)
    return np.where((low <= high) & ~np.isnan(bound), bound, np.inf)


def about(value: Array, centre: Array, bound: Array) -> Array:
    """Turn a bound on the error of ``centre`` into one on that of ``value``, rounded up."""
    widened = (bound + np.abs(value - centre)) * (1 + 4 * EPS)
    return np.where(value == centre, bound, np.where(np.isnan(widened), np.inf, widened))
