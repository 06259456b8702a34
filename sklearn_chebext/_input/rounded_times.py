"""Count the times of an answer exactly, and round them to a unit in a stated direction."""

import datetime as dt
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .dates import NAT, TICKS, join_times

DOWN = -1
NEAREST = 0
UP = 1
# How to round a guess and the two ends of its range, so that a proved range stays true.
OUTWARDS = (NEAREST, DOWN, UP)
_DURATIONS = (dt.timedelta, np.timedelta64)


def is_time(cell: Any) -> bool:
    """Whether a cell is a date or a duration, of numpy, pandas or Python, and is not NaT."""
    return isinstance(cell, (dt.date, np.datetime64, *_DURATIONS)) and bool(cell == cell)


def attoseconds(time: Any) -> int:
    """Return a duration's length, or a date's distance from 1970; aware dates count in UTC."""
    (time,) = join_times([time], "X")
    unit, multiple = np.datetime_data(time.dtype)
    if unit not in TICKS:  # months or years
        return attoseconds(time.astype("M8[D]"))
    return int(time.view(np.int64)) * multiple * TICKS[unit]


def count_in(unit: str, length: int, rounding: int) -> int:
    """Count a length of attoseconds in whole units."""
    tick = TICKS[unit]
    if rounding == UP:
        return -(-length // tick)
    return (length if rounding == DOWN else length + tick // 2) // tick


def round_times(rows: list[Array], roundings: tuple[int, ...], unit: str) -> Array:
    """Round each row of times in its own direction, into one array of numpy's times in UTC.

    The array counts in ``unit``, or in a coarser one if it must, as nanoseconds do after 2262.
    """
    distinct, places = zip(*map(_without_repeats, rows), strict=True)
    lengths = [[attoseconds(cell) if is_time(cell) else None for cell in row] for row in distinct]
    farthest = max(abs(length or 0) for row in lengths for length in row)
    unit = next(u for u in (unit, "us", "ms", "s") if count_in(u, farthest, UP) < 2**63)

    counts = []
    for row, place, rounding in zip(lengths, places, roundings, strict=True):
        rounded = [NAT if length is None else count_in(unit, length, rounding) for length in row]
        counts.append(np.array(rounded, np.int64)[place])
    holds_durations = any(isinstance(row[0], _DURATIONS) for row in rows)
    return np.array(counts).view(f"{'m' if holds_durations else 'M'}8[{unit}]")


def _without_repeats(times: Array) -> tuple[Array, Array]:
    """Return the times that need converting, and each one's place. Series often share theirs."""
    if times.dtype == object:  # Python's dates are equal across a repeated hour
        return times, np.arange(len(times))
    return np.unique(times, return_inverse=True)
