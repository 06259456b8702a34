"""Arrange the series for their backtests: take out known effects, find seasons and outliers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._input.columns import DAY
from .._input.series import Series, Table
from .._lstsq.samples import last_digit
from .._screen.column import mostly_stands_still
from .._screen.departures import departures_of
from .._screen.jumps import NO_JUMPS, Jumps
from .._screen.search import search
from .._utils.arrays import EPS, Array
from .._utils.messages import silenced, warn
from . import calendar_effects
from .calendar_effects import jumps_beside_seasons
from .effects import without_effects
from .origins import samples_needed
from .seasons import find_seasons, has_week, support, supported_seasons
from .settings import MAX_SEASON, Setup
from .timeline import Timeline

# Outliers and jumps are looked for in this many of the last samples, or ten seasons. Older ones
# do no harm.
_SEARCHED_SAMPLES = 10_000
# A season that was searched for may be just a few jumps, until it has come round this often.
_SURE_CYCLES = 5
# A daily pattern keeps to the sun, and not to the clock, only on this much more log evidence.
_AGAINST_CLOCK = 3.0


class _Season(NamedTuple):
    """A season's length as a user counts it, and without the steps that never occur."""

    stated: float
    open_steps: float
    is_reported: bool = True  # ``season_length_`` adds nothing to the seasons that were given


_Seasonal = tuple[Series, list[_Season]]


class _Likeness(NamedTuple):
    """What series must share to be backtested together."""

    steps: bytes
    horizon_end: int
    seasons: tuple[_Season, ...]  # given by the user, or suggested by the calendar
    is_given: bool
    needs_search: bool


@dataclass(frozen=True)
class Group:
    """Series that can be backtested together.

    ``seasons`` are as a user counts them, and ``lengths`` leave out the steps that never occur.
    ``horizon`` counts from the series' last sample.
    """

    series: Series
    seasons: tuple[float, ...]
    lengths: tuple[float, ...]
    horizon: int


class Arrangement(NamedTuple):
    """The timelines and the groups to backtest, with rows of X for each series."""

    timelines: list[Timeline]
    groups: list[Group]
    outlying_rows: list[Array]
    jump_rows: list[Array]


