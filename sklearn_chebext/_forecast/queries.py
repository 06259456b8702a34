"""Predict fitted series at steps of their timelines: distributions, whole paths and crossings."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._input.columns import NUMBER
from .._utils.arrays import Array
from .._utils.heading import Readings, distance_by_line, is_past
from .._utils.messages import ExtrapolationWarning, warn
from .model import FittedSeries
from .paths import PathErrors, PathStart
from .roster import SeriesIndex
from .settings import MAX_STEPS
from .spread import with_skew
from .timeline import Timeline

# Paths are drawn in blocks of about this many values, which bounds the working memory.
_BLOCK_VALUES = 1_000_000

# The number of paths from which a crossing is read: more is steadier, and slower.
_MOST_PATHS = 2000
# A far look takes fewer, so that the paths of one series hold at most this many values.
_MOST_VALUES = 40_000_000


class Query(NamedTuple):
    """Steps of one timeline, and the series to predict at them."""

    line: Timeline
    steps: Array
    batches: list[FittedSeries]


def predict_each(queries: list[Query], horizon: int, warns: bool = True) -> list[Array]:
    """Return each query's ``StepForecasts`` as one array, (field, series, step)."""
    _check_reach(queries, horizon if warns else MAX_STEPS)
    return [line.predict(steps, batches, horizon) for line, steps, batches in queries]


def predict_together(queries: list[Query], horizon: int, warns: bool = True) -> Array:
    """Like ``predict_each``, with the series joined. All queries must have as many steps."""
    return np.concatenate(predict_each(queries, horizon, warns), axis=1)


def _check_reach(queries: list[Query], horizon: int) -> None:
    # A missing time has the step NaN, which fmax passes over.
    beyond = max(
        np.fmax.reduce(np.maximum(steps - line.last_step, -steps), initial=0)
        for line, steps, _ in queries
    )
    if beyond > MAX_STEPS:
        raise ValueError(f"X is {beyond:g} steps from the data; the limit is {MAX_STEPS}.")
    if beyond > horizon:
        warn(
            f"Some times are up to {beyond:g} steps from the data, past horizon="
            f"{horizon}. Fit with a longer horizon to backtest them.",
            ExtrapolationWarning,
        )


