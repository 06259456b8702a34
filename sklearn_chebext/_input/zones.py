"""Time zones and local clocks, kept as plain values that outlive any library.

A clock is a zone's name, a fixed offset from UTC in seconds, or a table of changes. The table has
two rows: seconds since 1970, and the offset from each of them on. The first offset also holds for
all earlier times.
"""

import datetime as dt
import re
from bisect import bisect_left
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.arrays import Array

Zone = str | int | None
Clock = Zone | Array

# An hour in seconds, and a year in days.
HOUR = 3600
YEAR = 365.25
# No country changes its clocks twice within this many seconds.
_LEAST_BETWEEN_CHANGES = 21 * 24 * HOUR
# A zone's rules are copied this far beyond the samples.
_COPIED_SECONDS = 3660 * 24 * HOUR


@lru_cache
def fixed_zone(offset: str) -> dt.tzinfo:
    """Read an offset from UTC, such as "+05:30" or "Z"."""
    import pandas as pd

    return pd.Timestamp(f"2000-01-01 00:00{offset}").tzinfo


def fixed_offsets(zones: Array) -> Array:
    """Return each zone's offset from UTC, or NaT if it has none that is fixed."""
    return np.array([zone and zone.utcoffset(None) for zone in zones], "m8[s]")


def plain_zone(zone: Any) -> Zone:
    """Return a zone's name, or else its offset in seconds."""
    if isinstance(zone, str) and zone[0] in "+-Z":
        zone = fixed_zone(zone)
    if not isinstance(zone, dt.tzinfo):
        return zone
    # zoneinfo and pytz print a zone's name, and dateutil a path that ends with it.
    name = re.fullmatch(r"(?:tzfile.*zoneinfo/)?([\w/+-]+)(?:'\))?", str(zone))
    if name and zone.utcoffset(None) is None:
        return name[1]
    return _offset_at(1_735_689_600, zone)  # on 1 January 2025


def _offset_at(second: int, zone: dt.tzinfo) -> int:
    offset: Any = dt.datetime.fromtimestamp(second, zone).utcoffset()
    return int(offset.total_seconds())


def zone_of(zone: Zone) -> dt.tzinfo:
    """Undo ``plain_zone``. UTC and fixed offsets need no database."""
    if not isinstance(zone, str):
        return dt.timezone(dt.timedelta(seconds=zone or 0))
    try:
        return dt.UTC if zone.removeprefix("Etc/") in ("UTC", "GMT", "Z") else ZoneInfo(zone)
    except ZoneInfoNotFoundError:
        raise ValueError(
            f"The time zone {zone!r} is not known on this machine. Run pip install tzdata, or "
            "convert the dates to UTC."
        ) from None


def aware_index(utc: Array, zone: Zone) -> Any:
    """Return times as a pandas index in a zone."""
    import pandas as pd

    # A name gets pandas' own type of zone, with which pandas 2 can crash beyond 1970 ± 290 years.
    index = pd.DatetimeIndex(utc, tz="UTC")
    is_far = np.any(np.abs(index.year - 1970) > 290)
    return index.tz_convert(zone if isinstance(zone, str) and not is_far else zone_of(zone))


def native_times(utc: Array, zone: Zone, library: Any) -> Any:
    """Return times as a column of polars or Arrow, in a zone if there is one."""
    column = nw.new_series("", utc, backend=library)
    if isinstance(zone, int):  # polars has no fixed offsets
        offset = str(zone_of(zone)).removeprefix("UTC")
        zone = offset if offset and library != "polars" else "UTC"
    if zone:  # a cast to a zone takes the times to be in UTC, as they are
        unit: Any = np.datetime_data(utc.dtype)[0]
        column = column.cast(nw.Datetime(unit, zone))
    return column.to_native()


def utc_offsets(seconds: Array, clock: Clock) -> Array:
    """Return a clock's offset from UTC, in seconds, at these seconds since 1970."""
    if isinstance(clock, np.ndarray):
        starts, offsets = clock
        return offsets[np.searchsorted(starts[1:], seconds, side="right")]
    if not isinstance(clock, str):
        return np.full(len(seconds), clock or 0)
    import pandas as pd

    utc = pd.DatetimeIndex(seconds.astype("M8[s]"), tz="UTC")
    return utc.tz_convert(zone_of(clock)).tz_localize(None).asi8 - utc.asi8


def wall_clock(utc: Array, clock: Clock) -> Array:
    """Return the times that a clock shows, in microseconds."""
    return utc.astype("M8[us]") + utc_offsets(epoch_seconds(utc), clock).astype("m8[s]")


def to_utc(times: Array, clock: Clock) -> Array:
    """Undo ``wall_clock``. A time that repeats is the first, and one that is skipped moves on."""
    # A change is over once the clock shows its instant plus the larger of the two offsets.
    seconds = epoch_seconds(times)
    day = 24 * HOUR
    larger = np.maximum(utc_offsets(seconds - day, clock), utc_offsets(seconds + day, clock))
    return times - utc_offsets(seconds - larger, clock).astype("m8[s]")


def epoch_seconds(times: Array) -> Array:
    return times.astype("M8[s]").view(np.int64)


def clock_from_offsets(seconds: Array, offsets: Array) -> Array | None:
    """Return the clock that had these offsets, or None if they do not change as one clock's do."""
    # Summer time moves a clock by an hour, and on Lord Howe Island by half of one.
    if np.ptp(offsets) not in (HOUR, HOUR // 2):
        return None
    samples = np.array([seconds, offsets])[:, np.argsort(seconds)]
    clock = samples[:, np.diff(samples[1], prepend=np.inf) != 0]
    return None if np.any(np.diff(clock[0, 1:]) < _LEAST_BETWEEN_CHANGES) else clock


def clock_from_zone(zone: dt.tzinfo, first: int, last: int) -> Array | None:
    """Copy a zone's changes around the samples from ``first`` to ``last``, if it has any."""

    def has_changed(second: int) -> bool:
        return _offset_at(second, zone) != _offset_at(starts[-1], zone)

    starts = [first - _COPIED_SECONDS]
    for before in range(starts[0], last + _COPIED_SECONDS, _LEAST_BETWEEN_CHANGES):
        seconds = range(before, before + _LEAST_BETWEEN_CHANGES + 1)
        if has_changed(seconds[-1]):
            starts.append(before + bisect_left(seconds, True, key=has_changed))
    offsets = [_offset_at(start, zone) for start in starts]
    return np.array([starts, offsets]) if len(starts) > 1 else None


def guess_clocks(seconds: Array) -> list[Array]:
    """Return clocks on which these sorted times all fall at midnight, if that takes a change.

    The times show when the clock changed, but not which date it had. So the likeliest clock is
    followed by those a day behind and a day ahead of it.
    """
    # The last offset is at most New Zealand's, 14 hours. The others are within half a day of it.
    day = 24 * HOUR
    last = 14 * HOUR - (14 * HOUR + seconds[-1]) % day
    offsets = last + (seconds[-1] - seconds + day // 2) % day - day // 2
    clock = clock_from_offsets(seconds, offsets)
    return [] if clock is None else [clock + np.array([[0], [shift]]) for shift in (0, -day, day)]
