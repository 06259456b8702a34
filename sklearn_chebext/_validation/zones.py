"""Time zones, kept as plain names or offsets."""

import datetime as dt
import sys
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from .._arrays import Array
from .columns import AWARE, Column

_NEAR_YEARS = np.array(["1680", "2260"], "M8[Y]")


def plain_zone(zone: Any) -> str | int | None:
    """Return a zone's name, or else its offset in seconds: both outlive any library."""
    if isinstance(zone, str) and zone[:1] in "+-":
        zone = dt.datetime.strptime(zone.ljust(5, "0"), "%z").tzinfo
    if zone is None or isinstance(zone, str):
        return zone
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if file := getattr(zone, "_filename", None):  # dateutil keeps a zone's name only in this
        parts = Path(file).parts
        name = next(
            (tail for k in range(len(parts)) if (tail := "/".join(parts[k:])) in _known_zones()),
            None,
        )
    offset = zone.utcoffset(None)
    return int(offset.total_seconds()) if offset is not None else name or 0


@cache
def _known_zones() -> set[str]:
    return available_timezones()


def zone_of(zone: str | int | None) -> dt.tzinfo:
    return ZoneInfo(zone) if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone or 0))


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


def wall_clock(column: Column, zone: str | int | None) -> Array:
    times = column.as_numpy().astype("M8[us]")
    if column.kind != AWARE:
        return times
    local = (time.replace(tzinfo=dt.UTC).astimezone(zone_of(zone)) for time in times.tolist())
    return np.array([time.replace(tzinfo=None) for time in local], "M8[us]")


def to_utc(times: Array, zone: str | int | None) -> Array:
    utc = (time.replace(tzinfo=zone_of(zone)).astimezone(dt.UTC) for time in times.tolist())
    return np.array([time.replace(tzinfo=None) for time in utc], "M8[us]")


def utc_offsets(seconds: Array, zone: str | int | None) -> Array:
    """Return the local clock's lead, in seconds, at these seconds since 1970."""

    def at(instants: Array) -> Array:
        utc = Column(instants.astype(np.int64), AWARE, "s")
        return (wall_clock(utc, zone) - utc.as_numpy()) / np.timedelta64(1, "s")

    # Only on a day whose ends differ must each time be looked up.
    days, place = np.unique(seconds // 86_400, return_inverse=True)
    offsets, at_end = (at(86_400 * (days + k))[place] for k in (0, 1))
    if (changes := offsets != at_end).any():
        offsets[changes] = at(seconds[changes])
    return offsets
