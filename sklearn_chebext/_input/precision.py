"""What a column's float type has cost it before it got here."""

import math
from fractions import Fraction

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._core import EPS, Array, rounding
from .._warnings import warn
from .axis import Axis, is_point, span_of
from .columns import NUMBER, Column
from .text import warn_if_coded_dates


def unit_rounding(axis: Axis, column: Column) -> float:
    """Return how far, on [-1, 1], rounding may have moved a point of this column."""
    precision = EPS if axis["in_months"] else column.precision
    if is_point(axis) and np.ptp(column.values):  # placed at 0, it may be anywhere in [-1, 1]
        return 1.0
    if not precision or is_point(axis):
        return 2 * EPS
    moved, has_bits_to_spare = _last_bit(axis, precision)
    if moved > 16 * EPS and has_bits_to_spare and not np.any(column.values % 1):
        return 2 * EPS  # whole numbers, held exactly
    return moved + 2 * EPS


def point_rounding(axis: Axis, column: Column, x: Array) -> Array:
    """Do the same for each point on its own, inside the domain or not."""
    precision = EPS if axis["in_months"] else column.precision
    if precision and is_point(axis) and not axis["in_months"]:
        return 1.0 * (column.values != axis["low"])
    if not precision or is_point(axis):
        return np.zeros(len(x))
    moved, has_bits_to_spare = _last_bit(axis, precision)
    size = np.maximum(np.abs(x), 1)
    if moved > 16 * EPS and has_bits_to_spare:
        is_small = np.abs(column.values) * precision < 2**-10
        size[is_small & (column.values == np.floor(column.values))] = 0
    return moved * size


def float_rounding(axis: Axis) -> float:
    """Return the most that float64 moves a point inside the domain."""
    is_exact = is_point(axis) or (axis["kind"] != NUMBER and not axis["in_months"])
    return 0.0 if is_exact else _last_bit(axis, EPS)[0]


def _last_bit(axis: Axis, precision: float) -> tuple[float, bool]:
    """Return the last bit of the axis's ends on [-1, 1], and if that is far below a whole unit."""
    size = max(abs(axis["low"]), abs(axis["high"]))
    relative = float(rounding.of_type(float(size), precision)) / size
    moved = relative * 2 / float((Fraction(axis["high"]) - Fraction(axis["low"])) / Fraction(size))
    return moved, size * precision < 2**-10 and not axis["in_months"]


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
    if len(distinct) == 1 or is_point(span_of(column)):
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
