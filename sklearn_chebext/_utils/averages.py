"""Weighted averages that one wild value cannot spoil."""

import numpy as np

from .arrays import Array


def trimmed_mean(values: Array, weight: Array, trim: float) -> Array:
    """Average along the first axis, less the share ``trim`` of the weight at each extreme.

    The weights must add up to 1.
    """
    order = np.argsort(values, axis=0)
    weight = weight[order] if weight.ndim == 1 else np.take_along_axis(weight, order, axis=0)
    # Each value owns a stretch of the cumulative weight, and counts for its part in the middle.
    upper = np.cumsum(weight, axis=0)
    share = np.clip(upper, trim, 1 - trim) - np.clip(upper - weight, trim, 1 - trim)
    ordered = np.take_along_axis(values, order, axis=0)
    return np.sum(ordered * share, axis=0, where=share > 1e-9) / share.sum(axis=0)


def geometric_mean(weight: Array, values: Array) -> Array:
    return np.exp((weight * np.log(values + 1e-300)).sum(axis=0))
