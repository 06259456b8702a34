"""Find the regular step of a time column, its cycles and closed hours, and count times in steps."""

import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .axis import check_kind, offsets_from
from .clocks import HOUR, guess_clocks
from .columns import AWARE, DAY, NAIVE, NUMBER, TICKS, Column
from .epochs import epoch_dates, epoch_numbers, epoch_unit
from .zones import Clock, aware_times, stamped_leads, to_utc, wall_clock, zone_and_clock

# How far from its place on the grid a time may be, in steps: always, and if that is mere jitter.
_TOLERANCE, _JITTER = 0.04, 0.25
# Offsets more correlated than this are an uneven spacing, and no jitter.
_DRIFTING = 0.3
_ROUND_STEPS = [TICKS[unit] for unit in ("D", "h", "m", "s", "ms")]
_LEAST_SHARE_OF_SINGLE_STEPS = 0.2
_EPOCH = np.datetime64("1970-01-01")
_MONTH_RULES = ("months", "first business days", "last business days")
_CALENDAR_RULES = (*_MONTH_RULES, "business days", "days")
_YEAR = 365.25
# A phase is closed only if chance gaps would empty one this rarely.
_CHANCE = 0.01


@dataclass(frozen=True)
class Grid:
    """Step k is at ``origin + k * step``, counted in the units of ``rule``.

    "ticks" counts the column's own numbers, or attoseconds. The other rules count days or
    months on the local calendar, and put a sample at ``time_of_day`` microseconds, on
    ``day`` of the month or the last if there is none such. "clock" is "ticks" on the local
    clock. If only some phases of a ``cycle`` of such steps are ``open``, the others do not count.

    The local clock is that of ``zone``, unless ``clock`` lists its changes. Numbers that count
    ``unit`` since 1970, and are on a calendar, have their dtype in ``epoch_type``.
    """

    rule: str
    origin: int | float
    step: int | float
    day: int
    time_of_day: int
    tolerance: float
    kind: str
    unit: str | None
    zone: str | int | None
    period: str | None
    library: str | None
    cycle: int
    open: Array | None
    clock: Array | None = None
    epoch_type: str | None = None

    @property
    def local_clock(self) -> Clock:
        return self.zone if self.clock is None else self.clock

    @property
    def has_time_unit(self) -> bool:
        """Whether a step's length in days is known."""
        return self.kind != NUMBER or self.epoch_type is not None

    def positions(self, column: Column) -> Array:
        """Count times in steps from the first sample; those off the grid give fractions."""
        check_kind(self.kind, column)
        if column.kind != self.kind:
            return np.zeros(len(column.values))
        if self.rule == "clock":
            column = _on_clock(column, self.local_clock)
        if self.rule in ("ticks", "clock"):
            offsets = offsets_from(column.values, Fraction(self.origin) / column.tick)
            steps = offsets / (self.step / column.tick)
        else:
            steps = self._calendar_steps(epoch_dates(column, self.unit))
        whole = np.round(steps)
        return self.open_steps(np.where(np.abs(steps - whole) <= self.tolerance, whole, steps))

    def _calendar_steps(self, column: Column) -> Array:
        times = wall_clock(column, self.local_clock)
        steps = self._steps_at(times)
        # A time off the grid is on it after all if an unforeseen change of clocks explains it.
        for change in self._possible_changes(column):
            moved = self._steps_at(times + np.asarray(change, "m8[s]"))
            steps = np.where((steps % 1 != 0) & (moved % 1 == 0), moved, steps)
        return steps

    def _possible_changes(self, column: Column) -> list[Any]:
        """List by how many seconds a clock without a zone's rules may be off at these times."""
        if self.clock is not None:
            change = np.ptp(self.clock[1])
            return [change, -change]
        if isinstance(self.zone, int) and (leads := stamped_leads(column)) is not None:
            change = leads - self.zone
            return [np.where(np.abs(change) <= HOUR, change, 0)]
        return []

    def _steps_at(self, times: Array) -> Array:
        """Count wall-clock times in steps of a calendar rule."""
        count = _count(self.rule, times.astype("M8[D]"))
        count -= times < self._anchor(count)
        start = self._anchor(count)
        end = self._anchor(count + 1)
        return (count - self.origin + (times - start) / (end - start)) / self.step

    def open_steps(self, steps: Array) -> Array:
        """Count open steps alone; a closed time falls between two."""
        if (phases := self.open) is None:
            return steps
        cycles, phase = np.divmod(steps, self.cycle)
        within = np.interp(phase, np.append(phases, self.cycle), np.arange(len(phases) + 1))
        return cycles * len(phases) + within

    def times_at(self, steps: Array) -> Any:
        """Return the times of whole steps, in the type and the container of the history."""
        origin, step, kind, unit = self.origin, self.step, self.kind, self.unit
        steps = self._all_steps(steps)
        if kind == NUMBER and isinstance(step, float):
            times = origin + step * steps
        elif self.rule in ("ticks", "clock"):
            exact = [int(origin) + round(Fraction(step) * k) for k in steps.tolist()]
            exact_unit = unit
            if unit and (self.rule == "clock" or abs(exact[-1]) // TICKS[unit] >= 2**63):
                exact_unit = "us"
            times = Column(
                np.array([count // (TICKS[exact_unit] if exact_unit else 1) for count in exact]),
                kind,
                exact_unit,
            ).as_numpy()
        else:
            times = self._anchor(origin + step * steps)
        if self.rule != "ticks":
            times = to_utc(times, self.local_clock)
            if self.epoch_type:
                times = epoch_numbers(times, unit, self.epoch_type)
            else:
                times = _in_range(times, unit)
        library = sys.modules.get(self.library or "")
        if self.period and (pandas := sys.modules.get("pandas")):
            return pandas.DatetimeIndex(times).to_period(self.period)
        if kind == AWARE:
            times = aware_times(times, self.zone)
        if library is None or self.library not in ("pandas", "polars"):
            return times
        if self.library == "pandas":
            return library.Index(times.tolist() if kind == AWARE else times)
        if kind == AWARE:
            # polars has no fixed offsets, and no unit coarser than milliseconds.
            zone = self.zone if isinstance(self.zone, str) else "UTC"
            unit = unit if unit in ("ms", "ns") else "us"
            return library.Series(times.tolist(), dtype=library.Datetime(unit, zone))
        is_coarse = kind == NAIVE and unit in ("h", "m", "s")
        return library.Series(times.astype("M8[us]") if is_coarse else times)

    def days_at(self, steps: Array) -> Array:
        """Return the local dates of whole steps of a calendar rule."""
        return self._anchor(self.origin + self.step * self._all_steps(steps)).astype("M8[D]")

    def _all_steps(self, steps: Array) -> Array:
        """Undo ``open_steps`` for whole steps."""
        if (phases := self.open) is None:
            return steps
        return steps // len(phases) * self.cycle + phases[steps % len(phases)]

    def usual_cycles(self) -> list[float]:
        """Return the day, the week and the year in the grid's steps, where they are two or more."""
        step, rule = self.step, self.rule
        if not self.has_time_unit:
            return []
        if rule in _MONTH_RULES:
            lengths = [12 / step]
        elif rule == "business days":
            lengths = [5 / step, 5 * _YEAR / 7 / step]
        else:
            days = step if rule == "days" else step / DAY
            lengths = [1 / days, 7 / days, 52 if abs(days - 7) < 0.01 else _YEAR / days]
        whole = [
            round(length) if abs(length - round(length)) < 1e-3 * min(length, 100) else length
            for length in lengths
        ]
        # Days and weeks mean nothing unless the step divides them.
        return [
            length
            for length in whole
            if length >= 2 and (isinstance(length, int) or length is whole[-1])
        ]

    def in_open_steps(self, season: float) -> float:
        """Restate a day, a week or a year that was given with its closed steps counted."""
        if (phases := self.open) is None:
            return season
        share, cycles = len(phases) / self.cycle, self.usual_cycles()
        if season < self.cycle and season in cycles:  # a day, in a week that has closed days
            return len(np.unique(phases % int(season)))
        is_raw = season % self.cycle == 0 or any(
            abs(season / length - 1) < 0.01 for length in cycles
        )
        return season * share if is_raw else season

    def _anchor(self, counts: Array) -> Array:
        """Return the wall-clock time at which a sample of each count is taken."""
        rule = self.rule
        if rule in _MONTH_RULES:
            first, following = ((counts + k).astype("M8[M]").astype("M8[D]") for k in (0, 1))
            one_day = np.timedelta64(1, "D")
            days = np.minimum(first + (self.day - 1) * one_day, following - one_day)
            if rule == "first business days":
                days = np.busday_offset(first, 0, roll="forward")
            elif rule == "last business days":
                days = np.busday_offset(following - one_day, 0, roll="backward")
        else:
            days = (
                np.busday_offset(_EPOCH, counts) if "business" in rule else counts.astype("M8[D]")
            )
        return days + np.timedelta64(self.time_of_day, "us")


def find_grid(column: Column, library: str | None) -> tuple[Grid, Array]:
    """Return the grid of sorted, distinct times, and each one's step, starting from 0."""
    grid = _grid_of_ticks(column, library)
    found = _on_calendar(grid, column) or _on_ticks(grid, column)
    if found is None:
        raise ValueError(
            "The times in X fit no regular step, even with gaps. Resample them to a regular "
            "grid, or use ChebyshevExtrapolator, which takes any spacing."
        )
    return found


def _grid_of_ticks(column: Column, library: str | None) -> Grid:
    """Return the grid that starts at the first time, with the column's unit as its step."""
    zone, clock = zone_and_clock(column)
    return Grid(
        rule="ticks",
        origin=column.values[0].item() * column.tick,
        step=column.tick,
        day=1,
        time_of_day=0,
        tolerance=1e-9,
        kind=column.kind,
        unit=column.unit,
        zone=zone,
        period=column.period,
        library=library,
        cycle=1,
        open=None,
        clock=clock,
    )


def _on_clock(column: Column, clock: Clock) -> Column:
    return Column(wall_clock(column, clock).view(np.int64), NAIVE, "us")


def _in_range(times: Array, unit: str | None) -> Array:
    """Give microsecond times their own unit back, unless that would wrap round, as in 2262."""
    converted = times.astype(f"{times.dtype.kind}8[{unit}]")
    is_finer = TICKS[unit or "s"] < TICKS["us"]
    return (
        times
        if is_finer and not np.array_equal(converted.astype(times.dtype), times)
        else converted
    )


def _on_ticks(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    values, is_float = column.values, column.values.dtype.kind == "f"
    if len(values) == 1:
        return replace(grid, step=DAY if column.unit else 1.0 if is_float else 1), np.zeros(1, int)
    # Unsigned differences cannot overflow.
    gaps = np.diff(values if is_float else values.view(np.uint64))
    least, most = gaps.min().item(), gaps.max().item()
    if least == most:
        return replace(grid, step=least * column.tick), np.arange(len(values))
    if most > 2**40 * least:
        return None
    # Jitter shortens the least gap, so the median of the short ones is a second guess at the step.
    for guess in (gaps[gaps < 1.5 * least].mean(), np.median(gaps[gaps < 3 * least])):
        counts = np.round(gaps / guess).astype(int)
        if counts.min() and np.mean(counts == 1) >= _LEAST_SHARE_OF_SINGLE_STEPS:
            counts = np.round(gaps / gaps[counts == 1].mean()).astype(int)
            steps = np.append(0, np.cumsum(counts))
            if counts.min() and (found := _through(grid, column, steps)):
                return found, steps
    return None


def _through(grid: Grid, column: Column, steps: Array) -> Grid | None:
    """Lay a grid through times at these steps, if they are near enough to one."""
    values, is_float = column.values, column.values.dtype.kind == "f"
    span, count = values[-1].item() - values[0].item(), int(steps[-1])
    step = span // count if not is_float and span % count == 0 else span / count
    elapsed = offsets_from(values, Fraction(values[0].item()))
    for tick in (
        length // column.tick for length in _ROUND_STEPS if column.unit and length >= column.tick
    ):
        rounded = round(step / tick) * tick  # a logger aims at a round step
        if rounded and np.ptp(elapsed - steps * float(rounded)) <= 1.5 * np.ptp(
            elapsed - steps * float(step)
        ):
            step = rounded
            break
    off_grid = elapsed / step - steps
    shift = np.quantile(off_grid, 0.5, method="lower") if column.unit else 0.0
    deviation, centred = float(np.abs(off_grid - shift).max()), off_grid - off_grid.mean()
    is_jitter = np.abs(centred).max() <= _JITTER and len(steps) >= 20
    is_jitter = is_jitter and centred[1:] @ centred[:-1] < _DRIFTING * centred @ centred
    if not (is_jitter or np.abs(np.diff(off_grid)).max() <= _TOLERANCE):
        return None
    origin = grid.origin + (round(shift * step) * column.tick if shift else 0)
    tolerance = min(2 * deviation + 1e-9, 0.45)
    return replace(grid, origin=origin, step=step * column.tick, tolerance=tolerance)


def _on_calendar(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Try the rules that keep the time of day, on each clock that the times may keep to."""
    if column.kind == NUMBER:
        return _epochs_on_calendar(grid, column)
    if column.kind not in (NAIVE, AWARE) or (len(column.values) == 1 and not column.in_months):
        return None
    if np.any(np.diff(column.values[:64]) < 22 * TICKS["h"] // column.tick):
        return None
    found = _on_rules([grid], column)
    if found is None and grid.clock is not None:  # local offsets on times that keep to UTC
        found = _on_rules([replace(grid, clock=None)], column)
    if found is None and len(column.values) > 2:  # two times are one step of any length
        clocks = guess_clocks(column.as_numpy().astype("M8[s]").view(np.int64))
        found = _on_rules([replace(grid, clock=clock) for clock in clocks], column)
    return found


def _epochs_on_calendar(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Take numbers for times since 1970 if months or a change of clocks make their gaps uneven."""
    if (unit := epoch_unit(column.values)) is None:
        return None
    epoch_type = "float64" if column.values.dtype.kind == "f" else "int64"
    found = _on_calendar(replace(grid, unit=unit, epoch_type=epoch_type), epoch_dates(column, unit))
    if found and (found[0].clock is not None or found[0].rule in _MONTH_RULES):
        return found
    return None


def _on_rules(grids: list[Grid], column: Column) -> tuple[Grid, Array] | None:
    """Return the coarsest rule that fits on the clock of any of these grids."""
    trials = []
    for grid in grids:
        times = wall_clock(column, grid.local_clock)
        trials += [(trial, times) for trial in _rules_to_try(grid, times)]
    trials.sort(key=lambda pair: _CALENDAR_RULES.index(pair[0].rule))
    for trial, times in trials:
        counts = _count(trial.rule, times.astype("M8[D]"))
        if not np.array_equal(trial._anchor(counts), times) or np.any(np.diff(counts) < 1):
            continue
        if len(counts) == 1:
            return replace(trial, origin=int(counts[0]), step=1), np.zeros(1, int)
        found = _on_ticks(trial, Column(counts))
        if found and isinstance(found[0].step, int) and found[0].tolerance < 1e-8:
            return replace(found[0], origin=int(counts[0])), found[1]
    return None


def _rules_to_try(grid: Grid, times: Array) -> list[Grid]:
    days = times.astype("M8[D]")
    day_of_month = (days - days.astype("M8[M]")).astype(int) + 1
    grid = replace(grid, time_of_day=int((times[0] - days[0]).astype(int)))
    options = [("months", 31), ("months", int(day_of_month.max()))]
    options += [(rule, 1) for rule in _MONTH_RULES[1:] if len(days) > 3]
    if np.is_busday(days).all() and np.diff(days).astype(int).min(initial=2) == 1:
        has_weekend = np.busday_count(days[0], days[-1]) < (days[-1] - days[0]).astype(int)
        options += [("business days", 1)] * bool(has_weekend)
    return [replace(grid, rule=rule, day=day) for rule, day in [*options, ("days", 1)]]


def _count(rule: str, days: Array) -> Array:
    """Number the months, business days or days since 1970."""
    if rule == "business days":
        return np.busday_count(_EPOCH, np.busday_offset(days, 0, roll="backward"))
    return days.astype("M8[M]" if rule in _MONTH_RULES else "M8[D]").astype(np.int64)


def close_phases(
    grid: Grid, column: Column, steps: Array, has_value: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    """Learn the hours and weekdays, or phases of a season, that never occur. Count the others."""
    if has_value.sum() in (0, steps[-1] + 1):
        return grid, steps
    if grid.kind == AWARE and grid.rule == "ticks" and has_value.sum() < 0.9 * steps[-1]:
        shown = _on_clock(column, grid.local_clock)  # opening hours follow summer time
        is_sorted = np.all(np.diff(shown.values) > 0)
        if is_sorted and (found := _on_ticks(_grid_of_ticks(shown, grid.library), shown)):
            local, counts = found
            local = replace(
                local, rule="clock", kind=AWARE, unit=grid.unit, zone=grid.zone, clock=grid.clock
            )
            closed, counts = _close(local, counts, has_value, seasons)
            if closed.open is not None:
                return closed, counts
    return _close(grid, steps, has_value, seasons)


def _close(
    grid: Grid, steps: Array, has_value: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    """Take the cycle that closes the largest share, and the shorter of two that tie."""
    seen = steps[has_value]
    cycles = sorted({int(length) for length in (*grid.usual_cycles(), *seasons) if length % 1 == 0})
    found = [(c, phases) for c in cycles if (phases := _open_phases(seen - seen[0], c)) is not None]
    if not found:
        return grid, steps
    cycle, phases = min(found, key=lambda closure: len(closure[1]) / closure[0])
    # Step 0 becomes the first that has a value.
    grid = replace(grid, cycle=cycle, open=phases, origin=grid.origin + int(seen[0]) * grid.step)
    return grid, np.floor(grid.open_steps(steps - seen[0])).astype(int)


def _open_phases(steps: Array, cycle: int) -> Array | None:
    """Return the phases of a cycle that occur, or None if no phase is clearly closed."""
    span = steps[-1] - steps[0] + 1
    if span < 1.5 * cycle or len(steps) == span:
        return None
    seen = np.bincount(steps % cycle, minlength=cycle) > 0
    due = span // cycle + ((np.arange(cycle) - steps[0]) % cycle < span % cycle)
    missed = (due[seen].sum() - len(steps) + 1) / (due[seen].sum() + 2)
    # Chance would have had to empty every closed phase.
    log_chance = np.sum(np.minimum(np.log(cycle) + due[~seen] * np.log(missed), 0))
    return np.flatnonzero(seen) if seen.sum() > 1 and log_chance < np.log(_CHANCE) else None
