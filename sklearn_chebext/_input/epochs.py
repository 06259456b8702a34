"""Numbers that count seconds, or a finer unit, since 1970."""

import numpy as np

from .._utils.arrays import Array
from .columns import NAIVE, NUMBER, TICKS, Column

# The step of a calendar, in seconds: from a day that lost an hour to a year that gained a day and
# an hour. That is less than a factor of 1000, so the step shows the unit.
_LEAST_STEP = 23 * 3600
_LARGEST_STEP = 366 * 86_400 + 3600
# As far from 1970 as nanoseconds reach: 285 years.
_MOST_SECONDS = 9 * 10**9
# 64 bits of microseconds reach a little further.
_MOST_MICROSECONDS = 9e18


def epoch_unit(values: Array) -> str | None:
    """Return the unit in which sorted, uneven, whole numbers are a day to a year apart, if any."""
    if len(values) < 3:
        return None
    numbers = values.astype(float)
    largest = np.abs(numbers[[0, -1]]).max()
    gaps = np.diff(numbers)
    if largest > _MOST_SECONDS * 1e9 or gaps.min() == gaps.max() or np.any(numbers % 1):
        return None
    for unit in ("s", "ms", "us", "ns"):
        second = TICKS["s"] // TICKS[unit]
        if _LEAST_STEP <= gaps.min() / second <= _LARGEST_STEP:
            return unit if largest / second <= _MOST_SECONDS else None
    return None


def epoch_dates(column: Column, unit: str | None) -> Column:
    """Return numbers in this unit as dates, to the microsecond. Dates stay as they are."""
    if column.kind != NUMBER or unit is None:
        return column
    per_second = TICKS["s"] // TICKS[unit]
    if np.any(np.abs(column.values / per_second) > _MOST_MICROSECONDS / 1e6):
        raise ValueError(
            f"The model was fitted on times in {unit} since 1970, and X holds a number too large "
            "to be one. Give X in that unit."
        )
    seconds, rest = np.divmod(column.values, per_second)
    microseconds = np.round(rest * (1e6 / per_second)).astype(np.int64)
    return Column(seconds.astype(np.int64) * 10**6 + microseconds, NAIVE, "us")


def epoch_numbers(times: Array, unit: str | None, dtype: str) -> Array:
    """Undo ``epoch_dates``. What 64-bit integers cannot hold comes as floats."""
    tick = TICKS[unit or "s"]
    counts = [time * TICKS["us"] // tick for time in times.view(np.int64).tolist()]
    fits = max(map(abs, counts), default=0) < 2**63
    return np.array(counts, dtype if fits else float)
