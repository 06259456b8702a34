"""Read from simulated paths when a series first reaches a level."""

from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.messages import warn
from .._validation.columns import NUMBER
from .queries import Query
from .roster import Roster

# The number of paths from which a crossing is read: more is steadier, and slower.
CROSSING_PATHS = 2000


def crossing_times(query: Query, paths: Array, level: float, side: int, confidence: float) -> Array:
    """Return the median time and the ends of its range, from one series' paths (path, step)."""
    line, steps, (series,) = query
    # The level is approached from the side of the sample at which the paths start.
    end = [-1] if side > 0 else [0]
    start = line.with_calendar(series.targets, series.steps[end], series.y[:, end])[0, 0]
    has_reached = (paths - level) * np.sign(start - level) <= 0
    never = len(steps)
    first = np.where(has_reached.any(axis=1), has_reached.argmax(axis=1), never)

    chances = [0.5, (1 - confidence) / 2, (1 + confidence) / 2]
    places = np.quantile(first, chances, method="inverted_cdf").astype(int)
    times = line.plain_times(steps[np.minimum(places, never - 1)] - line.last_step)
    # The near end of the range is always a time: at most the last step that was looked at.
    is_missed = (places == never) & [True, False, True]
    times = _mark_missed(times, is_missed, side, line.grid.kind == NUMBER)
    # Looking back, the near end is the later one.
    return times if side > 0 else times[[0, 2, 1]]


def with_unknown_crossings(times: Array, roster: Roster, is_number: bool) -> Array:
    """Add the series that were not fitted. NaT also stands for "not reached", so warn."""
    if roster.is_fitted is None:
        return times
    warn(
        f"The crossing is unknown for {roster.name(np.flatnonzero(~roster.is_fitted))}, "
        f"which could not be fitted. There {'NaN' if is_number else 'NaT'} does not mean that "
        "the level is never reached."
    )
    if is_number:
        return roster.with_unfitted(times.astype(float), np.nan)
    return roster.with_unfitted(times, _not_a_time(times))


def _mark_missed(times: Array, is_missed: Array, side: int, is_number: bool) -> Array:
    if not is_missed.any():
        return times
    times = times.astype(float) if is_number else times.copy()
    times[is_missed] = side * np.inf if is_number else _not_a_time(times)
    return times


def _not_a_time(times: Array) -> Any:
    return np.datetime64("NaT", "s") if times.dtype == object else "NaT"
