"""Read the dates that can be read in only one way: the year comes first, or the month is named.

Months and weekdays are in English, whatever the locale.
"""

import datetime as dt
import re
from typing import Any

import numpy as np

from .instants import OffsetTime, too_fine_and_far

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTHS = {
    spelling: number
    for number, month in enumerate(_MONTH_NAMES, start=1)
    for spelling in (month, month[:3])
} | {"sept": 9}
MONTH_NAME = "|".join(_MONTHS)

_YEAR = r"(?P<year>\d{4})"
_MONTH = rf"(?P<month>{MONTH_NAME})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_GAP = r"(?:[-/.,]? *)"
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? +)?"
_CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_PACKED_CLOCK = r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?"
_ZONE = r"(?P<zone> ?(?:Z|UTC|GMT)| ?(?:UTC|GMT)?(?P<offset>[+-]\d\d(?::?\d\d)?))?"
# After a comma, a lone number is more likely the next cell of a row than an hour.
_TIME = rf"(?:(?:T| +|:|,? at |, +(?=\d+(?::| ?[ap]))){_CLOCK}{_ZONE})?"
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"{_WEEKDAY}{_YEAR}(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?){_TIME}",
        rf"{_YEAR}[-/](?P<month>\d\d)",  # with a point, it is a number
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)T{_PACKED_CLOCK}{_ZONE}",
        rf"{_WEEKDAY}{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_MONTH}{_GAP}{_DAY}(?:[-/.,] *| +){_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_MONTH} +{_DAY} {_CLOCK}{_ZONE} {_YEAR}",  # as C's ctime writes
        rf"{_YEAR}{_GAP}{_MONTH}(?:{_GAP}{_DAY}{_TIME})?",
        rf"{_MONTH}{_GAP}{_YEAR}",
    )
]


def date_fields(text: str) -> dict[str, Any] | None:
    """Split a date into its fields, or return None if it has none of the known forms."""
    for form in _FORMS:
        if match := form.fullmatch(text):
            return match.groupdict()
    return None


def to_date(fields: dict[str, Any], text: str, name: str) -> np.datetime64 | OffsetTime:
    """Return the date in the unit of its last field, or with an offset in microseconds at most."""
    try:
        local = np.datetime64(_to_microseconds(fields))
        zone = _zone(fields["offset"]) if fields.get("zone") else None
    except ValueError:
        raise ValueError(f"{name} holds {text!r}, which is no valid date. Correct it.") from None
    time = local if zone is None else local - np.timedelta64(zone.utcoffset(None))
    fraction = fields.get("fraction") or ""
    extra_digits = fraction[6:]  # those past the microseconds
    if extra_digits:
        time = _with_nanoseconds(time, int(extra_digits.ljust(3, "0")), name)
    return time if zone is None else OffsetTime(time, zone)


def _to_microseconds(fields: dict[str, Any]) -> str:
    """Write the local time in ISO 8601, without any digits past the microseconds."""
    month = fields["month"]
    text = f"{fields['year']}-{_MONTHS.get(month.lower()) or int(month):02}"
    if not fields.get("day"):
        return text
    text += f"-{fields['day']:0>2}"
    if not fields["hour"]:
        return text
    hour = int(fields["hour"])
    if half := fields.get("half"):
        if hour > 12:
            raise ValueError("The hour is past 12.")
        hour = hour % 12 + (12 if half in "pP" else 0)
    text += f"T{hour:02}"
    if fields["minute"]:
        text += f":{fields['minute']}"
    if fields["second"]:
        text += f":{fields['second']}"
    if fields.get("fraction"):
        text += f".{fields['fraction'][:6]}"
    return text


def _zone(offset: str | None) -> dt.timezone:
    if offset is None:
        return dt.UTC
    minutes = int(offset[3:].lstrip(":") or 0)
    if minutes > 59:
        raise ValueError("The offset's minutes are past 59.")
    lead = dt.timedelta(hours=int(offset[1:3]), minutes=minutes)
    return dt.timezone(-lead if offset[0] == "-" else lead)


def _with_nanoseconds(time: np.datetime64, nanoseconds: int, name: str) -> np.datetime64:
    """Add nanoseconds to a time whose unit is microseconds."""
    count = int(time.astype(np.int64)) * 1000 + nanoseconds
    if abs(count) < 2**63:
        return np.datetime64(count, "ns")
    if nanoseconds:
        raise too_fine_and_far(name)
    return time
