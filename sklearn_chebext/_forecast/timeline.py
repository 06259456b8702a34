"""Arrange the forecaster's series for their backtests: the calendar, seasons and outliers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._lstsq.samples import last_digit
from .._utils.arrays import EPS, Array
from .._utils.messages import warn
from .._validation.calendar import Grid
from .._validation.columns import DAY, SECOND, Column
from .._validation.outliers import DIGITS, find_outliers
from .._validation.series import Series, Table
from .._validation.zones import utc_offsets
from . import calendar_effects
from .model import FittedSeries
from .origins import samples_needed
from .season_search import find_seasons
from .season_tests import support, supported_seasons
from .settings import Setup

MAX_SEASON = 10_000
# Outliers are looked for in this many of the last samples, or ten seasons. Older ones do no harm.
_SEARCHED = 10_000
# A daily pattern keeps to the sun, and not to the clock, only on this much more log evidence.
_AGAINST_CLOCK = 3.0


@dataclass(frozen=True)
class Timeline:
    """A grid, the ``targets`` on it, and what its calendar adds to their forecasts.

    If it ``follows_clock``, the series were fitted at steps of the local clock. ``month_effects``
    were taken out of them, and ``zero_phases`` marks the steps of a cycle that are always 0.
    """

    grid: Grid
    last_step: int
    targets: Array
    follows_clock: bool = False
    month_effects: Array | None = None
    zero_phases: Array | None = None

    def times(self, ahead: Array) -> Any:
        return self.grid.times_at(self.last_step + ahead)

    def plain_times(self, ahead: Array) -> Array:
        return np.asarray(replace(self.grid, library=None).times_at(self.last_step + ahead))

    def steps_until(self, until: Column | None, horizon: int, most: int) -> tuple[int, Array]:
        """Return the side of the samples on which a time lies, and the steps out to it."""
        end = self.last_step + horizon if until is None else self.grid.positions(until)[0]
        side, edge = (1, self.last_step) if end > 0 else (-1, 0)
        if not 1 <= side * (end - edge) <= most:
            raise ValueError(
                f"until must be from 1 to {most} steps past the last time of every series, or "
                "before the first."
            )
        return side, edge + side * np.arange(1, int(abs(end - edge)) + 1)

    def fitted_steps(self, steps: Array) -> Array:
        """Restate steps of the grid as those at which the series were fitted."""
        if not self.follows_clock:
            return steps
        grid, length = self.grid, self.grid.step / SECOND
        seconds = grid.origin // SECOND + length * np.append(0, np.nan_to_num(steps))
        lead = utc_offsets(seconds, grid.local_clock)
        return steps + np.round((lead[1:] - lead[0]) / length).astype(int)

    def days_of_month(self, steps: Array) -> Array:
        days = self.grid.days_at(np.round(np.nan_to_num(steps)).astype(int))
        return calendar_effects.places_in_month(days, self.grid.rule == "business days")

    def with_calendar(self, targets: Array, steps: Array, value: Array) -> Array:
        if self.month_effects is None:
            return value
        effects = self.month_effects[np.searchsorted(self.targets, targets)]
        return value + effects[:, self.days_of_month(steps)].sum(axis=1)

    def predict(self, steps: Array, batches: list[FittedSeries], horizon: int) -> Array:
        """Return the values, their errors' scales and degrees of freedom, each (series, step)."""
        targets = np.sort(np.concatenate([batch.targets for batch in batches]))
        found, steps = (
            np.full((3, len(targets), len(steps)), np.nan),
            self.fitted_steps(steps) * 1.0,
        )
        for batch in batches:
            for rows, forecasts in batch.predict(steps, horizon):
                scale = np.hypot(forecasts.scale, batch.scatter[:, None])
                series, points = np.ix_(np.searchsorted(targets, batch.targets), rows)
                found[:, series, points] = forecasts.value, scale, forecasts.freedom
        found[0] = self.with_calendar(targets, steps, found[0])
        if self.zero_phases is not None:
            phases = np.nan_to_num(steps).astype(int) % self.zero_phases.shape[1]
            is_zero = self.zero_phases[np.ix_(np.searchsorted(self.targets, targets), phases)]
            found[:2, is_zero & (steps % 1 == 0)] = 0
        return found


