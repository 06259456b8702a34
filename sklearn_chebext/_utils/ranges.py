"""Bounds from low and high ends."""

import numpy as np

from .arrays import Array


def to_farther_end(value: Array, low: Array, high: Array) -> Array:
    """Bound the error of a value by an enclosure. One that is empty bounds nothing."""
    bound = np.nextafter(np.maximum(value - low, high - value), np.inf)
    return np.where((low <= high) & ~np.isnan(bound), bound, np.inf)
