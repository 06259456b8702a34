"""Find the regular step of a time column and its cycles, and count times in steps."""

import datetime as dt
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .axis import check_kind, month_bounds, offsets_from
from .columns import AWARE, DAY, DURATION, NAIVE, NUMBER, SECOND, TICKS, Column
from .zones import (
    HOUR,
    YEAR,
    Clock,
    Zone,
    aware_index,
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
_LEAST_SHARE_OF_SINGLE_STEPS = 0.2
_EPOCH = np.datetime64("1970-01-01")
_MONTH_RULES = ("months", "first business days", "last business days")
# The calendar rules, coarsest first, and how many of each one's units there are in a day.
_UNITS_A_DAY = dict.fromkeys(_MONTH_RULES, 12 / YEAR) | {"business days": 5 / 7, "days": 1}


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

    kind: str
    unit: str | None
    zone: Zone
    period: str | None
    library: str | None
    clock: Array | None = None
    epoch_type: str | None = None
    rule: str = "ticks"
    origin: Any = 0
    step: Any = 1
    day: int = 1
    time_of_day: int = 0
    tolerance: float = 1e-9
    cycle: int = 1
    open: Array | None = None

    @property
    def local_clock(self) -> Clock:
        return self.zone if self.clock is None else self.clock

    @property
    def has_time_unit(self) -> bool:
        """Whether a step's length in days is known."""
        return self.unit is not None

    def positions(self, column: Column) -> Array:
        """Count times in steps from the first sample; those off the grid give fractions."""
        if not check_kind(self.kind, column):
            return np.zeros(len(column.values))
        if self.rule in _UNITS_A_DAY:
            steps = self._calendar_steps(column)
        else:
            column = self._shown(column) if self.rule == "clock" else column
            offsets = offsets_from(column.values, Fraction(self.origin) / column.tick)
            steps = offsets / (self.step / column.tick)
        whole = np.round(steps)
        return self.open_steps(np.where(np.abs(steps - whole) <= self.tolerance, whole, steps))

    def _instants(self, column: Column) -> Array:
        """Return dates, or numbers that count ``unit`` since 1970, as numpy's dates in UTC."""
        if not self.epoch_type:
            return column.as_numpy()
        seconds = column.values / (SECOND // TICKS[str(self.unit)])
        if np.abs(seconds).max() > 9e12:  # what microseconds can count
            raise ValueError(
                f"The model was fitted on times in {self.unit} since 1970, and X holds a number "
                "too large to be one. Give X in that unit."
            )
        return np.round(seconds * 1e6).astype("M8[us]")

    def _shown(self, column: Column) -> Column:
        """Return the dates as the local clock shows them, without a zone."""
        times = wall_clock(self._instants(column), self.local_clock)
        return Column(times.view(np.int64), NAIVE, "us")

    def _calendar_steps(self, column: Column) -> Array:
        times = self._shown(column).as_numpy()
        steps = self._steps_at(times)

        # A clock without a zone's rules may have changed since the samples: as it did among them,
        # or as the offsets of these dates show. A time that this puts on the grid is on it.
        changes = []
        stamped = plain_zone(column.zone) if column.clock is None else column.clock
        if self.clock is not None:
            changes = [np.ptp(self.clock[1]), -np.ptp(self.clock[1])]
        elif isinstance(self.zone, int) and not isinstance(stamped, str):
            change = utc_offsets(epoch_seconds(column.as_numpy()), stamped) - self.zone
            changes = [change * (np.abs(change) <= HOUR)]
        for change in changes:
            moved = self._steps_at(times + change.astype("m8[s]"))
            steps = np.where(moved % 1, steps, moved)
        return steps

    def _steps_at(self, times: Array) -> Array:
        """Count wall-clock times in steps of a calendar rule."""
        # Find the last day or month whose sample is not later, and interpolate to the next one.
        count = self._count(times)
        count -= times < self._sample_times(count)
        start = self._sample_times(count)
        end = self._sample_times(count + 1)
        return (count - self.origin + (times - start) / (end - start)) / self.step

    def _count(self, times: Array) -> Array:
        """Number the months, business days or days since 1970."""
        dates = times.astype("M8[M]" if self.rule in _MONTH_RULES else "M8[D]")
        if self.rule == "business days":
            return np.busday_count(_EPOCH, np.busday_offset(dates, 0, roll="backward"))
        return dates.astype(np.int64)

    def _sample_times(self, counts: Array) -> Array:
        """Undo ``_count``: return the wall-clock time of the sample in each day or month."""
        days = counts.astype("M8[D]")
        if self.rule == "business days":
            days = np.busday_offset(_EPOCH, counts)
        elif self.rule in _MONTH_RULES:
            first, after = month_bounds(counts)
            if self.rule == "months":
                last = after - np.timedelta64(1, "D")
                days = np.minimum(first + np.timedelta64(self.day - 1, "D"), last)
            elif self.rule == "first business days":
                days = np.busday_offset(first, 0, roll="forward")
            else:
                days = np.busday_offset(after, -1, roll="forward")
        return days + np.timedelta64(self.time_of_day, "us")

    def open_steps(self, steps: Array) -> Array:
        """Renumber steps so that only the open ones count. A closed step falls between two."""
        if (phases := self.open) is None:
            return steps
        cycles, phase = np.divmod(steps, self.cycle)
        within = np.interp(phase, np.append(phases, self.cycle), np.arange(len(phases) + 1))
        return cycles * len(phases) + within

    def _all_steps(self, steps: Array) -> Array:
        """Undo ``open_steps`` for whole steps."""
        if (phases := self.open) is None:
            return steps
        cycles, place = np.divmod(steps, len(phases))
        return cycles * self.cycle + phases[place]

    def days_at(self, steps: Array) -> Array:
        """Return the local dates of whole steps of a calendar rule."""
        return self._sample_times(self.origin + self.step * self._all_steps(steps)).astype("M8[D]")

    def times_at(self, steps: Array) -> Any:
        """Return the times of whole steps, in the type and the container of the history."""
        exact = self._exact_times(self._all_steps(steps))
        if self.unit is None:
            column = Column(np.array(exact.tolist()))
        else:
            # Past 2262, nanoseconds give way to floats or to microseconds.
            fits = np.all(np.abs(exact) < 2**63 * TICKS[self.unit])
            is_too_coarse = self.library == "polars" and self.unit in ("h", "m", "s")
            unit = self.unit if self.epoch_type or (fits and not is_too_coarse) else "us"
            dtype = "float64" if self.epoch_type and not fits else self.epoch_type or "int64"
            column = Column((exact // TICKS[unit]).astype(dtype), self.kind, unit, self.zone)

        times = column.as_numpy()
        if self.library == "polars":
            return native_times(times, self.zone, "polars")
        if self.library != "pandas" and not self.period:
            return column.cells()
        import pandas as pd

        index = aware_index(times, self.zone) if self.kind == AWARE else pd.Index(times)
        return index.to_period(self.period) if self.period else index

    def _exact_times(self, steps: Array) -> Array:
        """Return numbers, or attoseconds since 1970, as Python's own, which cannot overflow."""
        elapsed = self.step * steps.astype(object)
        exact = self.origin + (np.frompyfunc(round, 1, 1)(elapsed) if self.unit else elapsed)
        if self.rule == "ticks":
            return exact
        if self.rule == "clock":
            local = (exact // TICKS["us"]).astype("M8[us]")
        else:
            local = self._sample_times(exact.astype(np.int64))
        return to_utc(local, self.local_clock).astype(np.int64).astype(object) * TICKS["us"]

    def usual_cycles(self) -> list[float]:
        """Return the day, the week and the year in the grid's steps, where they are two or more."""
        if not self.has_time_unit:
            return []
        days = self.step / _UNITS_A_DAY.get(self.rule, DAY)
        is_weekly = abs(days - 7) < 0.01
        year = 52 if is_weekly else YEAR / days

        # A length within a thousandth, and a tenth of a step, of a whole number is that number.
        # Only the year need not be whole.
        cycles = []
        for length in (1 / days, 7 / days, year):
            if abs(length - round(length)) < 1e-3 * min(length, 100):
                cycles.append(round(length))
            elif length == year:
                cycles.append(length)
        return [length for length in cycles if length >= 2]

    def in_open_steps(self, season: float) -> float:
        """Restate a day, a week or a year that was given with its closed steps counted."""
        if (phases := self.open) is None:
            return season
        cycles = self.usual_cycles()
        if season < self.cycle and season in cycles:  # a day, in a week that has closed days
            return len(np.unique(phases % int(season)))
        is_usual = any(abs(season / length - 1) < 0.01 for length in cycles)
        if is_usual or season % self.cycle == 0:
            return season * (len(phases) / self.cycle)
        return season


def find_grid(column: Column, library: str | None) -> tuple[Grid, Array]:
    """Return the grid of sorted, distinct times, and each one's step, starting from 0."""
    # A clock that has no name is kept as a table, and its zone is its offset at the last date.
    zone = plain_zone(column.zone)
    clock = column.clock
    if isinstance(zone, int):
        ends = epoch_seconds(column.as_numpy()[[0, -1]])
        if isinstance(column.zone, dt.tzinfo) and column.zone.utcoffset(None) is None:
            clock = clock_from_zone(column.zone, *ends.tolist())
        if clock is not None:
            zone = int(utc_offsets(ends, clock)[-1])

    grid = Grid(column.kind, column.unit, zone, column.period, library, clock)
    on_calendar = _epochs_on_calendar if column.kind == NUMBER else _on_calendar
    found = on_calendar(grid, column) or _on_ticks(grid, column)
    if found is None:
        raise ValueError(
            "The times in X fit no regular step, even with gaps. Resample them to a regular "
            "grid, or use AutoExtrapolator or ChebyshevExtrapolator, which take any spacing."
        )
    return found


def on_local_clock(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Find a grid of the rule "clock" for aware dates, and each one's step."""
    shown = grid._shown(column)
    if np.any(np.diff(shown.values) <= 0):  # an hour repeats when summer time ends
        return None
    return _on_ticks(replace(grid, rule="clock", tolerance=Grid.tolerance), shown)


def _on_ticks(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Find a step of fixed length. Return the grid and each time's step, or None if none fits."""
    values = column.values
    first = values[0].item()
    tick = column.tick
    # Unsigned differences cannot overflow.
    gaps = np.diff(values if values.dtype.kind == "f" else values.view(np.uint64))
    if np.all(gaps == gaps[:1]):
        # One time shows no step, so take a day, or 1.
        step = gaps[0].item() * tick if len(gaps) else DAY if column.unit else 1
        return replace(grid, origin=first * tick, step=step), np.arange(len(values))
    steps = _count_steps(gaps)
    if steps is None:
        return None

    # The step leads from the first time to the last. It stays an integer if it can.
    elapsed = offsets_from(values, Fraction(first))
    span = values[-1].item() - first
    n_steps = int(steps[-1])
    step = span / n_steps if span % n_steps else span // n_steps

    # Loggers aim at round steps, so take the roundest that fits almost as well.
    misfit = np.ptp(elapsed - steps * float(step))
    for unit in ("D", "h", "m", "s", "ms") if column.unit else ():
        size = TICKS[unit] // tick or 1
        rounded = round(step / size) * size
        if rounded and np.ptp(elapsed - steps * float(rounded)) <= 1.5 * misfit:
            step = rounded
            break

    # The offsets from the grid must be jitter, or change only slowly.
    off_grid = elapsed / step - steps
    if not (_is_jitter(off_grid) or np.abs(np.diff(off_grid)).max() <= _TOLERANCE):
        return None

    # The first time has its jitter too, so a grid of times moves to the median offset.
    shift = np.quantile(off_grid, 0.5, method="lower") if column.unit else 0.0
    origin = (first + round(shift * step)) * tick
    tolerance = min(2 * float(np.abs(off_grid - shift).max()) + Grid.tolerance, 0.45)
    return replace(grid, origin=origin, step=step * tick, tolerance=tolerance), steps


def _count_steps(gaps: Array) -> Array | None:
    """Return each time's number of steps from the first, or None if too few gaps are one step."""
    # The step is the mean of the gaps that round to one step. Start from a gap that must be one.
    step = np.quantile(gaps, _LEAST_SHARE_OF_SINGLE_STEPS / 2, method="lower")
    for _ in range(4):
        step = gaps[gaps < 1.5 * step].mean()
    counts = np.round(gaps / step)
    is_countable = 0 < counts.min() <= counts.max() < 2**40
    if not is_countable or np.mean(counts == 1) < _LEAST_SHARE_OF_SINGLE_STEPS:
        return None
    return np.append(0, np.cumsum(counts, dtype=int))


def _is_jitter(off_grid: Array) -> bool:
    """Whether offsets from a grid, in steps, are small, and enough to be seen as independent."""
    centred = off_grid - off_grid.mean()
    is_uncorrelated = centred[1:] @ centred[:-1] < _DRIFTING * centred @ centred
    return len(centred) >= 20 and np.abs(centred).max() <= _JITTER and is_uncorrelated


def _epochs_on_calendar(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Take numbers for times since 1970 if months or a change of clocks make their gaps uneven."""
    numbers = column.values.astype(float)
    gaps = np.diff(numbers)
    if np.all(gaps == gaps[:1]) or np.any(numbers % 1):
        return None
    # A calendar's step, from 23 hours to 367 days, varies by less than 1000, so it shows the unit.
    for unit in ("s", "ms", "us", "ns"):
        per_day = DAY // TICKS[unit]
        is_near_1970 = np.abs(numbers).max() / per_day < 285 * YEAR  # as nanoseconds must be
        if is_near_1970 and 23 / 24 <= gaps.min() / per_day <= 367:
            epoch_type = "float64" if column.precision else "int64"
            found = _on_calendar(replace(grid, unit=unit, epoch_type=epoch_type), column)
            if found and (found[0].clock is not None or found[0].rule in _MONTH_RULES):
                return found
    return None


def _on_calendar(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Return the coarsest rule that keeps the time of day, on the likeliest clock that has one."""
    if column.kind == DURATION or (len(column.values) == 1 and not column.in_months):
        return None
    # No calendar step is shorter than a day that lost an hour or two to a change of clocks.
    seconds = epoch_seconds(grid._instants(column))
    if np.any(np.diff(seconds) < 22 * HOUR):
        return None
    # Offsets may be local on times that keep to UTC. Two times are one step of any length.
    tiers: list[Any] = [[grid.clock], [None], guess_clocks(seconds) if len(seconds) > 2 else []]
    for clocks in tiers:
        grids = [replace(grid, clock=clock) for clock in clocks]
        shown = [(each, each._shown(column).as_numpy()) for each in grids]
        for rule, (each, times) in product(_UNITS_A_DAY, shown):
            if found := _on_rule(replace(each, rule=rule), times):
                return found
    return None


def _on_rule(grid: Grid, times: Array) -> tuple[Grid, Array] | None:
    """Lay a calendar rule through wall-clock times, if each is exactly one of its samples."""
    counts = grid._count(times)
    gaps = np.diff(counts)
    step = int(np.gcd.reduce(gaps)) or 1
    if not gaps.all() or np.sum(gaps == step) < _LEAST_SHARE_OF_SINGLE_STEPS * len(gaps):
        return None

    # Business days show as consecutive weekdays that skip a weekend, or as four months or more.
    days = times.astype("M8[D]")
    if grid.rule == "business days":
        day_gaps = np.diff(days).astype(int)
        if 1 not in day_gaps or np.array_equal(day_gaps, gaps):
            return None
    elif "business" in grid.rule and len(days) < 4:
        return None

    # The day 31 stands for every month's last.
    time_of_day = int((times[0] - days[0]).astype(int))
    grid = replace(grid, origin=int(counts[0]), step=step, time_of_day=time_of_day)
    latest_day = int((days - days.astype("M8[M]")).astype(int).max()) + 1
    for day in (31, latest_day):
        grid = replace(grid, day=day)
        if np.array_equal(grid._sample_times(counts), times):
            return grid, (counts - counts[0]) // step
    return None
