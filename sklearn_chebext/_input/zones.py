"""Time zones and local clocks, kept as plain values that outlive any library.

A clock is a zone's name, a fixed offset from UTC in seconds, or a table of changes. The table has
two rows: seconds since 1970, and the offset from each of them on. The first offset also holds for
all earlier times.
"""

import datetime as dt
import re
from bisect import bisect_left
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.arrays import Array

Zone = str | int | None
Clock = Zone | Array

HOUR = 3600
_DAY = 24 * HOUR
# Summer time moves a clock by an hour, and on Lord Howe Island by half of one.
_CHANGES = (HOUR, HOUR // 2)
# No country changes its clocks twice within this many seconds.
_LEAST_BETWEEN_CHANGES = 21 * _DAY
# A zone's rules are copied this far beyond the samples.
_COPIED_SECONDS = 10 * 366 * _DAY
# Of the zones that change their clocks, New Zealand's is furthest ahead, by up to 13.75 hours.
_LARGEST_OFFSET = 14 * HOUR
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "Z")
# The years that nanoseconds can count to, with a margin.
_NEAR_YEARS = np.array(["1680", "2260"], "M8[Y]")


def plain_zone(zone: Any) -> Zone:
    """Return a zone's name, or else its offset in seconds."""
    if isinstance(zone, str) and zone[:1] in "+-":
        zone = dt.datetime.strptime(zone.ljust(5, "0"), "%z").tzinfo
    if zone is None or isinstance(zone, str):
        return zone
    # zoneinfo and pytz print a zone's name, and dateutil a path that ends with it.
    name = re.fullmatch(r"(?:tzfile.*zoneinfo/)?([\w/+-]+)(?:'\))?", str(zone))
    if name and zone.utcoffset(None) is None:
        return name[1]
    return int(zone.utcoffset(dt.datetime(2025, 1, 1)).total_seconds())


def zone_of(zone: Zone) -> dt.tzinfo:
    """Undo ``plain_zone``. UTC and fixed offsets need no database."""
    if not isinstance(zone, str):
        return dt.timezone(dt.timedelta(seconds=zone or 0))
    if zone in _UTC_NAMES:
        return dt.UTC
    try:
        return ZoneInfo(zone)
    except ZoneInfoNotFoundError:
        raise ValueError(
            f"The time zone {zone!r} is not known on this machine. Run pip install tzdata, or "
            "convert the dates to UTC."
        ) from None


def aware_index(utc: Array, zone: Zone) -> Any:
    """Return times as a pandas index in a zone."""
    import pandas as pd

    # A name gets pandas' own type of zone, with which pandas 2 can crash in far years.
    years = utc.astype("M8[Y]")
    is_far = np.any((years < _NEAR_YEARS[0]) | (years > _NEAR_YEARS[1]))
    own_zone = zone if isinstance(zone, str) and not is_far else zone_of(zone)
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(own_zone)


def aware_times(utc: Array, zone: Zone) -> Array:
    """Return times as an array of pandas timestamps in a zone."""
    return aware_index(utc, zone).to_numpy(object)


def native_times(utc: Array, zone: Zone, library: Any) -> Any:
    """Return times as a column of polars or Arrow, in a zone if there is one."""
    column = nw.new_series("", utc, backend=library)
    if zone is None:
        return column.to_native()
    if not isinstance(zone, str):
        has_offset = zone != 0 and library != "polars"  # polars has no fixed offsets
        zone = str(zone_of(zone)).removeprefix("UTC") if has_offset else "UTC"
    # A cast to a zone takes the times to be in UTC, as they are.
    unit: Any = np.datetime_data(utc.dtype)[0]
    return column.cast(nw.Datetime(unit, zone)).to_native()


def utc_offsets(seconds: Array, clock: Clock) -> Array:
    """Return a clock's offset from UTC, in seconds, at these seconds since 1970."""
    if isinstance(clock, np.ndarray):
        starts, offsets = clock
        return offsets[np.searchsorted(starts[1:], seconds, side="right")]
    if not isinstance(clock, str):
        return np.full(len(seconds), clock or 0)
    import pandas as pd

    utc = pd.DatetimeIndex(seconds.astype(np.int64).view("M8[s]"), tz="UTC")
    return utc.tz_convert(zone_of(clock)).tz_localize(None).asi8 - utc.asi8


