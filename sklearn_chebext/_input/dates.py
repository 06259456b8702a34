"""Read dates from text, objects and counts since 1970, and change their unit exactly.

pandas is imported only when it is first needed, so that a fit of numbers does not wait for it.
"""

import datetime as dt
import re
from contextlib import suppress
from typing import Any

import numpy as np

from .._utils.arrays import Array

# Attoseconds in each of numpy's time units, finest first: every instant is an exact Python int.
TICKS = {"as": 1, "fs": 10**3, "ps": 10**6, "ns": 10**9, "us": 10**12, "ms": 10**15, "s": 10**18}
TICKS |= {"m": 60 * 10**18, "h": 3600 * 10**18, "D": 86_400 * 10**18, "W": 604_800 * 10**18}
NAT = np.iinfo(np.int64).min

# Day and month cannot be confused if the year comes first, or the month is named.
_YEAR_FIRST = r"([a-z]+\W+)?\d{4}([-/]\d\d?$|[-/.]\d\d?[-/.]\d|\d{4}T)"
_FULL_YEAR = r"(?<![\d:+])(?<!\d\.)[12]\d{3}(?!\d)"
_MONTH_NAME = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_UNAMBIGUOUS = re.compile(rf"{_YEAR_FIRST}|(?=.*{_FULL_YEAR}).*{_MONTH_NAME}", re.IGNORECASE)
# An abbreviation such as CST names several zones, and pandas would drop it.
_ZONE_ABBREVIATION = re.compile(r"(:\d\d|[AP]M) ?(?!UTC|GMT|[AP]M)[A-Z]{2}")
# pandas would reverse the sign of an offset that follows these words, as POSIX does.
_WORD_BEFORE_OFFSET = re.compile("(UTC|GMT)(?=[+-])")
_WHOLE_MONTH = re.compile(r"\d{4}[-/]\d\d?|[A-Za-z]+\W*\d{4}|\d{4}\W*[A-Za-z]+\.?")

# The step of a calendar, in seconds: from a day that lost an hour to a year that gained a day and
# an hour. That is less than a factor of 1000, so the step shows the unit.
_LEAST_STEP = 23 * 3600
_LARGEST_STEP = 366 * 86_400 + 3600
# As far from 1970 as nanoseconds reach: 285 years.
_MOST_SECONDS = 9 * 10**9


def read_text(values: list[Any], rows: Array, name: str) -> list[Any]:
    """Turn the cells of text into dates. ``rows`` are the values' numbers in their column."""
    dates: dict[str | bytes, Any] = {}
    for row, value in zip(rows, values, strict=True):
        if not isinstance(value, str | bytes) or value in dates:
            continue
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        try:
            dates[value] = _parse_date(text.strip())
        except (ValueError, OverflowError):
            raise ValueError(
                f"{name} holds strings, such as {text!r} in row {row}. Text is read only as a "
                "valid date with the year first or the month named, since day and month could "
                "otherwise be either, and with no zone but UTC or an offset. Convert other dates "
                "with pd.to_datetime(column, dayfirst=True) or its format=, numbers with "
                "pd.to_numeric(column), and categories with OneHotEncoder."
            ) from None
    return [dates[value] if isinstance(value, str | bytes) else value for value in values]


def _parse_date(text: str) -> Any:
    """Return a month, a day, or a time, which keeps its offset from UTC if it has one."""
    import pandas as pd

    if not _UNAMBIGUOUS.match(text) or _ZONE_ABBREVIATION.search(text):
        raise ValueError("The text has more than one meaning.")
    time = pd.Timestamp(_WORD_BEFORE_OFFSET.sub("", text))
    if isinstance(time.tzinfo, dt.timezone):
        return time
    if time.tzinfo is not None:  # "UTC" gives the machine's own zone, if that is in UTC
        return time.tz_convert(dt.timezone(time.utcoffset()))
    if ":" in text or time.hour or time.minute or time.second:
        return time.asm8
    return time.asm8.astype("M8[M]" if _WHOLE_MONTH.fullmatch(text) else "M8[D]")


def join_times(values: list[Any], name: str) -> Array:
    """Return dates, or durations, in the finest of their units that holds them all.

    Aware dates come in UTC. numpy would take the finest unit even where that wraps round, as
    nanoseconds do in 2262.
    """
    cells = [_as_numpy_time(value) for value in values]
    dtypes = {cell.dtype for cell in cells}
    given = {np.datetime_data(dtype)[0] for dtype in dtypes}
    if len(dtypes) == 1 or given <= {"Y", "M"}:
        return np.array(cells, np.result_type(*dtypes))
    if cells[0].dtype.kind == "m" and not given <= TICKS.keys():
        raise ValueError(
            f"{name} mixes durations of a fixed length with some in months, in years or without a "
            "unit. Give them all in days or a finer unit."
        )

    finest = min(TICKS.get(unit, TICKS["D"]) for unit in given)
    for unit in (unit for unit in TICKS if TICKS[unit] >= finest):
        with suppress(OverflowError):
            joined = np.array(cells, f"{cells[0].dtype.kind}8[{unit}]")
            if all(new.astype(old.dtype) == old for new, old in zip(joined, cells, strict=True)):
                return joined
    raise too_fine_and_far(name)


def _as_numpy_time(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value
    if hasattr(value, "asm8"):  # pandas' own scalars, which may carry nanoseconds
        return value.asm8
    if isinstance(value, dt.timedelta):
        import pandas as pd

        return pd.Timedelta(value).as_unit("us").asm8  # numpy would let a long one wrap round
    if getattr(value, "tzinfo", None) is None:
        return np.datetime64(value)
    return np.datetime64(value.replace(tzinfo=None)) - np.timedelta64(value.utcoffset())


def in_unit(times: Array, unit: str) -> Array | None:
    """Return the times in another unit, or None if that would round one or wrap it round."""
    try:
        converted = times.astype(f"{times.dtype.kind}8[{unit}]")
        restored = converted.astype(times.dtype)
    except OverflowError:
        return None
    return converted if np.array_equal(restored, times, equal_nan=True) else None


def too_fine_and_far(name: str) -> ValueError:
    return ValueError(
        f"No one unit holds all the times in {name} exactly: nanoseconds, for one, reach only from "
        '1678 to 2262. Round them to a coarser unit, as Timestamp.round("us") does.'
    )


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


def epoch_dates(numbers: Array, unit: str) -> Array:
    """Return numbers that count this unit since 1970 as dates in microseconds."""
    per_second = TICKS["s"] // TICKS[unit]
    if np.any(np.abs(numbers / per_second) > 1000 * _MOST_SECONDS):
        raise ValueError(
            f"The model was fitted on times in {unit} since 1970, and X holds a number too large "
            "to be one. Give X in that unit."
        )
    seconds, rest = np.divmod(numbers, per_second)
    microseconds = np.round(rest * (1e6 / per_second)).astype(np.int64)
    return (seconds.astype(np.int64) * 10**6 + microseconds).view("M8[us]")


def epoch_numbers(times: Array, unit: str | None, dtype: str) -> Array:
    """Undo ``epoch_dates``. What 64-bit integers cannot hold comes as floats."""
    tick = TICKS[unit or "s"]
    counts = [time * TICKS["us"] // tick for time in times.view(np.int64).tolist()]
    fits = max(map(abs, counts), default=0) < 2**63
    return np.array(counts, dtype if fits else float)
