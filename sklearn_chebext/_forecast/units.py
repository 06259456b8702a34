"""The scale on which series are backtested."""

from typing import NamedTuple

import numpy as np

from .._lstsq.samples import last_digit, y_map
from .._utils.arrays import EPS, Array
from .priors import Priors


class Units(NamedTuple):
    """How to restore scaled series, as ``offset + scale * y``. Each field is (series, 1)."""

    offset: Array
    scale: Array
    digit: Array  # the last digit of the readings, in their own units
    zero: Array  # where 0 lies after scaling; NaN if the series is unfit for logarithms


def rescale(y: Array, priors: Priors) -> tuple[Array, Units]:
    """Return the scaled series, and the way back."""
    low = y.min(axis=1, keepdims=True)
    high = y.max(axis=1, keepdims=True)
    offset, scale = y_map(low, high)
    digit = last_digit(y, low, high, np.full(len(y), EPS))
    is_positive = (low > 0) & (low > 1e-12 * high)
    has_logs = is_positive & (high > priors.least_factor_for_logs * low)
    zero = np.where(has_logs, -offset / scale, np.nan)
    return (y - offset) / scale, Units(offset, scale, digit[:, None], zero)


def above_zero(y: Array, zero: Array) -> Array:
    """Return scaled series as positive values for a logarithm; 1 where ``zero`` is NaN."""
    return np.where(np.isnan(zero), 1.0, y - zero)
