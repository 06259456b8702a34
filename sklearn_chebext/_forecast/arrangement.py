"""Arrange the series for their backtests: take out known effects, find seasons and outliers."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._input.calendar import Grid
from .._input.columns import DAY
from .._input.series import Table, average_repeats
from .._lstsq.samples import run_starts
from .._screen.column import mostly_stands_still
from .._screen.departures import departures_of
from .._screen.jumps import NO_JUMPS, Jumps
from .._utils.arrays import Array
from .._utils.messages import silenced, warn
from .calendar_effects import month_effects, places_in_month, zero_phases
from .effects import Effects, without_effects
from .origins import samples_needed
from .screening import screen_beside_seasons
from .seasons import FEW_CYCLES, find_seasons, support, supported_seasons
from .settings import DECISIVE, MAX_SEASON, Setup
from .timeline import Timeline

# Outliers and jumps are looked for in this many of the last samples, or ten seasons. Older ones
# do no harm.
_SEARCHED_SAMPLES = 10_000


@dataclass
class Series:
    """One series while it is arranged. It is to be forecast up to the step ``end``.

    ``scatter`` is how far one reading lies from the mean of those at its step. ``seasons`` are as a
    user counts them. ``residuals`` are those of the outliers, and 0 at the other steps.
    """

    grid: Grid
    steps: Array
    y: Array
    scatter: float
    end: int = 0
    seasons: tuple[float, ...] = ()
    residuals: Any = 0
    jumps: Jumps = NO_JUMPS

    @property
    def lengths(self) -> tuple[float, ...]:
        """The seasons' lengths without the steps that never occur, shortest first."""
        lengths = {float(self.grid.in_open_steps(season)) for season in self.seasons}
        return tuple(sorted(length for length in lengths if length >= 2))


def alike(all_series: list[Series]) -> Iterable[list[int]]:
    """Group the numbers of the series that can be screened and backtested together."""
    groups = defaultdict(list)
    for number, series in enumerate(all_series):
        groups[series.steps.tobytes(), series.end, series.lengths].append(number)
    return groups.values()


def _averaged(grid: Grid, steps: Array, readings: Array) -> Series:
    """Leave out the missing readings, and average those at one step."""
    has_value = ~np.isnan(readings)
    steps = steps[has_value]
    y = readings[has_value]
    is_first = run_starts(steps[None])
    if is_first.all():
        return Series(grid, steps, y, 0.0)
    (y,), _, (scatter,) = average_repeats(y[None], None, is_first)
    return Series(grid, steps[is_first], y, scatter)


