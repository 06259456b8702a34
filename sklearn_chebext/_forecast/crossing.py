"""Read from simulated paths when a series first reaches a level."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.heading import Doubts, Readings, find_heading
from .._utils.messages import warn
from .._validation.columns import NUMBER
from .model import FittedSeries
from .queries import Query
from .roster import Roster
from .timeline import Timeline

# The number of paths from which a crossing is read: more is steadier, and slower.
_MOST_PATHS = 2000
# A far look takes fewer, so that the paths of one series hold at most this many values.
_MOST_VALUES = 40_000_000


def find_crossing(
    query: Query,
    draw: Callable[..., Iterator[Array]],
    level: float,
    direction: int,
    side: int,
    confidence: float,
    limits: Any,
    doubts: Doubts,
) -> Array:
    """Return one series' median time and the ends of its range.

    ``draw`` yields blocks of paths, and ``side`` is 1 after the samples and -1 before.
    ``direction`` is 1 for up, -1 for down and 0 for either. If the samples speak against the
    answer, the series is added to ``doubts``.
    """
    line, steps, (series,) = query
    y = line.with_calendar(series.targets, series.steps, series.y)[0]
    end = -1 if side > 0 else 0
    edge = _grid_step(line, series.steps[end], steps[0] - side)
    last = np.array([[y[end]]])
    last = line.with_effects(series.targets, np.array([edge]), last, 0 * last)[0].item()
    start_side = -direction or np.sign(last - level)
    if direction:
        if start_side * (last - level) <= 0:
            return line.plain_times(np.full(3, edge - line.last_step))
        # A series that ends before the others may reach the level in the steps that it lacks.
        steps = np.arange(edge + side, steps[-1] + side, side)

    # Keep of each path only the place where it first reaches the level, or else its length.
    n_paths = min(_MOST_PATHS, _MOST_VALUES // len(steps))
    places = []
    for block in draw([Query(line, steps, [series])], n_paths=n_paths):
        has_reached = start_side * (block.reshape(-1, len(steps)) - level) <= 0
        places.append(np.where(has_reached.any(axis=1), has_reached.argmax(axis=1), len(steps)))
    times, is_missed = _first_times(line, steps, np.concatenate(places), side, confidence)

    # Compare the answer with where the samples are heading.
    if heading := find_heading(_readings(line, series, end), side):
        target = int(series.targets[0])
        if not direction and heading.has_passed(level, start_side):
            doubts.passed.append(target)
        distance = max(np.ceil(heading.distance_to(level, start_side)), 1)
        if is_missed and limits[0] <= level <= limits[1] and distance <= abs(steps[-1] - edge):
            by_line = np.array([edge + side * int(distance)])
            doubts.missed[target] = line.plain_times(by_line - line.last_step)[0]
    return times


def _readings(line: Timeline, series: FittedSeries, end: int) -> Readings:
    """Return the samples as they were fitted, with aligned jumps shifted to meet one ``end``."""
    y = series.y[0]
    if line.jumps is not None:
        jumps = line.jumps[np.searchsorted(line.targets, series.targets[0])]
        y = y - jumps.still_to_come(series.steps[[end]])
    return Readings(series.steps, y)


def _grid_step(line: Timeline, fitted_step: int, nearby: int) -> int:
    """Invert ``line.fitted_steps``, from a ``nearby`` step. Each pass corrects the UTC offset."""
    step = nearby
    for _ in range(2):
        step += fitted_step - line.fitted_steps(np.array([step]))[0]
    return int(step)


def _first_times(
    line: Timeline, steps: Array, first: Array, side: int, confidence: float
) -> tuple[Array, bool]:
    """Read the three times off each path's ``first`` place. Also say if the median is never."""
    never = len(steps)
    chances = [0.5, (1 - confidence) / 2, (1 + confidence) / 2]
    places = np.quantile(first, chances, method="inverted_cdf").astype(int)
    times = line.plain_times(steps[np.minimum(places, never - 1)] - line.last_step)
    # The near end of the range is always a time: at most the last step that was looked at.
    is_missed = (places == never) & [True, False, True]
    times = _mark_missed(times, is_missed, side, line.grid.kind == NUMBER)
    # Looking back, the near end is the later one.
    ordered = times if side > 0 else times[[0, 2, 1]]
    return ordered, bool(is_missed[0])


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
        # A float would round a large integer, perhaps into its range.
        is_exact = np.all(times.astype(float).astype(object) == times.astype(object))
        return roster.with_unfitted(times.astype(float if is_exact else object), np.nan)
    return roster.with_unfitted(times, _not_a_time(times))


def _mark_missed(times: Array, is_missed: Array, side: int, is_number: bool) -> Array:
    if not is_missed.any():
        return times
    times = times.astype(float) if is_number else times.copy()
    times[is_missed] = side * np.inf if is_number else _not_a_time(times)
    return times


def _not_a_time(times: Array) -> Any:
    return np.datetime64("NaT", "s") if times.dtype == object else "NaT"
