"""Write values of X: numbers, dates in their zone, months and durations."""

import datetime as dt
from decimal import Decimal
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .columns import DURATION, NUMBER, SECOND, TICKS, Column, read_column
from .zones import plain_zone, utc_offsets

# The units in which times are written, coarsest first, and their names in a duration.
_UNITS = {"D": "days", "h": "h", "m": "min", "s": "s", "ms": "ms", "us": "us", "ns": "ns"}
_UNITS |= {"ps": "ps", "fs": "fs", "as": "as"}
# A number gets more than the usual digits if they would move it by this share of all the numbers'
# spread.
_USUAL_DIGITS = 6
_SHARE_OF_SPREAD = 1e-4
# Whole floats below this are written in full.
_LARGEST_WHOLE = 1e12


def spell_values(values: Array) -> list[str]:
    """Write an array of any type that X may hold."""
    if hasattr(values[0], "freqstr") and hasattr(values[0], "start_time"):  # pandas' periods
        return [str(period) for period in values]
    return spell_column(read_column(values, "X"))


def spell_column(column: Column) -> list[str]:
    """Write all values alike, in the coarsest unit that loses nothing. Dates are in local time."""
    if column.kind == NUMBER:
        return _spell_numbers(column.values.tolist())
    instants = [count * column.tick for count in column.values.tolist()]
    if column.kind == DURATION:
        return spell_durations(instants)

    zone = column.zone if isinstance(column.zone, int) else plain_zone(column.zone)
    local = [instant + clock_lead(instant, zone) for instant in instants]
    unit = coarsest_unit(local)
    if unit == "h":  # a bare hour does not read as a time
        unit = "m"
    counts = np.array([time // TICKS[unit] for time in local], np.int64)
    texts = [str(time) for time in counts.view(f"M8[{unit}]")]
    if column.in_months and all(text.endswith("-01") for text in texts) and unit == "D":
        return [text.removesuffix("-01") for text in texts]
    return [text.replace("T", " ") for text in texts]


def spell_durations(lengths: list[int]) -> list[str]:
    """Write lengths of time, which are given in attoseconds."""
    unit = coarsest_unit(lengths)
    if TICKS[unit] < SECOND <= max(map(abs, lengths)):
        return [f"{(Decimal(length) / SECOND).normalize():f} s" for length in lengths]
    texts = [f"{length // TICKS[unit]} {_UNITS[unit]}" for length in lengths]
    return ["1 day" if text == "1 days" else text for text in texts]


def with_zone(name: str, zone: str | int | None) -> str:
    """Add to a column's name the time zone that its dates are written in, if it has one."""
    if zone is None:
        return name
    if not isinstance(zone, str):
        zone = str(dt.timezone(dt.timedelta(seconds=zone)))
    return f"{name} ({zone})"


def coarsest_unit(times: list[Any]) -> str:
    """Return the largest unit, up to a day, in which all these attoseconds are whole."""
    return next(unit for unit in _UNITS if not any(time % TICKS[unit] for time in times))


def clock_lead(instant: int, zone: str | int | None) -> int:
    """Return how far a zone's clock is ahead of UTC at an instant. Both are in attoseconds."""
    if not isinstance(zone, str):
        return (zone or 0) * SECOND
    return int(utc_offsets(np.array([instant // SECOND]), zone)[0]) * SECOND


def _spell_numbers(numbers: list[Any]) -> list[str]:
    are_whole = all(number % 1 == 0 and abs(number) < _LARGEST_WHOLE for number in numbers)
    if are_whole or isinstance(numbers[0], int):
        return [str(int(number)) for number in numbers]
    tolerance = _SHARE_OF_SPREAD * (max(numbers) - min(numbers)) or np.inf
    for digits in range(_USUAL_DIGITS, 18):
        texts = [f"{number:.{digits}g}" for number in numbers]
        pairs = zip(texts, numbers, strict=True)
        if all(abs(float(text) - number) <= tolerance for text, number in pairs):
            break
    return texts
