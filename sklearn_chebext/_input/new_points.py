"""Make new points of the same kind as a column, to ask a model about."""

import numpy as np

from .._utils.arrays import Array
from .columns import DAY, NUMBER, TICKS, Column

cells = Column.cells


def at_shares(column: Column, shares: Array) -> Column:
    """Return the points at some shares of the way from a column's least value to its largest."""
    # Microseconds let points fall between the samples, and reach past the last year of nanoseconds.
    span = np.ptp(column.values.astype(float)) * column.tick
    if column.unit and (column.tick > TICKS["ns"] or span > DAY):
        times = column.as_numpy()
        microseconds = times.astype(f"{times.dtype.kind}8[us]").view(np.int64)
        column = column._replace(values=microseconds, unit="us")
    low = column.values.min().item()
    high = column.values.max().item()
    offsets = shares * (high - low or 1)
    if column.kind == NUMBER and max(-low, high) < 2**53:
        return Column(low + offsets)
    # Times, and integers too large for a float, stay whole numbers.
    return column._replace(values=low + offsets.round().astype(column.values.dtype))
