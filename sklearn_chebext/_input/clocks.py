"""A local clock that has no zone's name, kept as a table of its changes.

Such a ``clock`` is an array of two rows: seconds since 1970, and the clock's lead over UTC, in
seconds, from each of them on. The first lead also holds for all earlier times.
"""

import datetime as dt

import numpy as np

from .._utils.arrays import Array

HOUR = 3600
_DAY = 24 * HOUR
# Summer time moves a clock by an hour, and on Lord Howe Island by half of one.
_CHANGES = (HOUR, HOUR // 2)
# No country changes its clocks twice within this many seconds.
_LEAST_BETWEEN_CHANGES = 21 * _DAY
# A zone's rules are copied this far beyond the samples.
_COPIED_SECONDS = 10 * 366 * _DAY
# Of the zones that change their clocks, New Zealand's is furthest ahead, by up to 13.75 hours.
_LARGEST_LEAD = 14 * HOUR


def leads_at(clock: Array, seconds: Array) -> Array:
    """Return the clock's lead at these seconds since 1970."""
    starts, leads = clock
    return leads[np.searchsorted(starts[1:], seconds, side="right")]


def leads_at_local(clock: Array, seconds: Array) -> Array:
    """Return the clock's lead at these times, given in seconds as the clock itself shows them."""
    starts, leads = clock
    return leads_at(np.array([starts + leads, leads]), seconds)


def clock_from_leads(seconds: Array, leads: Array) -> Array | None:
    """Return the clock that had these leads, or None if they do not change as one clock's do."""
    order = np.argsort(seconds, kind="stable")
    seconds = seconds[order]
    leads = leads[order]
    changes = np.flatnonzero(np.diff(leads)) + 1
    if not changes.size or np.ptp(leads) not in _CHANGES:
        return None
    if np.any(np.diff(seconds[changes]) < _LEAST_BETWEEN_CHANGES):
        return None
    firsts = np.append(0, changes)
    return np.array([seconds[firsts], leads[firsts]], np.int64)


def clock_from_offsets(utc: Array, zones: list[dt.tzinfo]) -> Array | None:
    """Return the clock that stamped each time with a fixed offset, as text has them."""
    offsets = [zone.utcoffset(None) for zone in zones]
    if None in offsets or len(set(offsets)) == 1:
        return None
    seconds = utc.astype("M8[s]").view(np.int64)
    return clock_from_leads(seconds, np.array(offsets, "m8[s]").view(np.int64))


def clock_from_zone(zone: dt.tzinfo, first: int, last: int) -> Array | None:
    """Copy a zone's changes around the samples from ``first`` to ``last``, if it has any."""
    starts = [first - _COPIED_SECONDS]
    leads = [zone_lead(zone, starts[0])]
    for before in range(starts[0], last + _COPIED_SECONDS, _LEAST_BETWEEN_CHANGES):
        after = before + _LEAST_BETWEEN_CHANGES
        if zone_lead(zone, after) == leads[-1]:
            continue
        # Bisect down to the second of the change.
        while after - before > 1:
            middle = (before + after) // 2
            if zone_lead(zone, middle) == leads[-1]:
                before = middle
            else:
                after = middle
        starts.append(after)
        leads.append(zone_lead(zone, after))
    return np.array([starts, leads], np.int64) if len(starts) > 1 else None


def zone_lead(zone: dt.tzinfo, second: int) -> int:
    """Return a zone's lead over UTC, in seconds, at this second since 1970."""
    utc = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=second)
    local = utc.astimezone(zone)
    return int((local.replace(tzinfo=dt.UTC) - utc).total_seconds())


def guess_clocks(seconds: Array) -> list[Array]:
    """Return clocks on which these sorted times all fall at midnight, if that takes a change.

    The times show when the clock changed, but not which date it had. So the likeliest clock is
    followed by those a day behind and a day ahead of it.
    """
    # Each lead is first counted from that of the last time, within half a day of it.
    relative = (seconds[-1] - seconds + _DAY // 2) % _DAY - _DAY // 2
    clock = clock_from_leads(seconds, relative)
    if clock is None:
        return []
    # Then add the lead that puts the last time at midnight, and is at most the largest in use.
    last_lead = _LARGEST_LEAD - (_LARGEST_LEAD + seconds[-1]) % _DAY
    starts, leads = clock
    return [np.array([starts, leads + last_lead + days * _DAY]) for days in (0, -1, 1)]
