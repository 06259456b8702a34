"""Ask fitted series for their distributions at some steps, and for a crossing."""

from typing import Any, NamedTuple

import numpy as np

from .._input.columns import NUMBER
from .._utils.arrays import Array
from .._utils.heading import Readings, distance_by_line, is_past
from .._utils.messages import ExtrapolationWarning, silenced, warn
from .model import FittedSeries
from .paths import draw_together, paths_of
from .settings import MAX_STEPS
from .timeline import Timeline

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
    """Return what each query's timeline predicts, as (series, field, step)."""
    beyond = max((np.max([q.steps - q.line.last_step, -q.steps]) for q in queries), default=0)
    if beyond > MAX_STEPS:
        raise ValueError(f"X is {beyond:g} steps from the data; the limit is {MAX_STEPS}.")
    if warns and beyond > horizon:
        warn(
            f"Some times are up to {beyond:g} steps from the data, past horizon="
            f"{horizon}. Fit with a longer horizon to backtest them.",
            ExtrapolationWarning,
        )
    with silenced() as messages:
        found = [line.predict(steps, batches, horizon) for line, steps, batches in queries]
    if messages:  # all are of far regressors, and one is enough
        warn(*messages[0])
    return found


class Crossing(NamedTuple):
    """What is asked of every series. ``direction`` is 1 for up, -1 for down and 0 for either."""

    direction: int
    confidence: float
    limits: tuple[float, float]
    horizon: int
    warns: bool
    rng: Any

    def find(self, line: Timeline, series: FittedSeries, level: float, until: float) -> Array:
        """Return one series' median time and the ends of its range, looking up to a step."""
        side = 1 if until > 0 else -1
        if not 1 <= max(until - line.last_step, -until) <= MAX_STEPS:
            raise ValueError(
                f"until must be from 1 to {MAX_STEPS} steps past the last time of every series, or "
                "before the first."
            )
        # The steps start at the series' own last sample, which may be before the timeline's.
        (target,) = series.targets
        end = [-1 if side > 0 else 0]
        steps = np.arange(line.grid_steps(series.steps[end])[0], int(until) + side, side)
        if line.known:  # pass over any gap at that end in which the regressors are missing too
            is_gap = np.isnan(line.known.last_at(steps)).any(axis=1)
            is_gap &= (steps >= 0) & (steps <= line.last_step) & (steps != steps[0])
            steps = steps[~is_gap]
        last = np.pad(series.y[:, end], ((0, 5), (0, 0)))
        line.put_back(target, steps[:1], last)
        start_side = -self.direction or np.sign(last[0, 0] - level)

        # The guess reads the samples as they were fitted. The near end of the range takes any other
        # reading that lies toward the level, and the far end any that lies away from it.
        shifts = start_side * line.shifts(target, 1.0 * line.fitted_steps(steps[-1:]))
        margins = np.array([[0], min(shifts), max(shifts)])
        places = np.zeros(3, int)
        is_short = start_side * (last[0] - level) + margins[:, 0] > 0
        if is_short.any():
            query = Query(line, steps[1:], [series])
            places = is_short * (1 + self._steps_short(query, side, level, start_side, margins))

        # If the guess never gets there, the samples may have done so already, or be on their way.
        never = len(steps)
        if places[0] == never:
            to_come = line.jumps_of(target).still_to_come(series.steps)
            readings = Readings(series.steps, series.y[0] - to_come[end])
            distance = distance_by_line(readings, side, level, start_side)
            place = max(np.abs(steps - steps[0]).searchsorted(distance), 1)
            as_given = series.y[0] - to_come
            if not self.direction and is_past(readings, as_given, side, level, start_side):
                places[:] = 0
            elif place < never and self.limits[0] <= level <= self.limits[1]:
                places[:2] = place, min(places[1], place)

        # The near end of the range is always a time: at most the last step that was looked at.
        times = line.plain_times(steps.take(places, mode="clip") - line.last_step)
        is_missed = (places == never) & [True, False, True]
        if is_missed.any():
            is_number = line.grid.kind == NUMBER
            times = times.astype(float if is_number else times.dtype)
            times[is_missed] = side * np.inf if is_number else not_a_time(times)
        return times if side > 0 else times[[0, 2, 1]]

    def _steps_short(
        self, query: Query, side: int, level: float, start_side: float, margins: Array
    ) -> Array:
        """Count the steps that paths stay short of the level: the median, and the range's ends."""
        (found,) = predict_each([query], self.horizon, self.warns)
        found[:, 4:] = 0  # the margins stand for the shifts
        members = paths_of(query.batches[0], found, side, 0)
        n_paths = min(_MOST_PATHS, _MOST_VALUES // len(query.steps))
        counts = []
        for (paths,) in draw_together(members, n_paths, self.rng):
            gaps = start_side * (paths.clip(*self.limits) - level)
            counts.append(np.sum(np.minimum.accumulate(gaps, axis=1) > -margins[..., None], axis=2))
        chances = 0.5 + self.confidence * np.array([0, -0.5, 0.5])
        return np.quantile(np.hstack(counts), chances, axis=1, method="inverted_cdf").diagonal()


def not_a_time(times: Array) -> Any:
    """Return the NaT that an array of dates or durations takes."""
    return np.datetime64("NaT", "s") if times.dtype == object else "NaT"
