"""Read dates from text and from objects, and change their unit exactly.

pandas is imported only when it is first needed, so that a fit of numbers does not wait for it.
"""

import datetime as dt
import re
from contextlib import suppress
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .zones import fixed_offsets, fixed_zone

# Attoseconds in each of numpy's time units, finest first: every instant is an exact Python int.
TICKS = {"as": 1, "fs": 10**3, "ps": 10**6, "ns": 10**9, "us": 10**12, "ms": 10**15, "s": 10**18}
TICKS |= {"m": 60 * 10**18, "h": 3600 * 10**18, "D": 86_400 * 10**18, "W": 604_800 * 10**18}

_UNAMBIGUOUS = re.compile(
    r"""
    (?! .* (?-i: (:\d\d|[AP]M) \ ? (?!UTC|GMT|[AP]M) [A-Z]{2} ))  # CST names several zones
    (
        ([a-z]+\W+)? \d{4} ([-/]\d\d?$ | [-/.]\d\d?[-/.]\d | \d{4}T)  # the year is first,
      | (?= .* (?<![\d:+]) (?<!\d\.) [12]\d{3} (?!\d))  # or is in full, beside a named month
        .* (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)
    )
    """,
    re.IGNORECASE | re.VERBOSE,
)
_ZONED = re.compile(
    r"""
    (?P<time> .*? (:\d\d | \d[T ]\d\d | [AP]M) [\d.,]* ) \ *
    (?=[ZUG+-]) (Z|UTC|GMT)? (?P<offset> [+-][\d:]+ )?
    (?P<rest> (\ [\w ,]*\d{4})? ) (\ \(.*\))?
    """,
    re.IGNORECASE | re.VERBOSE,
)
_WHOLE_MONTH = re.compile(r"\d{4}[-/]\d\d?|[A-Za-z]+\W*\d{4}|\d{4}\W*[A-Za-z]+\.?")


def read_text(cells: Array, rows: Array, name: str) -> tuple[Array, Array]:
    """Return the dates in UTC, and each one's zone or None. ``rows`` number the cells."""
    import pandas as pd

    places, distinct = pd.factorize(cells)
    texts = [cell.decode("latin-1") if isinstance(cell, bytes) else str(cell) for cell in distinct]
    local = list(map(str.strip, texts))
    zones = np.full(len(texts), None)
    stamps = []
    try:
        for k, text in enumerate(local):
            # Take off the zone, since pandas would read GMT+2 as two hours behind UTC.
            if parts := _ZONED.fullmatch(text):
                local[k] = parts["time"] + parts["rest"]
                zones[k] = fixed_zone(parts["offset"] or "Z")
            if not _UNAMBIGUOUS.match(text) or (stamp := pd.Timestamp(local[k])).tz:
                raise ValueError("The text has more than one meaning.")
            stamps.append(stamp.asm8)
    except (ValueError, TypeError, OverflowError):
        raise ValueError(
            f"{name} holds strings, such as {texts[k]!r} in row {rows[places == k][0]}. Text is "
            "read only as a valid date with the year first or the month named, since day and month "
            "could otherwise be either, and with no zone but UTC or an offset. Convert other dates "
            "with pd.to_datetime(column, dayfirst=True) or its format=, numbers with "
            "pd.to_numeric(column), and categories with OneHotEncoder."
        ) from None
    times = join_times(stamps, name)

    # Text stands for a whole month or day if it gives no more.
    if zones.any():
        times = times - fixed_offsets(zones)
    elif all(map(_WHOLE_MONTH.fullmatch, local)):
        times = times.astype("M8[M]")
    elif ":" not in "".join(local) and is_exact_in(times, "M8[D]"):
        times = times.astype("M8[D]")
    return times[places], zones[places]


def join_times(values: Any, name: str) -> Array:
    """Return dates, or durations, in the finest of their units. Aware dates come in UTC.

    Where that unit wraps round, as nanoseconds do in 2262, they come in microseconds.
    """
    cells = list(map(_as_numpy_time, values))
    dtypes = {cell.dtype for cell in cells}
    for dtype in dtypes:
        check_fixed_length(dtype, name)
    for unit in ("", "[us]"):
        with suppress(OverflowError):
            times = np.array(cells, f"{dtype.kind}8{unit}")
            pairs = zip(times, cells, strict=True)
            if len(dtypes) == 1 or all(new.astype(old.dtype) == old for new, old in pairs):
                return times
    raise ValueError(
        f"No one unit holds all the times in {name} exactly: nanoseconds, for one, reach only from "
        '1678 to 2262. Round them to a coarser unit, as Timestamp.round("us") does.'
    )


def check_fixed_length(dtype: np.dtype, name: str) -> None:
    if dtype.kind == "m" and np.datetime_data(dtype)[0] not in TICKS:
        raise ValueError(
            f"{name} holds durations in months, in years or without a unit, which have no fixed "
            "length. Give them all in days or a finer unit, or count them with .astype(int)."
        )


def _as_numpy_time(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value
    import pandas as pd

    if isinstance(value, dt.datetime):
        return pd.Timestamp(value).asm8
    if type(value) is dt.timedelta:  # numpy would let a long one wrap round
        value = pd.Timedelta(value).as_unit("us")
    return np.datetime64(value) if isinstance(value, dt.date) else value.asm8


def is_exact_in(times: Array, dtype: Any) -> bool:
    """Whether the times pass to another unit without being rounded or wrapping round."""
    with suppress(OverflowError):
        return np.array_equal(times.astype(dtype).astype(times.dtype), times, equal_nan=True)
    return False
