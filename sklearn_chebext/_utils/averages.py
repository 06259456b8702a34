"""Weighted averages that one wild value cannot spoil."""

import numpy as np

from .arrays import Array


def trimmed_mean(values: Array, weight: Array, trim: float) -> Array:
    """Average the middle of the values along the first axis: one outlier then does no harm."""
    order = np.argsort(values, axis=0)
    weight = weight[order] if weight.ndim == 1 else np.take_along_axis(weight, order, axis=0)
    upper = np.cumsum(weight, axis=0)
    share = np.clip(upper, trim, 1 - trim) - np.clip(upper - weight, trim, 1 - trim)
    ordered = np.take_along_axis(values, order, axis=0)
    return np.sum(ordered * share, axis=0, where=share > 1e-9) / share.sum(axis=0)


def geometric_mean(weight: Array, values: Array) -> Array:
    return np.exp((weight * np.log(values + 1e-300)).sum(axis=0))
