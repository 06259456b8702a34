"""Weighted averages that one wild value cannot spoil."""

import numpy as np

from .arrays import Array


def trimmed_mean(values: Array, weight: Array, trim: float) -> Array:
    """Average each column, less the share ``trim`` of the weight at each extreme.

    The weights must add up to 1.
    """
    order = values.argsort(axis=0)
    in_order = (order, np.arange(values.shape[1]))
    weight = weight[order] if weight.ndim == 1 else weight[in_order]
    # Each value owns a stretch of the cumulative weight, and counts for its part in the middle.
    upper = weight.cumsum(axis=0)
    share = np.maximum(np.minimum(upper, 1 - trim) - np.maximum(upper - weight, trim), 0)
    return (values[in_order] * share).sum(axis=0, where=share > 1e-9) / share.sum(axis=0)


def geometric_mean(weight: Array, values: Array) -> Array:
    return np.exp((weight * np.log(values + 1e-300)).sum(axis=0))
