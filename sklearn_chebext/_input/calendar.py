"""Find the regular step of a time column and its cycles, and count times in steps."""

import datetime as dt
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .axis import check_kind, offsets_from
from .columns import AWARE, DAY, NAIVE, NUMBER, TICKS, Column
from .dates import epoch_dates, epoch_numbers, epoch_unit, in_unit
from .zones import (
    HOUR,
    Clock,
    Zone,
    aware_index,
    aware_times,
    clock_from_zone,
    epoch_seconds,
    guess_clocks,
    native_times,
    plain_zone,
    to_utc,
    utc_offsets,
    wall_clock,
)

# A time's offset from the grid may always differ from the one before by this many steps.
_TOLERANCE = 0.04
# Offsets that are random jitter may be as large as this, in steps.
_JITTER = 0.25
# If consecutive offsets are more correlated than this, the spacing is uneven: that is no jitter.
_DRIFTING = 0.3
_ROUND_STEPS = [TICKS[unit] for unit in ("D", "h", "m", "s", "ms")]
_LEAST_SHARE_OF_SINGLE_STEPS = 0.2
_EPOCH = np.datetime64("1970-01-01")
_MONTH_RULES = ("months", "first business days", "last business days")
_CALENDAR_RULES = (*_MONTH_RULES, "business days", "days")
_YEAR = 365.25