def arrange(
    tables: list[Table], given: tuple[float, ...] | None, horizon: int, outliers: str, jumps: str
) -> Arrangement:
    """Prepare the series for their backtests. ``outliers`` and ``jumps`` are the policies.

    ``given`` holds the user's seasons, and is None if they are to be found.
    """
    # Take the regressors and the calendar out of each table, and collect the series that are alike.
    timelines = []
    alike: dict[_Likeness, list[Series]] = {}
    homes: dict[int, tuple[Table, Timeline]] = {}
    for table in tables:
        grid = table.grid
        stated = grid.usual_cycles() if given is None else given
        suggested = tuple(_Season(length, grid.in_open_steps(length)) for length in stated)
        needs_search = given is None and not grid.has_time_unit
        seasonality = _Likeness(b"", 0, suggested, given is not None, needs_search)
        effects = None
        if table.regressors is not None:
            find = partial(_own_seasons, likeness=seasonality, horizon=horizon)
            table, effects = without_effects(table, _whole_cycle(table, given), find)
        line, all_series = _read_calendar(table, given, horizon)
        if effects:
            line = replace(line, effects=effects)
        timelines.append(line)
        homes |= dict.fromkeys(line.targets.tolist(), (table, line))
        end = int(line.fitted_steps(table.last_step + np.arange(1, horizon + 1)).max())
        for series in all_series:
            likeness = seasonality._replace(steps=series.steps.tobytes(), horizon_end=end)
            alike.setdefault(likeness, []).append(series)

    # Split them again by the seasons that they turn out to have, and by any dropped outliers.
    groups = []
    outlying_rows = [np.empty(0, int)] * len(homes)
    found: dict[int, Jumps] = {}
    departures = {}
    for likeness, similar in alike.items():
        split = partial(_by_seasons, likeness=likeness, horizon=horizon)
        seasonal = list(split(_joined(similar)))
        if jumps != "keep":
            seasonal, own_jumps = _search_jumps(seasonal, split, likeness, jumps == "align")
            found |= own_jumps
        for series, seasons in seasonal:
            lengths = _lengths(seasons)
            parts = [(series, seasons)]
            misses = _recent_misses(series, lengths, outliers)
            is_outlier = misses != 0
            for target, own in zip(series.targets.tolist(), misses, strict=True):
                aligned = found.get(target, NO_JUMPS) if jumps == "align" else NO_JUMPS
                if aligned or own.any():
                    left_out = own * (outliers == "drop")
                    departures[target] = departures_of(1.0 * series.steps[None], left_out, aligned)
            if is_outlier.any():
                for target, marks in zip(series.targets, is_outlier, strict=True):
                    outlying_rows[target] = _rows_at(series.steps[marks], *homes[target])
                if outliers == "drop":
                    parts = [(part, seasons) for part in series.without(is_outlier)]
                if outliers == "drop" and not likeness.is_given:  # they may have hidden a season
                    parts = [each for part, _ in parts for each in split(part)]
            for part, own_seasons in parts:
                stated = tuple(season.stated for season in own_seasons if season.is_reported)
                own_horizon = max(likeness.horizon_end - int(part.steps[-1]), horizon)
                groups.append(Group(part, stated, _lengths(own_seasons), own_horizon))

    # Name the jumps, and let the timelines put back those that were aligned.
    jump_rows = [np.empty(0, int)] * len(homes)
    for target, own in found.items():
        table, line = homes[target]
        jump_rows[target] = own.first_rows(line.fitted_steps(table.row_steps), table.rows)
    if jumps == "align":
        for k, line in enumerate(timelines):
            by_target = [found.get(target, NO_JUMPS) for target in line.targets.tolist()]
            if any(by_target):
                timelines[k] = replace(line, jumps=by_target)
    for k, line in enumerate(timelines):
        if any(own_departures := [departures.get(target) for target in line.targets.tolist()]):
            timelines[k] = replace(line, departures=own_departures)
    return Arrangement(timelines, groups, outlying_rows, jump_rows)


def _lengths(seasons: list[_Season]) -> tuple[float, ...]:
    return tuple(sorted({float(season.open_steps) for season in seasons if season.open_steps >= 2}))


def _own_seasons(series: Series, likeness: _Likeness, horizon: int) -> tuple[float, ...]:
    """Return the lengths of one series' seasons. Any warning is left to the final search."""
    with silenced():
        ((_, seasons),) = _by_seasons(series, likeness, horizon)
    return _lengths(seasons)


def _whole_cycle(table: Table, given: tuple[float, ...] | None) -> int | None:
    """Return the longest whole cycle that came round three times."""
    grid = table.grid
    cycles = [
        grid.in_open_steps(length) for length in (grid.usual_cycles() if given is None else given)
    ]
    whole = [int(cycle) for cycle in cycles if cycle % 1 == 0 and 3 * cycle <= table.last_step + 1]
    return max(whole, default=None)


def _search_jumps(
    seasonal: list[_Seasonal],
    split: Callable[[Series], Iterator[_Seasonal]],
    likeness: _Likeness,
    aligns: bool,
) -> tuple[list[_Seasonal], dict[int, Jumps]]:
    """Return the series, aligned if that is wanted, and the jumps of the targets that have any.

    ``split`` finds the seasons of a series.
    """
    result = []
    found = {}
    for series, seasons in seasonal:
        steps = series.steps
        lengths = _lengths(seasons)
        is_unchanged = np.ones(len(series.y), bool)
        for row, y in enumerate(series.y):
            jumps = _recent_jumps(steps, y, lengths)
            if not jumps and likeness.needs_search:
                sure = tuple(length for length in lengths if _SURE_CYCLES * length <= len(steps))
                if sure != lengths:
                    jumps = _recent_jumps(steps, y, sure)
            if not jumps:
                continue

            # A jump can hide a season or feign one, so find those anew, and measure it again.
            single = series.select(np.array([row]))
            own_seasons = seasons
            if not likeness.is_given:
                ((_, own_seasons),) = split(
                    replace(single, y=single.y + jumps.still_to_come(steps))
                )
                if own_seasons != seasons:
                    jumps = _recent_jumps(steps, y, _lengths(own_seasons))
            if jumps:
                found[int(series.targets[row])] = jumps
            if jumps and aligns:
                is_unchanged[row] = False
                aligned = replace(single, y=single.y + jumps.still_to_come(steps))
                result.append((aligned, own_seasons))
        if is_unchanged.all():
            result.append((series, seasons))
        elif is_unchanged.any():
            result.append((series.select(np.flatnonzero(is_unchanged)), seasons))
    return result, found


