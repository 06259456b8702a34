"""Arrange the series for their backtests: take out known effects, find seasons and outliers."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._input.calendar import Grid
from .._input.columns import DAY
from .._input.series import Series, Table
from .._screen.column import Found, mostly_stands_still
from .._screen.departures import Departures, departures_of
from .._screen.jumps import NO_JUMPS
from .._utils.arrays import Array
from .._utils.messages import silenced, warn
from . import calendar_effects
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

Seasons = tuple[float, ...] | None
"""The seasons that the user gave, or None if they are to be found."""


class Group(NamedTuple):
    """Series that can be backtested together, up to the step ``end`` or for ``least_horizon``.

    ``grid`` is that of any one of them. ``seasons`` are as a user counts them.
    """

    series: Series
    grid: Grid
    end: int
    least_horizon: int
    seasons: tuple[float, ...] = ()

    @property
    def horizon(self) -> int:
        """The number of steps to forecast, from the series' last sample."""
        return max(self.end - int(self.series.steps[-1]), self.least_horizon)

    @property
    def lengths(self) -> tuple[float, ...]:
        """The seasons' lengths without the steps that never occur, shortest first."""
        lengths = {float(self.grid.in_open_steps(season)) for season in self.seasons}
        return tuple(sorted(length for length in lengths if length >= 2))

    def select(self, rows: Array | slice) -> "Group":
        return self._replace(series=self.series.select(rows))


def arrange(
    tables: list[Table], given: Seasons, horizon: int, outliers: str, jumps: str
) -> tuple[list[Timeline], list[Group], list[Array], list[Array]]:
    """Return the timelines, the groups to backtest, and each series' rows of outliers and jumps.

    ``outliers`` and ``jumps`` are the policies.
    """
    # Take the regressors and the calendar out of each table.
    lines = []
    groups = []
    for table in tables:
        effects = None
        if table.regressors is not None:
            find = partial(_own_seasons, grid=table.grid, given=given, horizon=horizon)
            table, effects = without_effects(table, _whole_cycle(table, given), find)
        line, all_series = _read_calendar(table, given, horizon)
        lines.append(replace(line, effects=effects))
        end = int(line.fitted_steps(table.last_step + np.arange(1, horizon + 1)).max())
        groups += [Group(series, table.grid, end, horizon) for series in all_series]

    # Find the seasons, and beside them the outliers and the jumps.
    groups = [part for group in _merged(groups, given) for part in _by_seasons(group, given)]
    cleaned = []
    suspects = {}
    for group in groups:
        misses, found = _screen(group, given, outliers, jumps)
        is_suspect = misses.any(axis=1) | np.array([bool(own) for own in found])
        if not is_suspect.all():
            cleaned.append(group.select(~is_suspect) if is_suspect.any() else group)
        for row in np.flatnonzero(is_suspect):
            single = group.select(slice(row, row + 1))
            own = Found(misses[row : row + 1], [found[row]])

            # They can hide a season or feign one. So find those anew, and then look again.
            if given is None:
                (again,) = _by_seasons(_cleaned(single, own, outliers, "align"), given)
                if again.seasons != single.seasons:
                    single = single._replace(seasons=again.seasons)
                    own = _screen(single, given, outliers, jumps)
            cleaned.append(_cleaned(single, own, outliers, jumps))
            suspects[single.series.targets.item()] = (single.series.steps, own)

    # Name their rows, and tell the timelines what was taken out.
    outlier_rows = [np.empty(0, int)] * sum(len(line.targets) for line in lines)
    jump_rows = outlier_rows.copy()
    for k, (line, table) in enumerate(zip(lines, tables, strict=True)):
        aligned = [NO_JUMPS] * len(line.targets)
        departures: list[Departures | None] = [None] * len(line.targets)
        for place, target in enumerate(line.targets.tolist()):
            if target not in suspects:
                continue
            steps, ((misses,), (own_jumps,)) = suspects[target]
            row_steps = line.fitted_steps(table.row_steps)
            outlier_rows[target] = np.sort(table.rows[np.isin(row_steps, steps[misses != 0])])
            jump_rows[target] = own_jumps.first_rows(row_steps, table.rows)
            if jumps == "align":
                aligned[place] = own_jumps
            left_out = misses * (outliers == "drop")
            departures[place] = departures_of(1.0 * steps[None], left_out, aligned[place])
        lines[k] = replace(line, jumps=aligned if any(aligned) else None, departures=departures)
    return lines, _merged(cleaned, given), outlier_rows, jump_rows


def _merged(groups: list[Group], given: Seasons) -> list[Group]:
    """Join the groups that have the same steps, the same cycles and the same seasons."""
    alike = defaultdict(list)
    for group in groups:
        cycles = tuple(_cycles(group.grid, given).items())
        alike[group.series.steps.tobytes(), group.end, cycles, group.seasons].append(group)
    merged = []
    for similar in alike.values():
        series = Series(
            targets=np.concatenate([group.series.targets for group in similar]),
            steps=similar[0].series.steps,
            y=np.concatenate([group.series.y for group in similar]),
            scatter=np.concatenate([group.series.scatter for group in similar]),
        )
        merged.append(similar[0]._replace(series=series))
    return merged


