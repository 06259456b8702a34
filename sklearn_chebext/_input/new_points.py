"""Make new points of the same kind as a column, to ask a model about."""

import numpy as np

from .._utils.arrays import Array
from .columns import AWARE, NUMBER, TICKS, Column
from .zones import aware_times, plain_zone


def at_shares(column: Column, shares: Array) -> Column:
    """Return the points at some shares of the way from a column's least value to its largest."""
    # Microseconds let points fall between the samples, and reach past the last year of nanoseconds.
    microsecond = TICKS["us"]
    if column.tick > microsecond:
        column = column._replace(values=column.values * (column.tick // microsecond), unit="us")
    elif column.unit == "ns" and np.ptp(column.values.astype(float)) * column.tick > TICKS["D"]:
        column = column._replace(values=column.values // (microsecond // column.tick), unit="us")
    low = column.values.min().item()
    high = column.values.max().item()
    offsets = shares * (high - low or 1)
    if column.kind == NUMBER and max(-low, high) < 2**53:
        return Column(low + offsets)
    # Times, and integers too large for a float, stay whole numbers.
    return column._replace(values=low + offsets.round().astype(column.values.dtype))


def cells(column: Column) -> Array:
    """Return the values as a user would pass them, with any time zone."""
    values = column.as_numpy()
    return aware_times(values, plain_zone(column.zone)) if column.kind == AWARE else values