def _searched_tail(lengths: tuple[float, ...]) -> slice:
    return slice(-max(_SEARCHED_SAMPLES, int(10 * max(lengths, default=0))), None)


def _recent_jumps(steps: Array, y: Array, lengths: tuple[float, ...]) -> Jumps:
    tail = _searched_tail(lengths)
    return jumps_beside_seasons(steps[tail], y[tail], lengths)


def _joined(similar: list[Series]) -> Series:
    return Series(
        targets=np.concatenate([series.targets for series in similar]),
        steps=similar[0].steps,
        y=np.concatenate([series.y for series in similar]),
        scatter=np.concatenate([series.scatter for series in similar]),
    )


def _rows_at(steps: Array, table: Table, line: Timeline) -> Array:
    """Return the rows of X that lie at these fitted steps."""
    return np.sort(table.rows[np.isin(line.fitted_steps(table.row_steps), steps)])


def _read_calendar(
    table: Table, given: tuple[float, ...] | None, horizon: int
) -> tuple[Timeline, list[Series]]:
    """Find what the calendar explains, and return the series with that taken out."""
    grid = table.grid
    targets = np.concatenate([series.targets for series in table.series])
    line = Timeline(grid, table.last_step, np.sort(targets))
    if given == ():
        return line, table.series
    line, all_series = _choose_clock(line, table, horizon)

    def by_target(tables: list[Array]) -> Array | None:
        found = np.concatenate(tables)[np.argsort(targets)]
        return found if found.any() else None

    # Look for phases that are always 0.
    if cycle := _whole_cycle(table, given):
        phases = [calendar_effects.zero_phases(s.steps, s.y, cycle) for s in all_series]
        line = replace(line, zero_phases=by_target(phases))

    # Daily series may depend on the day of the month.
    if grid.rule in ("days", "business days") and grid.step == 1:
        week = round(grid.in_open_steps(grid.usual_cycles()[0]))
        effects = [
            calendar_effects.month_effects(s.steps, s.y, line.days_of_month(s.steps), week)
            for s in all_series
        ]
        line = replace(line, month_effects=by_target(effects))
        all_series = [
            replace(s, y=s.y - line.with_calendar(s.targets, s.steps, 0 * s.y)) for s in all_series
        ]
    return line, all_series