class Arranger(NamedTuple):
    """The user's choices. ``given`` has the seasons, or None if they are to be found."""

    given: tuple[float, ...] | None
    horizon: int
    outliers: str
    jumps: str

    def arrange(
        self, tables: list[Table]
    ) -> tuple[list[Timeline], list[Series], list[Array], list[Array]]:
        """Return the timelines, and for each target its series and rows of outliers and jumps."""
        all_series: list[Series] = []
        lines = [self._explain(table, all_series) for table in tables]
        for series in all_series:
            series.seasons = self._seasons(series)
        for season in self.given or ():
            if short := [len(each.y) for each in all_series if season not in each.seasons]:
                warn(f"{min(short)} samples do not cover season_length={season:g}; it is not used.")
        if {self.outliers, self.jumps} != {"keep"}:
            for numbers in alike(all_series):
                self._screen([all_series[number] for number in numbers])

        outlier_rows = [np.empty(0, int)] * len(all_series)
        jump_rows = outlier_rows.copy()
        for line, table in zip(lines, tables, strict=True):
            for place, target in enumerate(line.targets):
                series = all_series[target]
                if not (np.any(series.residuals) or series.jumps):
                    continue
                # They can hide a season or feign one. So find those anew, and then look again.
                if self.given is None:
                    seasons = self._seasons(self._cleaned(series, series.jumps))
                    if seasons != series.seasons:
                        series.seasons = seasons
                        self._screen([series])

                # Name their rows, take them out, and tell the timeline.
                steps = line.fitted_steps(table.steps)
                is_outlier = np.isin(steps, series.steps[series.residuals != 0])
                outlier_rows[target] = np.sort(table.rows[is_outlier])
                jump_rows[target] = series.jumps.first_rows(steps, table.rows)
                aligned = series.jumps if self.jumps == "align" else NO_JUMPS
                left_out = series.residuals * (self.outliers == "drop")
                all_series[target] = self._cleaned(series, aligned)
                line.jumps[place] = aligned
                line.departures[place] = departures_of(1.0 * series.steps[None], left_out, aligned)
        return lines, all_series, outlier_rows, jump_rows

    def _explain(self, table: Table, all_series: list[Series]) -> Any:
        """Append a table's series, less what regressors and calendar explain. Return its line."""
        grid = table.grid
        last_step = int(table.steps[-1])
        members = [_averaged(grid, table.steps, readings) for readings in table.readings]
        targets = len(all_series) + np.arange(len(members))
        line = Timeline(grid, last_step, targets, known=table.known)
        found: dict[str, Any] = {
            "jumps": [NO_JUMPS] * len(targets),
            "departures": [None] * len(targets),
        }
        # Some phases may be always 0 in the longest whole cycle that came round three times.
        cycles = map(grid.in_open_steps, grid.usual_cycles() if self.given is None else self.given)
        cycle = int(max((c for c in cycles if c % 1 == 0 and 3 * c <= last_step + 1), default=1))
        if table.known:
            found["effects"] = []
            for place, readings in enumerate(table.readings):
                with silenced():  # any warning of repeats has just been given
                    effects, members[place] = self._regress(members[place], table, readings, cycle)
                found["effects"].append(effects)

        ahead = last_step + np.arange(1, self.horizon + 1)
        if self.given != ():
            line, members = _choose_clock(line, members, [table.steps, ahead])
            found["zero_phases"] = np.array([zero_phases(s.steps, s.y, cycle) for s in members])
            if grid.rule in ("days", "business days") and grid.step == 1:
                months = np.array([month_effects(grid, each.steps, each.y) for each in members])
                found["month_effects"] = months if months.any() else None
                for series, own in zip(members, months, strict=True):
                    series.y = series.y - own[places_in_month(grid, series.steps)].sum(axis=0)
        end = line.fitted_steps(ahead).max()
        all_series += [replace(series, end=end) for series in members]
        return replace(line, **found)

    def _regress(
        self, series: Series, table: Any, readings: Array, cycle: int
    ) -> tuple[Effects, Series]:
        """Fit one series' effects, and return what they leave of it."""
        zeros = zero_phases(series.steps, series.y, cycle)
        fitted_beside = None
        # Effects can hide a season or feign one, so look for the seasons again without them.
        for _ in range(2):
            lengths = replace(series, seasons=self._seasons(series)).lengths
            if lengths != fitted_beside:
                effects, y = without_effects(
                    table.steps, table.known.values, readings, lengths, zeros
                )
                series = _averaged(table.grid, table.steps, y)
                fitted_beside = lengths
        return effects, series

    def _seasons(self, series: Series) -> tuple[float, ...]:
        grid = series.grid
        if self.given is not None:
            covered = [each for each in self.given if len(series.y) > grid.in_open_steps(each)]
            # People often give a day of hours alone. Add the week, if the series clearly has one.
            if len(covered) == 1 and covered[0] % 24 == 0:
                week = 7 * covered[0]
                covered += {week}.intersection(self._supported(series, [*covered, week]))
            return tuple(covered)
        if grid.has_time_unit:
            return tuple(self._supported(series, grid.usual_cycles()))
        return tuple(find_seasons(series.steps, series.y))

    def _supported(self, series: Series, seasons: list[float]) -> list[float]:
        """Test the seasons that came round twice, on the samples that a backtest would use."""
        by_length = {
            length: season
            for season in seasons
            if season <= MAX_SEASON
            and 2 <= (length := series.grid.in_open_steps(season)) <= (np.ptp(series.steps) + 1) / 2
        }
        tail = slice(-samples_needed(self.horizon, Setup(max(by_length, default=0))), None)
        kept = supported_seasons(series.steps[tail], series.y[tail], list(by_length))
        return [by_length[length] for length in kept]

    def _screen(self, group: list[Series]) -> None:
        """Find the recent outliers and jumps of alike series, but not what is to be kept."""
        first = group[0]
        tail = slice(-max(_SEARCHED_SAMPLES, int(10 * max(first.lengths, default=0))), None)
        steps = first.steps[tail]
        y = np.array([series.y[tail] for series in group])
        residuals, jumps = screen_beside_seasons(steps, y, first.lengths, self.jumps != "keep")
        residuals[mostly_stands_still(y) | (self.outliers == "keep")] = 0
        # A season that was searched for may be just a few jumps, so look without it too.
        sure = tuple(length for length in first.lengths if FEW_CYCLES * length <= len(steps))
        if self.given is None and not first.grid.has_time_unit and sure != first.lengths:
            _, others = screen_beside_seasons(steps, y, sure, True)
            jumps = [own or other for own, other in zip(jumps, others, strict=True)]
        for row, series in enumerate(group):
            series.residuals = np.pad(residuals[row], (len(series.y) - len(steps), 0))
            series.jumps = NO_JUMPS if self.jumps == "keep" else jumps[row]

    def _cleaned(self, series: Series, aligned: Jumps) -> Series:
        """Align some of a series' jumps, and drop its outliers if that is the policy."""
        is_kept = (series.residuals == 0) | (self.outliers != "drop")
        steps = series.steps[is_kept]
        return replace(series, steps=steps, y=series.y[is_kept] + aligned.still_to_come(steps))


def _choose_clock(
    line: Timeline, by_sun: list[Series], steps: list[Array]
) -> tuple[Timeline, list[Series]]:
    """Move to the local clock, if it changes at some ``steps`` and a daily pattern follows it."""
    grid = line.grid
    has_clock = isinstance(grid.local_clock, str | np.ndarray)
    local = replace(line, follows_clock=True)
    divides_hour = grid.rule == "ticks" and grid.open is None and DAY // 24 % grid.step == 0
    if not (has_clock and divides_hour and any(np.any(local.fitted_steps(s) != s) for s in steps)):
        return line, by_sun

    # Of the hour that comes twice, keep the first.
    by_clock = []
    for series in by_sun:
        shifted, kept = np.unique(local.fitted_steps(series.steps), return_index=True)
        by_clock.append(replace(series, steps=shifted, y=series.y[kept]))
    day = int(DAY // grid.step)
    sun_odds, clock_odds = (
        sum(support(each.steps, each.y, day)[0] for each in members)
        for members in (by_sun, by_clock)
    )
    has_pattern = any(supported_seasons(each.steps, each.y, [day]) for each in by_clock)
    if has_pattern and sun_odds < DECISIVE + 1.01 * clock_odds:
        return local, by_clock
    return line, by_sun