def draw_paths(
    queries: list[Query],
    found: Array,
    all_batches: list[FittedSeries],
    side: int,
    n_paths: int,
    rng: Any,
    other_share: float,
) -> Iterator[Array]:
    """Yield blocks (series, path, step) about what was ``found``. ``side`` is -1 for the past.

    Any lower reading of the samples, and any higher one, each gets ``other_share`` of the paths.
    """
    value, scale, freedom, skew, down, up = found
    starts = {}
    for line, steps, batches in queries:
        label = str(line.plain_times(steps[:2] - line.last_step))
        for batch in batches:
            starts.update(dict.fromkeys(batch.targets.tolist(), PathStart(label, steps[0])))

    # Backtest the series in the batches in which they were fitted, which is quickest.
    targets = np.array(list(starts))
    wanted = []
    for batch in all_batches:
        rows = np.flatnonzero(np.isin(batch.targets, targets))
        if rows.size:
            wanted.append(batch.select(rows))
    errors = PathErrors(wanted, starts, scale, freedom, side)

    size = max(_BLOCK_VALUES // (len(value) * errors.draws_a_path), 1)
    for done in range(0, n_paths, size):
        drawn = errors.draw(min(size, n_paths - done), rng)
        paths = value[:, None] + scale[:, None] * with_skew(drawn, skew[:, None])
        if other_share and (down.any() or up.any()):
            lot = rng.uniform(size=(*paths.shape[:2], 1))
            paths += down[:, None] * (lot < other_share) + up[:, None] * (lot > 1 - other_share)
        yield paths


def find_crossing(
    query: Query,
    draw: Callable[..., Iterator[Array]],
    level: float,
    direction: int,
    side: int,
    confidence: float,
    limits: Any,
) -> Array:
    """Return one series' median time and the ends of its range.

    ``draw`` yields blocks of paths, and ``side`` is 1 after the samples and -1 before.
    ``direction`` is 1 for up, -1 for down and 0 for either.
    """
    line, steps, (series,) = query
    y = line.with_calendar(series.targets, series.steps, series.y)[0]
    end = -1 if side > 0 else 0
    edge = _grid_step(line, series.steps[end], steps[0] - side)
    last = np.array([[y[end]]])
    last = line.with_effects(series.targets, np.array([edge]), last, 0 * last)[0].item()
    start_side = -direction or np.sign(last - level)
    at_edge = line.plain_times(np.full(3, edge - line.last_step))
    if direction:
        # A series that ends before the others may reach the level in the steps that it lacks.
        steps = np.arange(edge + side, steps[-1] + side, side)

    # Beside the guess's reading of the samples, take any toward the level and away from it.
    shifts = line.shifts(series.targets, 1.0 * line.fitted_steps(steps[-1:]))[:, 0, 0]
    toward, away = shifts[:: 1 if start_side > 0 else -1]
    is_there = start_side * (last + np.array([0, toward, away]) - level) <= 0
    if direction and is_there.all():
        return at_edge

    # Keep of each path only the place where it first reaches the level, or else its length.
    never = len(steps)
    firsts: list[list[Array]] = [[], [], []]
    for block in draw(
        [Query(line, steps, [series])], n_paths=min(_MOST_PATHS, _MOST_VALUES // never)
    ):
        for first, shift in zip(firsts, (0, toward, away), strict=True):
            has_reached = start_side * (block.reshape(-1, never) - (level - shift)) <= 0
            first.append(np.where(has_reached.any(axis=1), has_reached.argmax(axis=1), never))
    chances = [0.5, (1 - confidence) / 2, (1 + confidence) / 2]
    pairs = zip(firsts, chances, strict=True)
    places = np.array([np.quantile(np.concatenate(f), p, method="inverted_cdf") for f, p in pairs])
    if direction:
        places[is_there] = -1

    # If the guess never gets there, the samples may have done so already, or be on their way.
    if places[0] == never:
        readings = _readings(line, series, end)
        if not direction and is_past(readings, y, side, level, start_side):
            return at_edge
        distance = max(np.ceil(distance_by_line(readings, side, level, start_side)), 1)
        place = max(distance - abs(steps[0] - edge), 0)
        if place < never and limits[0] <= level <= limits[1]:
            places[:2] = place, min(places[1], place)
    return _as_times(line, np.append(steps, edge), places.astype(int), side)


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


def _as_times(line: Timeline, steps: Array, places: Array, side: int) -> Array:
    """Turn the places of the guess and of the near and far end into times. The edge comes last."""
    never = len(steps) - 1
    times = line.plain_times(steps[np.minimum(places, never - 1)] - line.last_step)
    # The near end of the range is always a time: at most the last step that was looked at.
    is_missed = (places == never) & [True, False, True]
    times = _mark_missed(times, is_missed, side, line.grid.kind == NUMBER)
    # Looking back, the near end is the later one.
    return times if side > 0 else times[[0, 2, 1]]


def with_unknown_crossings(times: Array, index: SeriesIndex, is_number: bool) -> Array:
    """Add the series that were not fitted. NaT also stands for "not reached", so warn."""
    if index.is_fitted is None:
        return times
    warn(
        f"The crossing is unknown for {index.name(np.flatnonzero(~index.is_fitted))}, "
        f"which could not be fitted. There {'NaN' if is_number else 'NaT'} does not mean that "
        "the level is never reached."
    )
    if is_number:
        # A float would round a large integer, perhaps into its range.
        is_exact = np.all(times.astype(float).astype(object) == times.astype(object))
        return index.with_unfitted(times.astype(float if is_exact else object), np.nan)
    return index.with_unfitted(times, _not_a_time(times))


def _mark_missed(times: Array, is_missed: Array, side: int, is_number: bool) -> Array:
    if not is_missed.any():
        return times
    times = times.astype(float) if is_number else times.copy()
    times[is_missed] = side * np.inf if is_number else _not_a_time(times)
    return times


def _not_a_time(times: Array) -> Any:
    return np.datetime64("NaT", "s") if times.dtype == object else "NaT"
