"""Time zones, kept as plain names or offsets."""

import datetime as dt
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from .._utils.arrays import Array
from .clocks import clock_from_zone, leads_at, leads_at_local, zone_lead
from .columns import AWARE, Column

# The years that nanoseconds can count to, with a margin.
_NEAR_YEARS = np.array(["1680", "2260"], "M8[Y]")
_UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "Z")
# Two zones are taken for one if they agree on every day of this year.
_SECONDS_OF_2025 = range(1_735_732_800, 1_767_225_600, 86_400)

# A zone's name, a fixed lead over UTC in seconds, or a table of changes.
Clock = str | int | Array | None


def plain_zone(zone: Any) -> str | int | None:
    """Return a zone's name, or else its offset in seconds: both outlive any library."""
    if isinstance(zone, str) and zone[:1] in "+-":
        zone = dt.datetime.strptime(zone.ljust(5, "0"), "%z").tzinfo
    if zone is None or isinstance(zone, str):
        return zone
    offset = zone.utcoffset(None)
    if offset is not None:
        return int(offset.total_seconds())
    return _name_of(zone) or zone_lead(zone, _SECONDS_OF_2025[0])


def _name_of(zone: Any) -> str | None:
    """Return the IANA name of a zone from zoneinfo, pytz or dateutil, if it can be found."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return name
    file = getattr(zone, "_filename", None)  # dateutil keeps a zone's name only in this
    if file:
        return _name_in_path(file) or _name_in_path(os.path.realpath(file))
    if type(zone).__name__ != "tzlocal":
        return None

    # This is the system's zone. Check its name, since the setting may have changed meanwhile.
    setting = os.environ.get("TZ", "").lstrip(":") or os.path.realpath("/etc/localtime")
    name = _name_in_path(setting)
    if name and all(zone_lead(zone, t) == zone_lead(zone_of(name), t) for t in _SECONDS_OF_2025):
        return name
    return None


def _name_in_path(path: str) -> str | None:
    """Return the longest end of a path that names a zone, such as Europe/Paris."""
    parts = Path(path).parts
    tails = ("/".join(parts[k:]) for k in range(len(parts)))
    return next((tail for tail in tails if tail in _known_zones()), None)


@cache
def _known_zones() -> set[str]:
    return available_timezones() - {"localtime"}  # which means another zone on another machine


def zone_of(zone: str | int | None) -> dt.tzinfo:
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


def zone_and_clock(column: Column) -> tuple[str | int | None, Array | None]:
    """Return the zone of sorted dates, and the changes of a clock that has no name.

    The zone of such a clock is its offset at the last date.
    """
    zone = plain_zone(column.zone)
    if not isinstance(zone, int):
        return zone, None
    seconds = _seconds(column.as_numpy()[[0, -1]])
    clock = column.clock
    if isinstance(column.zone, dt.tzinfo) and column.zone.utcoffset(None) is None:
        clock = clock_from_zone(column.zone, *seconds.tolist())
    if clock is None:
        return zone, None
    return int(leads_at(clock, seconds)[-1]), clock


def stamped_leads(column: Column) -> Array | int | None:
    """Return the offsets, in seconds, that dates were written with; None if they have a zone."""
    if column.clock is not None:
        return leads_at(column.clock, _seconds(column.as_numpy()))
    zone = plain_zone(column.zone)
    return zone if isinstance(zone, int) else None


def aware_times(utc: Array, zone: str | int | None) -> Array:
    """Return an array of time-zone-aware objects: pandas' if it is in use, else Python's."""
    times = np.empty(len(utc), object)
    if pandas := sys.modules.get("pandas"):
        # A name gets pandas' own type of zone, with which pandas 2 can crash in far years.
        years = utc.astype("M8[Y]")
        is_far = np.any((years < _NEAR_YEARS[0]) | (years > _NEAR_YEARS[1]))
        own_zone = zone if isinstance(zone, str) and not is_far else zone_of(zone)
        times[:] = list(pandas.DatetimeIndex(utc, tz="UTC").tz_convert(own_zone))
    else:
        naive = utc.astype("M8[us]").tolist()
        times[:] = [time.replace(tzinfo=dt.UTC).astimezone(zone_of(zone)) for time in naive]
    return times


def finest_aware_unit() -> str:
    """Return the finest unit of time that the objects of ``aware_times`` hold."""
    return "ns" if "pandas" in sys.modules else "us"


def wall_clock(column: Column, clock: Clock) -> Array:
    """Return the times that a clock shows. Naive dates are in UTC if there is a clock."""
    times = column.as_numpy().astype("M8[us]")
    if isinstance(clock, np.ndarray):
        return times + leads_at(clock, _seconds(times)).astype("m8[s]")
    if not isinstance(clock, str):
        return times + np.timedelta64(clock or 0, "s")
    zone = zone_of(clock)
    local = (time.replace(tzinfo=dt.UTC).astimezone(zone) for time in times.tolist())
    return np.array([time.replace(tzinfo=None) for time in local], "M8[us]")


def to_utc(times: Array, clock: Clock) -> Array:
    """Undo ``wall_clock``."""
    if isinstance(clock, np.ndarray):
        return times - leads_at_local(clock, _seconds(times)).astype("m8[s]")
    if not isinstance(clock, str):
        return times - np.timedelta64(clock or 0, "s")
    zone = zone_of(clock)
    utc = (time.replace(tzinfo=zone).astimezone(dt.UTC) for time in times.tolist())
    return np.array([time.replace(tzinfo=None) for time in utc], "M8[us]")


def utc_offsets(seconds: Array, clock: Clock) -> Array:
    """Return the local clock's lead, in seconds, at these seconds since 1970."""

    def look_up(instants: Array) -> Array:
        utc = Column(instants.astype(np.int64), AWARE, "s")
        return (wall_clock(utc, clock) - utc.as_numpy()) / np.timedelta64(1, "s")

    # A look-up is slow, so do it for each day's two ends, and for single times only if they differ.
    days, day_of_time = np.unique(seconds // 86_400, return_inverse=True)
    offsets = look_up(86_400 * days)[day_of_time]
    at_end = look_up(86_400 * (days + 1))[day_of_time]
    is_changing = offsets != at_end
    if is_changing.any():
        offsets[is_changing] = look_up(seconds[is_changing])
    return offsets


def _seconds(times: Array) -> Array:
    return times.astype("M8[s]").view(np.int64)