@dataclass(frozen=True)
class Group:
    """Series that can be backtested together. ``seasons`` are as a user counts them, and
    ``lengths`` leave out the closed steps. ``horizon`` counts from the series' last sample."""

    series: Series
    seasons: tuple[float, ...]
    lengths: tuple[float, ...]
    horizon: int


def arrange(
    tables: list[Table], given: tuple[float, ...] | None, horizon: int, outliers: str
) -> tuple[list[Timeline], list[Group], list[Array]]:
    """Return the timelines, the groups to backtest, and each series' outlying rows of X."""
    timelines = []
    alike: dict[tuple[Any, ...], list[Series]] = {}
    homes: dict[int, tuple[Table, Timeline]] = {}
    for table in tables:
        line, all_series = _read_calendar(table, given, horizon)
        timelines.append(line)
        grid, end = (
            table.grid,
            int(line.fitted_steps(table.last_step + np.arange(1, horizon + 1)).max()),
        )
        cycles = tuple(
            (s, grid.in_open_steps(s)) for s in (grid.usual_cycles() if given is None else given)
        )
        searches = given is None and not grid.has_time_unit
        for series in all_series:
            alike.setdefault((series.steps.tobytes(), end, cycles, searches), []).append(series)
        homes |= dict.fromkeys(line.targets.tolist(), (table, line))

    groups, flagged = [], [np.empty(0, int)] * len(homes)
    for (_, end, cycles, searches), members in alike.items():
        targets, y, scatter = (
            np.concatenate([getattr(s, name) for s in members])
            for name in ("targets", "y", "scatter")
        )
        together = Series(targets, members[0].steps, y, scatter)
        for series, pairs in _by_seasons(together, cycles, given is not None, searches, horizon):
            lengths = tuple(sorted({float(length) for _, length in pairs if length >= 2}))
            parts = [series]
            is_outlier = np.zeros(series.y.shape, bool)
            if outliers != "keep":
                tail = slice(-max(_SEARCHED, int(10 * max(lengths, default=0))), None)
                is_outlier[:, tail] = _outlying(series.steps[tail], series.y[:, tail], lengths)
            if is_outlier.any():
                for target, marks in zip(series.targets, is_outlier, strict=True):
                    table, line = homes[target]
                    is_named = np.isin(line.fitted_steps(table.row_steps), series.steps[marks])
                    flagged[target] = np.sort(table.rows[is_named])
                parts = series.without(is_outlier) if outliers == "drop" else parts
            seasons = tuple(season for season, _ in pairs)
            groups += [
                Group(part, seasons, lengths, max(end - int(part.steps[-1]), horizon))
                for part in parts
            ]
    return timelines, groups, flagged