def _choose_clock(line: Timeline, table: Table, horizon: int) -> tuple[Timeline, list[Series]]:
    """Restate the series on the local clock, if it changes and their daily pattern follows it."""
    grid = table.grid
    has_clock = isinstance(grid.local_clock, str | np.ndarray)
    hour = DAY // 24
    if not (has_clock and grid.rule == "ticks" and grid.open is None and hour % grid.step == 0):
        return line, table.series
    local = replace(line, follows_clock=True)
    steps = np.append(table.row_steps, table.last_step + np.arange(1, horizon + 1))
    if np.any(local.fitted_steps(steps) != steps):
        shifted = [_on_clock(local, series) for series in table.series]
        if _prefers_clock(table.series, shifted, int(DAY // grid.step)):
            return local, shifted
    return line, table.series


def _on_clock(line: Timeline, series: Series) -> Series:
    """Move a series to steps of the local clock. Of the hour that comes twice, keep the first."""
    steps, kept = np.unique(line.fitted_steps(series.steps), return_index=True)
    return replace(series, steps=steps, y=series.y.take(kept, axis=1))


def _prefers_clock(by_sun: list[Series], by_clock: list[Series], day: int) -> bool:
    """Whether there is a daily pattern, and it keeps to the clock no worse than to the sun."""
    sun_odds = sum(support(s.steps, s.y, day)[0].sum() for s in by_sun)
    clock_odds = sum(support(s.steps, s.y, day)[0].sum() for s in by_clock)
    has_pattern = any(any(supported_seasons(s.steps, s.y, [day])) for s in by_clock)
    return has_pattern and bool(sun_odds < _AGAINST_CLOCK + 1.01 * clock_odds)


def _by_seasons(series: Series, likeness: _Likeness, horizon: int) -> Iterator[_Seasonal]:
    """Split series by the seasons that they have."""
    steps = series.steps
    if likeness.is_given:
        covered = []
        for season in likeness.seasons:
            if len(steps) > season.open_steps:
                covered.append(season)
            else:
                warn(
                    f"{len(steps)} samples do not cover season_length={season.stated:g}; "
                    "it is not used."
                )
        yield from _with_any_week(series, covered, horizon)
        return

    # A season that the calendar suggests can be tested if it came round twice.
    span = np.ptp(steps) + 1
    stated_by_length = {
        season.open_steps: season.stated
        for season in likeness.seasons
        if season.stated <= MAX_SEASON and 2 <= season.open_steps <= span / 2
    }
    if likeness.needs_search:
        found = find_seasons(steps, series.y)
    else:
        longest = max(stated_by_length, default=None)
        tail = slice(-samples_needed(horizon, Setup(longest)), None)
        found = supported_seasons(steps[tail], series.y[:, tail], list(stated_by_length))
    for lengths in sorted(set(found)):
        rows = np.flatnonzero([own == lengths for own in found])
        part = series if len(rows) == len(found) else series.select(rows)
        yield part, [_Season(stated_by_length.get(length, length), length) for length in lengths]


def _with_any_week(series: Series, given: list[_Season], horizon: int) -> Iterator[_Seasonal]:
    """People often give the day alone. Add the week for the series that clearly have one."""
    if len(given) != 1 or 7 * given[0].open_steps > MAX_SEASON:
        yield series, given
        return
    (day,) = given
    week = _Season(7 * day.stated, 7 * day.open_steps, is_reported=False)
    tail = slice(-samples_needed(horizon, Setup(week.open_steps)), None)
    is_weekly = has_week(series.steps[tail], series.y[:, tail], day.open_steps)
    if not is_weekly.all():
        yield series.select(np.flatnonzero(~is_weekly)), given
    if is_weekly.any():
        yield series.select(np.flatnonzero(is_weekly)), [day, week]


def _recent_misses(series: Series, lengths: tuple[float, ...], policy: str) -> Array:
    misses = np.zeros(series.y.shape)
    if policy != "keep":
        tail = _searched_tail(lengths)
        misses[:, tail] = _misses(series.steps[tail], series.y[:, tail], lengths)
    return misses


def _misses(steps: Array, y: Array, lengths: tuple[float, ...]) -> Array:
    """Return how far each outlier is off the rest, once the seasons are taken out."""
    digit = last_digit(y, y.min(axis=1), y.max(axis=1), np.full(len(y), EPS))[:, None]
    x = (2 * (steps - steps[0]) / max(np.ptp(steps), 1) - 1)[None]
    rest, allowance = calendar_effects.without_seasons(steps, y, lengths)
    misses = search(x, rest, np.maximum(digit, allowance), False).misses

    # A season may multiply, so in a positive series an outlier must stand out in logarithms too.
    rows = np.flatnonzero(misses.any(axis=1) & (y.min(axis=1) > 0))
    if rows.size and lengths:
        rest, allowance = calendar_effects.without_seasons(steps, np.log(y[rows]), lengths)
        floor = np.maximum(digit[rows] / y[rows], allowance)
        misses[rows] *= search(x, rest, floor, False).misses != 0
    return misses * ~mostly_stands_still(y)[:, None]