def wall_clock(utc: Array, clock: Clock) -> Array:
    """Return the times that a clock shows, in microseconds."""
    return utc.astype("M8[us]") + utc_offsets(epoch_seconds(utc), clock).astype("m8[s]")


def to_utc(times: Array, clock: Clock) -> Array:
    """Undo ``wall_clock``. A time that repeats is the first, and one that is skipped moves on."""
    if isinstance(clock, str):
        import pandas as pd

        is_summer = np.ones(len(times), bool)
        hour = dt.timedelta(hours=1)
        aware = pd.DatetimeIndex(times).tz_localize(zone_of(clock), is_summer, nonexistent=hour)
        return aware.tz_convert(None).to_numpy()
    if isinstance(clock, np.ndarray):  # list the changes by the clock's own times
        starts, offsets = clock
        clock = np.array([starts + offsets, offsets])
    return times - utc_offsets(epoch_seconds(times), clock).astype("m8[s]")


def epoch_seconds(times: Array) -> Array:
    return times.astype("M8[s]").view(np.int64)


def clock_from_stamps(utc: Array, zones: list[dt.tzinfo]) -> Array | None:
    """Return the clock that stamped each time with a fixed offset, as text has them."""
    offsets = [zone.utcoffset(None) for zone in zones]
    if None in offsets or len(set(offsets)) == 1:
        return None
    return _clock_from_offsets(epoch_seconds(utc), np.array(offsets, "m8[s]").view(np.int64))


def _clock_from_offsets(seconds: Array, offsets: Array) -> Array | None:
    """Return the clock that had these offsets, or None if they do not change as one clock's do."""
    order = np.argsort(seconds, kind="stable")
    seconds = seconds[order]
    offsets = offsets[order]
    changes = np.flatnonzero(np.diff(offsets)) + 1
    if not changes.size or np.ptp(offsets) not in _CHANGES:
        return None
    if np.any(np.diff(seconds[changes]) < _LEAST_BETWEEN_CHANGES):
        return None
    firsts = np.append(0, changes)
    return np.array([seconds[firsts], offsets[firsts]], np.int64)


def clock_from_zone(zone: dt.tzinfo, first: int, last: int) -> Array | None:
    """Copy a zone's changes around the samples from ``first`` to ``last``, if it has any."""

    def offset_at(second: int) -> Any:
        return (_EPOCH + dt.timedelta(seconds=second)).astimezone(zone).utcoffset()

    def has_changed(second: int) -> bool:
        return offset_at(second) != offset_at(starts[-1])

    starts = [first - _COPIED_SECONDS]
    for before in range(starts[0], last + _COPIED_SECONDS, _LEAST_BETWEEN_CHANGES):
        seconds = range(before, before + _LEAST_BETWEEN_CHANGES + 1)
        if has_changed(seconds[-1]):
            starts.append(before + bisect_left(seconds, True, key=has_changed))
    offsets = [offset_at(start).total_seconds() for start in starts]
    return np.array([starts, offsets], np.int64) if len(starts) > 1 else None


def guess_clocks(seconds: Array) -> list[Array]:
    """Return clocks on which these sorted times all fall at midnight, if that takes a change.

    The times show when the clock changed, but not which date it had. So the likeliest clock is
    followed by those a day behind and a day ahead of it.
    """
    # Each offset is first counted from that of the last time, within half a day of it.
    relative = (seconds[-1] - seconds + _DAY // 2) % _DAY - _DAY // 2
    clock = _clock_from_offsets(seconds, relative)
    if clock is None:
        return []
    # Then add the offset that puts the last time at midnight, and is at most the largest in use.
    last_offset = _LARGEST_OFFSET - (_LARGEST_OFFSET + seconds[-1]) % _DAY
    starts, offsets = clock
    return [np.array([starts, offsets + last_offset + days * _DAY]) for days in (0, -1, 1)]