def _read_calendar(
    table: Table, given: tuple[float, ...] | None, horizon: int
) -> tuple[Timeline, list[Series]]:
    """Find what the calendar explains, and return the series with that taken out."""
    grid, all_series = table.grid, table.series
    line = Timeline(grid, table.last_step, np.sort(np.concatenate([s.targets for s in all_series])))
    if given == ():
        return line, all_series
    if (
        isinstance(grid.local_clock, str | np.ndarray)
        and grid.rule == "ticks"
        and grid.open is None
        and DAY // 24 % grid.step == 0
    ):
        local = replace(line, follows_clock=True)
        shifted = [_on_clock(local, series) for series in all_series]
        steps = np.append(table.row_steps, table.last_step + np.arange(1, horizon + 1))
        if np.any(local.fitted_steps(steps) != steps) and _prefers_clock(
            all_series, shifted, int(DAY // grid.step)
        ):
            line, all_series = local, shifted

    def by_target(tables: list[Array]) -> Array | None:
        found = np.concatenate(tables)[np.argsort(np.concatenate([s.targets for s in all_series]))]
        return found if found.any() else None

    cycles = [grid.in_open_steps(s) for s in given or grid.usual_cycles()]
    if whole := [
        int(cycle) for cycle in cycles if cycle % 1 == 0 and 3 * cycle <= table.last_step + 1
    ]:
        line = replace(
            line,
            zero_phases=by_target(
                [calendar_effects.zero_phases(s.steps, s.y, max(whole)) for s in all_series]
            ),
        )
    if grid.rule in ("days", "business days") and grid.step == 1:
        places = [line.days_of_month(series.steps) for series in all_series]
        week = round(grid.in_open_steps(grid.usual_cycles()[0]))
        effects = [
            calendar_effects.month_effects(s.steps, s.y, at, week)
            for s, at in zip(all_series, places, strict=True)
        ]
        line = replace(line, month_effects=by_target(effects))
        all_series = [
            replace(s, y=s.y - line.with_calendar(s.targets, s.steps, 0 * s.y)) for s in all_series
        ]
    return line, all_series


def _on_clock(line: Timeline, series: Series) -> Series:
    """Of the hour that comes twice, keep the first."""
    steps, kept = np.unique(line.fitted_steps(series.steps), return_index=True)
    return replace(series, steps=steps, y=series.y.take(kept, axis=1))


def _prefers_clock(by_sun: list[Series], by_clock: list[Series], day: int) -> bool:
    """Whether there is a daily pattern, and it keeps to the clock no worse than to the sun."""
    sun, clock = (
        sum(support(s.steps, s.y, day)[0].sum() for s in each) for each in (by_sun, by_clock)
    )
    has_pattern = any(any(supported_seasons(s.steps, s.y, [day])) for s in by_clock)
    return has_pattern and bool(sun < _AGAINST_CLOCK + 1.01 * clock)


def _by_seasons(
    series: Series,
    cycles: tuple[tuple[float, float], ...],
    is_given: bool,
    searches: bool,
    horizon: int,
) -> Iterator[tuple[Series, list[tuple[float, float]]]]:
    """Split series by their seasons, each a pair: as a user counts it, and in open steps."""
    steps, y = series.steps, series.y
    if is_given:
        for season in (season for season, length in cycles if len(steps) <= length):
            warn(f"{len(steps)} samples do not cover season_length={season:g}; it is not used.")
        yield series, [pair for pair in cycles if len(steps) > pair[1]]
        return
    usual = {
        length: s
        for s, length in cycles
        if s <= MAX_SEASON and 2 <= length <= (np.ptp(steps) + 1) / 2
    }
    tail = slice(-samples_needed(horizon, Setup(max(usual, default=None))), None)
    found = (
        find_seasons(steps, y)
        if searches
        else supported_seasons(steps[tail], y[:, tail], list(usual))
    )
    for kept in sorted(set(found)):
        rows = np.flatnonzero([chosen == kept for chosen in found])
        yield (
            series if len(rows) == len(y) else series.select(rows),
            [(usual.get(length, length), length) for length in kept],
        )


def _outlying(steps: Array, y: Array, lengths: tuple[float, ...]) -> Array:
    """Mark the cells that are far off the rest, both as they are and in any logarithms."""
    digit = DIGITS * last_digit(y, y.min(axis=1), y.max(axis=1), np.full(len(y), EPS))[:, None]
    x = (2 * (steps - steps[0]) / max(np.ptp(steps), 1) - 1)[None]
    rest, allowance = calendar_effects.without_seasons(steps, y, lengths)
    is_outlier = find_outliers(x, rest, np.maximum(digit, allowance))
    if (rows := np.flatnonzero(is_outlier.any(axis=1) & (y.min(axis=1) > 0))).size:
        rest, allowance = calendar_effects.without_seasons(steps, np.log(y[rows]), lengths)
        is_outlier[rows] &= find_outliers(x, rest, np.maximum(digit[rows] / y[rows], allowance))
    # Where most samples are equal, as in rare sales, the others are the series.
    return is_outlier & (np.mean(np.diff(y, append=np.inf) == 0, axis=1) < 0.4)[:, None]