@dataclass(frozen=True)
class Grid:
    """Step k is at ``origin + k * step``, counted in the units of ``rule``.

    - The rule "ticks" counts the column's own numbers, or attoseconds.
    - The rule "clock" counts attoseconds on the local clock.
    - The calendar rules count local days, business days or months. A sample is at ``time_of_day``
      microseconds. Under "months" it is on ``day`` of the month, or on the last of a shorter one.

    A time within ``tolerance`` steps of the grid is on it.

    A step's phase is its place in a ``cycle`` of steps, such as the hour of the week. If samples
    occur only in some phases, ``open`` lists those. The others are closed, and are not counted.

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
    zone: Zone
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
            steps = self._calendar_steps(_as_dates(column, self.unit))
        whole = np.round(steps)
        return self.open_steps(np.where(np.abs(steps - whole) <= self.tolerance, whole, steps))

    def _calendar_steps(self, column: Column) -> Array:
        times = wall_clock(column.as_numpy(), self.local_clock)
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
        # Dates that were written with offsets show the change themselves.
        stamped = plain_zone(column.zone) if column.clock is None else column.clock
        if not isinstance(self.zone, int) or not isinstance(stamped, int | np.ndarray):
            return []
        change = utc_offsets(epoch_seconds(column.as_numpy()), stamped) - self.zone
        return [np.where(np.abs(change) <= HOUR, change, 0)]

    def _steps_at(self, times: Array) -> Array:
        """Count wall-clock times in steps of a calendar rule."""
        # Find the last day or month whose sample is not later, and interpolate to the next one.
        count = _count(self.rule, times.astype("M8[D]"))
        count -= times < self._anchor(count)
        start = self._anchor(count)
        end = self._anchor(count + 1)
        return (count - self.origin + (times - start) / (end - start)) / self.step

    def open_steps(self, steps: Array) -> Array:
        """Renumber steps so that only the open ones count. A closed step falls between two."""
        phases = self.open
        if phases is None:
            return steps
        cycles, phase = np.divmod(steps, self.cycle)
        within = np.interp(phase, np.append(phases, self.cycle), np.arange(len(phases) + 1))
        return cycles * len(phases) + within

    def times_at(self, steps: Array) -> Any:
        """Return the times of whole steps, in the type and the container of the history."""
        steps = self._all_steps(steps)
        if self.kind == NUMBER and isinstance(self.step, float):
            times = self.origin + self.step * steps
        elif self.rule in ("ticks", "clock"):
            times = self._exact_times(steps)
        else:
            times = self._anchor(self.origin + self.step * steps)

        # Every other rule has given microseconds on the local clock.
        if self.rule != "ticks":
            times = to_utc(times, self.local_clock)
            if self.epoch_type:
                times = epoch_numbers(times, self.unit, self.epoch_type)
            elif self.unit != "ns" or in_unit(times, "ns") is not None:  # they end in 2262
                times = times.astype(f"M8[{self.unit}]")
        return self._in_container(times)

    def _exact_times(self, steps: Array) -> Array:
        """Return the times of steps of "ticks" or "clock", by Python's unbounded integers."""
        exact = [int(self.origin) + round(Fraction(self.step) * k) for k in steps.tolist()]
        unit = self.unit
        if unit and (self.rule == "clock" or abs(exact[-1]) // TICKS[unit] >= 2**63):
            unit = "us"
        tick = TICKS[unit] if unit else 1
        counts = np.array([time // tick for time in exact])
        return Column(counts, self.kind, unit).as_numpy()

    def _in_container(self, times: Array) -> Any:
        """Wrap times as the history was: in a pandas index, a polars series or an array."""
        if self.library == "polars":
            if self.unit in ("h", "m", "s") and self.kind != NUMBER:  # too coarse for polars
                times = times.astype(f"{times.dtype.kind}8[us]")
            return native_times(times, self.zone, "polars")
        if self.library != "pandas" and not self.period:
            return aware_times(times, self.zone) if self.kind == AWARE else times
        import pandas as pd

        if self.period:
            return pd.DatetimeIndex(times).to_period(self.period)
        return aware_index(times, self.zone) if self.kind == AWARE else pd.Index(times)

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
        if not self.has_time_unit:
            return []
        if self.rule in _MONTH_RULES:
            lengths = [12 / self.step]
        elif self.rule == "business days":
            lengths = [5 / self.step, 5 * _YEAR / 7 / self.step]
        else:
            step_in_days = self.step if self.rule == "days" else self.step / DAY
            is_weekly = abs(step_in_days - 7) < 0.01
            steps_a_year = 52 if is_weekly else _YEAR / step_in_days
            lengths = [1 / step_in_days, 7 / step_in_days, steps_a_year]

        # A day or a week must be a whole number of steps. The year, which is last, need not be.
        *shorter, year = map(_round_if_near, lengths)
        cycles = [length for length in shorter if isinstance(length, int)]
        return [length for length in (*cycles, year) if length >= 2]

    def in_open_steps(self, season: float) -> float:
        """Restate a day, a week or a year that was given with its closed steps counted."""
        phases = self.open
        if phases is None:
            return season
        cycles = self.usual_cycles()
        if season < self.cycle and season in cycles:  # a day, in a week that has closed days
            return len(np.unique(phases % int(season)))
        is_usual = any(abs(season / length - 1) < 0.01 for length in cycles)
        if is_usual or season % self.cycle == 0:
            open_share = len(phases) / self.cycle
            return season * open_share
        return season

    def _anchor(self, counts: Array) -> Array:
        """Return the wall-clock time of the sample in each day or month, counted from 1970."""
        if self.rule in _MONTH_RULES:
            days = self._day_in_months(counts)
        elif self.rule == "business days":
            days = np.busday_offset(_EPOCH, counts)
        else:
            days = counts.astype("M8[D]")
        return days + np.timedelta64(self.time_of_day, "us")

    def _day_in_months(self, months: Array) -> Array:
        """Return the date of the sample in each month, counted from 1970."""
        one_day = np.timedelta64(1, "D")
        first = months.astype("M8[M]").astype("M8[D]")
        last = (months + 1).astype("M8[M]").astype("M8[D]") - one_day
        if self.rule == "first business days":
            return np.busday_offset(first, 0, roll="forward")
        if self.rule == "last business days":
            return np.busday_offset(last, 0, roll="backward")
        return np.minimum(first + (self.day - 1) * one_day, last)


def _round_if_near(length: float) -> int | float:
    """Return a length as an int if it is within a thousandth, and a tenth of a step, of one."""
    if abs(length - round(length)) < 1e-3 * min(length, 100):
        return round(length)
    return length


def find_grid(column: Column, library: str | None) -> tuple[Grid, Array]:
    """Return the grid of sorted, distinct times, and each one's step, starting from 0."""
    grid = _grid_of_ticks(column, library)
    found = _on_calendar(grid, column) or _on_ticks(grid, column)
    if found is None:
        raise ValueError(
            "The times in X fit no regular step, even with gaps. Resample them to a regular "
            "grid, or use AutoExtrapolator or ChebyshevExtrapolator, which take any spacing."
        )
    return found


def _grid_of_ticks(column: Column, library: str | None) -> Grid:
    """Return the grid that starts at the first time, with the column's unit as its step."""
    zone, clock = _zone_and_clock(column)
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


def _zone_and_clock(column: Column) -> tuple[Zone, Array | None]:
    """Return the zone of sorted dates, and the changes of a clock that has no name.

    The zone of such a clock is its offset at the last date.
    """
    zone = plain_zone(column.zone)
    if not isinstance(zone, int):
        return zone, None
    seconds = epoch_seconds(column.as_numpy()[[0, -1]])
    clock = column.clock
    if isinstance(column.zone, dt.tzinfo) and column.zone.utcoffset(None) is None:
        clock = clock_from_zone(column.zone, *seconds.tolist())
    if clock is None:
        return zone, None
    return int(utc_offsets(seconds, clock)[-1]), clock


def _as_dates(column: Column, unit: str | None) -> Column:
    """Return numbers that count this unit since 1970 as dates. Dates stay as they are."""
    if column.kind != NUMBER or unit is None:
        return column
    return Column(epoch_dates(column.values, unit).view(np.int64), NAIVE, "us")


def _on_clock(column: Column, clock: Clock) -> Column:
    """Return the dates as a clock shows them, without a zone."""
    return Column(wall_clock(column.as_numpy(), clock).view(np.int64), NAIVE, "us")


def _on_ticks(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Find a step of fixed length. Return the grid and each time's step, or None if none fits."""
    values = column.values
    is_float = values.dtype.kind == "f"
    if len(values) == 1:  # one time shows no step, so take a day, or 1
        if column.unit:
            return replace(grid, step=DAY), np.zeros(1, int)
        return replace(grid, step=1.0 if is_float else 1), np.zeros(1, int)

    # Unsigned differences cannot overflow.
    gaps = np.diff(values if is_float else values.view(np.uint64))
    least = gaps.min().item()
    most = gaps.max().item()
    if least == most:
        return replace(grid, step=least * column.tick), np.arange(len(values))
    if most > 2**40 * least:  # too many steps to count
        return None

    # Jitter shortens the least gap, so the median of the short ones is a second guess at the step.
    for guess in (gaps[gaps < 1.5 * least].mean(), np.median(gaps[gaps < 3 * least])):
        steps_in_gap = np.round(gaps / guess).astype(int)
        if not steps_in_gap.min() or np.mean(steps_in_gap == 1) < _LEAST_SHARE_OF_SINGLE_STEPS:
            continue
        # Count again, by the mean of the gaps that are one step long.
        steps_in_gap = np.round(gaps / gaps[steps_in_gap == 1].mean()).astype(int)
        if not steps_in_gap.min():
            continue
        steps = np.append(0, np.cumsum(steps_in_gap))
        found = _grid_through(grid, column, steps)
        if found is not None:
            return found, steps
    return None


def _grid_through(grid: Grid, column: Column, steps: Array) -> Grid | None:
    """Lay a grid through times at these steps, if they are near enough to one."""
    values = column.values
    elapsed = offsets_from(values, Fraction(values[0].item()))

    # The step leads from the first time to the last. It stays an integer if it can.
    span = values[-1].item() - values[0].item()
    n_steps = int(steps[-1])
    is_whole = values.dtype.kind != "f" and span % n_steps == 0
    step = span // n_steps if is_whole else span / n_steps
    if column.unit:
        step = _round_step(step, column.tick, elapsed, steps)

    # The offsets from the grid must be jitter, or change only slowly.
    off_grid = elapsed / step - steps
    if not (_is_jitter(off_grid) or np.abs(np.diff(off_grid)).max() <= _TOLERANCE):
        return None

    # The first time has its jitter too, so a grid of times moves to the median offset.
    shift = np.quantile(off_grid, 0.5, method="lower") if column.unit else 0.0
    origin = grid.origin + round(shift * step) * column.tick
    deviation = float(np.abs(off_grid - shift).max())
    tolerance = min(2 * deviation + 1e-9, 0.45)
    return replace(grid, origin=origin, step=step * column.tick, tolerance=tolerance)


def _round_step(step: int | float, tick: int, elapsed: Array, steps: Array) -> int | float:
    """Round a step to the coarsest unit that fits almost as well: loggers aim at round steps."""

    def misfit(length: int | float) -> float:
        return np.ptp(elapsed - steps * float(length))

    for length in _ROUND_STEPS:
        if length < tick:
            break
        ticks_in_unit = length // tick
        rounded = round(step / ticks_in_unit) * ticks_in_unit
        if rounded and misfit(rounded) <= 1.5 * misfit(step):
            return rounded
    return step


def _is_jitter(off_grid: Array) -> bool:
    """Whether offsets from a grid, in steps, are small, and enough to be seen as independent."""
    centred = off_grid - off_grid.mean()
    is_small = np.abs(centred).max() <= _JITTER
    if not is_small or len(off_grid) < 20:
        return False
    return bool(centred[1:] @ centred[:-1] < _DRIFTING * centred @ centred)


def _on_calendar(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Try the rules that keep the time of day, on each clock that the times may keep to."""
    if column.kind == NUMBER:
        return _epochs_on_calendar(grid, column)
    if column.kind not in (NAIVE, AWARE) or (len(column.values) == 1 and not column.in_months):
        return None
    # No calendar step is shorter than a day that lost an hour or two to a change of clocks.
    if np.any(np.diff(column.values[:64]) < 22 * TICKS["h"] // column.tick):
        return None
    found = _on_rules([grid], column)
    if found is None and grid.clock is not None:  # local offsets on times that keep to UTC
        found = _on_rules([replace(grid, clock=None)], column)
    if found is None and len(column.values) > 2:  # two times are one step of any length
        clocks = guess_clocks(epoch_seconds(column.as_numpy()))
        found = _on_rules([replace(grid, clock=clock) for clock in clocks], column)
    return found


def _epochs_on_calendar(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Take numbers for times since 1970 if months or a change of clocks make their gaps uneven."""
    unit = epoch_unit(column.values)
    if unit is None:
        return None
    epoch_type = "float64" if column.values.dtype.kind == "f" else "int64"
    found = _on_calendar(replace(grid, unit=unit, epoch_type=epoch_type), _as_dates(column, unit))
    if found is None:
        return None
    grid, _ = found
    explains_gaps = grid.clock is not None or grid.rule in _MONTH_RULES
    return found if explains_gaps else None


def _on_rules(grids: list[Grid], column: Column) -> tuple[Grid, Array] | None:
    """Return the coarsest rule that fits on the clock of any of these grids."""
    trials = []
    for grid in grids:
        times = wall_clock(column.as_numpy(), grid.local_clock)
        trials += [(trial, times) for trial in _rules_to_try(grid, times)]
    trials.sort(key=lambda pair: _CALENDAR_RULES.index(pair[0].rule))

    for trial, times in trials:
        # Each time must be the rule's sample in a day or month of its own.
        counts = _count(trial.rule, times.astype("M8[D]"))
        if not np.array_equal(trial._anchor(counts), times) or np.any(np.diff(counts) < 1):
            continue
        if len(counts) == 1:
            return replace(trial, origin=int(counts[0]), step=1), np.zeros(1, int)
        # Those days or months must lie exactly on a whole step, as quarters do on 3 months.
        found = _on_ticks(trial, Column(counts))
        if found is None:
            continue
        grid, steps = found
        if isinstance(grid.step, int) and grid.tolerance < 1e-8:
            return replace(grid, origin=int(counts[0])), steps
    return None


def _rules_to_try(grid: Grid, times: Array) -> list[Grid]:
    """Return a grid for each calendar rule that these wall-clock times may follow."""
    days = times.astype("M8[D]")
    day_of_month = (days - days.astype("M8[M]")).astype(int) + 1
    grid = replace(grid, time_of_day=int((times[0] - days[0]).astype(int)))

    # An option is a rule and a day of the month. The day 31 stands for every month's last.
    options = [("months", 31), ("months", int(day_of_month.max()))]
    if len(days) > 3:
        options += [("first business days", 1), ("last business days", 1)]
    # Business days show as consecutive weekdays that skip at least one weekend.
    if np.is_busday(days).all() and np.diff(days).astype(int).min(initial=2) == 1:
        has_weekend = np.busday_count(days[0], days[-1]) < (days[-1] - days[0]).astype(int)
        if has_weekend:
            options.append(("business days", 1))
    options.append(("days", 1))
    return [replace(grid, rule=rule, day=day) for rule, day in options]


def _count(rule: str, days: Array) -> Array:
    """Number the months, business days or days since 1970."""
    if rule == "business days":
        return np.busday_count(_EPOCH, np.busday_offset(days, 0, roll="backward"))
    return days.astype("M8[M]" if rule in _MONTH_RULES else "M8[D]").astype(np.int64)


def on_local_clock(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Find a grid of the rule "clock" for aware dates, and each one's step."""
    shown = _on_clock(column, grid.local_clock)
    if not np.all(np.diff(shown.values) > 0):  # an hour repeats when summer time ends
        return None
    found = _on_ticks(_grid_of_ticks(shown, grid.library), shown)
    if found is None:
        return None
    local, steps = found
    local = replace(
        local, rule="clock", kind=AWARE, unit=grid.unit, zone=grid.zone, clock=grid.clock
    )
    return local, steps
