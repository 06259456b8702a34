"""Warn where a column's values probably do not mean what they seem to."""

import math

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._arrays import EPS
from .._messages import warn
from .axis import Axis
from .columns import NUMBER, Column
from .text import warn_if_coded_dates


def warn_if_misread(column: Column) -> None:
    """Warn where a column's numbers do not mean what they seem to."""
    _warn_if_merged(column)
    if column.kind == NUMBER and len(column.values):
        warn_if_coded_dates(column.values)


def _warn_if_merged(column: Column) -> None:
    """Warn where a float type was too narrow for the column's offset."""
    if not column.precision or len(column.values) < 2:
        return
    probe = column.values[:: max(1, len(column.values) // 64)]
    narrow = column.precision > EPS
    if not narrow and np.ptp(probe) > 4 * EPS * len(column.values) * np.abs(probe).max():
        return
    distinct = np.unique(column.values)
    size = np.abs(distinct).max()
    spacing = 2.0 ** math.frexp(size)[1] * column.precision / 2
    if len(distinct) == 1 or Axis.spanning(column).is_point:
        merged = narrow and spacing > 1
    else:
        merged = size > 10 * np.ptp(distinct) and np.median(np.diff(distinct)) <= 4 * spacing
    if merged:
        warn(
            f"X lost precision before this call: {'float32' if narrow else 'float64'} values "
            f"near {size:.3g} come in steps of {spacing:.3g}, so neighbours have merged or moved. "
            "Keep X as dates or int64, or take off its origin before converting it.",
            DataConversionWarning,
        )