def _screen(group: Group, given: Seasons, outliers: str, jumps: str) -> Found:
    """Find the recent outliers and jumps that the seasons do not explain, unless they are kept."""
    series = group.series
    lengths = group.lengths
    misses = np.zeros(series.y.shape)
    no_jumps = [NO_JUMPS] * len(misses)
    if outliers == jumps == "keep":
        return Found(misses, no_jumps)
    tail = slice(-max(_SEARCHED_SAMPLES, int(10 * max(lengths, default=0))), None)
    steps = series.steps[tail]
    y = series.y[:, tail]

    found = calendar_effects.screen_beside_seasons(steps, y, lengths, jumps != "keep")
    if outliers != "keep":
        misses[:, tail] = found.misses * ~mostly_stands_still(y)[:, None]
    if jumps == "keep":
        return Found(misses, no_jumps)

    sure = tuple(length for length in lengths if _SURE_CYCLES * length <= len(steps))
    if given is None and not group.grid.has_time_unit and sure != lengths:
        others = calendar_effects.screen_beside_seasons(steps, y, sure, True).jumps
        return Found(misses, [own or other for own, other in zip(found.jumps, others, strict=True)])
    return Found(misses, found.jumps)


def _cleaned(single: Group, found: Found, outliers: str, jumps: str) -> Group:
    """Align one series' jumps and drop its outliers, so far as the policies say to."""
    series = single.series
    if jumps == "align":
        series = replace(series, y=series.y + found.jumps[0].still_to_come(series.steps))
    if outliers == "drop":
        (series,) = series.without(found.misses != 0)
    return single._replace(series=series)


def _cycles(grid: Grid, given: Seasons) -> dict[float, float]:
    """Map the seasons that were given, or that the calendar suggests, to lengths in open steps."""
    seasons = grid.usual_cycles() if given is None else given
    return {season: grid.in_open_steps(season) for season in seasons}


def _own_seasons(series: Series, grid: Grid, given: Seasons, horizon: int) -> tuple[float, ...]:
    """Return the lengths of one series' seasons. Any warning is left to the final search."""
    with silenced():
        (group,) = _by_seasons(Group(series, grid, 0, horizon), given)
    return group.lengths


def _by_seasons(group: Group, given: Seasons) -> list[Group]:
    """Split a group by the seasons that its series have."""
    steps = group.series.steps
    y = group.series.y
    cycles = _cycles(group.grid, given)
    if given is not None:
        found = _given_seasons(group, cycles)
    elif group.grid.has_time_unit:
        # A season that the calendar suggests can be tested if it came round twice.
        by_length = {
            length: season
            for season, length in cycles.items()
            if season <= MAX_SEASON and 2 <= length <= (np.ptp(steps) + 1) / 2
        }
        tail = slice(-samples_needed(group.least_horizon, Setup(max(by_length, default=0))), None)
        supported = supported_seasons(steps[tail], y[:, tail], list(by_length))
        found = [tuple(by_length[length] for length in lengths) for lengths in supported]
    else:
        found = find_seasons(steps, y)
    if len(set(found)) == 1:  # this spares long series a copy
        return [group._replace(seasons=found[0])]
    return [
        group.select(np.flatnonzero([own == seasons for own in found]))._replace(seasons=seasons)
        for seasons in sorted(set(found))
    ]


def _given_seasons(group: Group, cycles: dict[float, float]) -> list[tuple[float, ...]]:
    """Return for each series the given seasons that it covers, and perhaps a week."""
    steps = group.series.steps
    y = group.series.y
    covered = tuple(season for season, length in cycles.items() if len(steps) > length)
    for season in sorted(cycles.keys() - covered):
        warn(f"{len(steps)} samples do not cover season_length={season:g}; it is not used.")
    if len(covered) != 1 or 7 * covered[0] > MAX_SEASON:
        return [covered] * len(y)

    # People often give the day alone. Add the week for the series that clearly have one.
    (day,) = covered
    tail = slice(-samples_needed(group.least_horizon, Setup(7 * cycles[day])), None)
    is_weekly = has_week(steps[tail], y[:, tail], cycles[day])
    return [(day, 7 * day) if weekly else covered for weekly in is_weekly]


def _whole_cycle(table: Table, given: Seasons) -> int | None:
    """Return the longest whole cycle that came round three times."""
    cycles = _cycles(table.grid, given).values()
    whole = [int(cycle) for cycle in cycles if cycle % 1 == 0 and 3 * cycle <= table.last_step + 1]
    return max(whole, default=None)


def _read_calendar(table: Table, given: Seasons, horizon: int) -> tuple[Timeline, list[Series]]:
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
