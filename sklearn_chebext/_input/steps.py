"""Find the regular step of a time column, and count times in such steps."""

import sys
from fractions import Fraction
from typing import Any, TypedDict

import numpy as np

from .._core import Array
from .axis import check_kind, offsets_from
from .columns import AWARE, DAY, NAIVE, NUMBER, TICKS, Column
from .zones import aware_times, plain_zone, to_utc, wall_clock, zone_of

# How far from its place on the grid a rounded time may be, in steps.
_TOLERANCE = 0.01
_LEAST_SHARE_OF_SINGLE_STEPS = 0.2
_EPOCH = np.datetime64("1970-01-01")
_MONTH_RULES = ("months", "first business days", "last business days")


class Grid(TypedDict):
    """Step k is at ``origin + k * step``, counted in the units of ``rule``.

    "ticks" counts the column's own numbers, or attoseconds. The other rules count days or
    months on the local calendar, and put a sample at ``time_of_day`` microseconds, on
    ``day`` of the month or the last if there is none such.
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


def find_grid(column: Column, library: str | None) -> tuple[Grid, Array]:
    """Return the grid of sorted, distinct times, and each one's step, starting from 0."""
    grid = Grid(
        rule="ticks",
        origin=column.values[0].item() * column.tick,
        step=column.tick,
        day=1,
        time_of_day=0,
        tolerance=1e-9,
        kind=column.kind,
        unit=column.unit,
        zone=plain_zone(column.zone),
        period=column.period,
        library=library,
    )
    found = _on_calendar(grid, column) or _on_ticks(grid, column)
    if found is None:
        raise ValueError(
            "The times in X fit no regular step, even with gaps. Resample them to a regular "
            "grid, or use ChebyshevExtrapolator, which takes any spacing."
        )
    return found


def positions(grid: Grid, column: Column) -> Array:
    """Count times in steps from the first sample; those off the grid give fractions."""
    check_kind(grid["kind"], column)
    if column.kind != grid["kind"]:
        return np.zeros(len(column.values))
    if grid["rule"] == "ticks":
        offsets = offsets_from(column.values, Fraction(grid["origin"]) / column.tick)
        steps = offsets / (grid["step"] / column.tick)
    else:
        times = wall_clock(column, grid["zone"])
        count = _count(grid["rule"], times.astype("M8[D]"))
        count -= times < _anchor(grid, count)
        start, end = _anchor(grid, count), _anchor(grid, count + 1)
        steps = (count - grid["origin"] + (times - start) / (end - start)) / grid["step"]
    whole = np.round(steps)
    return np.where(np.abs(steps - whole) <= grid["tolerance"], whole, steps)


def times_at(grid: Grid, steps: Array) -> Any:
    """Return the times of whole steps, in the type and the container of the history."""
    origin, step, kind, unit = grid["origin"], grid["step"], grid["kind"], grid["unit"]
    if grid["rule"] != "ticks":
        times = _anchor(grid, origin + step * steps)
        times = (to_utc(times, grid["zone"]) if kind == AWARE else times).astype(f"M8[{unit}]")
    elif kind == NUMBER and isinstance(step, float):
        times = origin + step * steps
    else:
        tick = TICKS[unit] if unit else 1
        counts = [(int(origin) + round(Fraction(step) * k)) // tick for k in steps.tolist()]
        times = Column(np.array(counts), kind, unit).as_numpy()
    library = sys.modules.get(grid["library"] or "")
    if grid["period"] and (pandas := sys.modules.get("pandas")):
        return pandas.DatetimeIndex(times).to_period(grid["period"])
    if kind == AWARE:
        times = aware_times(times, grid["zone"])
    if library is None:
        return times
    if grid["library"] == "pandas":
        return library.Index(times.tolist() if kind == AWARE else times)
    if kind == AWARE:
        return library.Series(
            times.tolist(), dtype=library.Datetime(unit, str(zone_of(grid["zone"])))
        )
    return library.Series(times)


def _on_ticks(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    values, is_float = column.values, column.values.dtype.kind == "f"
    if len(values) == 1:
        return grid | {"step": DAY if column.unit else 1.0 if is_float else 1}, np.zeros(1, int)
    # Unsigned differences cannot overflow.
    gaps = np.diff(values if is_float else values.view(np.uint64))
    least, most = gaps.min().item(), gaps.max().item()
    if least == most:
        return grid | {"step": least * column.tick}, np.arange(len(values))
    if most < 1.5 * least:
        steps = np.arange(len(values))
    else:
        is_single = gaps < 1.5 * least
        if is_single.mean() < _LEAST_SHARE_OF_SINGLE_STEPS or most > 2**40 * least:
            return None
        steps = np.append(0, np.cumsum(np.round(gaps / gaps[is_single].mean()).astype(int)))
    span, count = values[-1].item() - values[0].item(), int(steps[-1])
    step = span // count if not is_float and span % count == 0 else span / count
    off_grid = offsets_from(values, Fraction(values[0].item())) / step
    off_grid -= steps
    if not (deviation := float(np.abs(off_grid, out=off_grid).max())) <= _TOLERANCE:
        return None
    return grid | {"step": step * column.tick, "tolerance": 2 * deviation + 1e-9}, steps


def _on_calendar(grid: Grid, column: Column) -> tuple[Grid, Array] | None:
    """Try the rules that keep the time of day: months, business days, days."""
    if column.kind not in (NAIVE, AWARE) or (len(column.values) == 1 and not column.in_months):
        return None
    if np.any(np.diff(column.values[:64]) < 22 * TICKS["h"] // column.tick):
        return None
    times = wall_clock(column, grid["zone"])
    days = times.astype("M8[D]")
    day_of_month = (days - days.astype("M8[M]")).astype(int) + 1
    grid = grid | {"time_of_day": int((times[0] - days[0]).astype(int))}
    options = [("months", 31), ("months", int(day_of_month.max()))]
    options += [(rule, 1) for rule in _MONTH_RULES[1:] if len(days) > 3]
    if np.is_busday(days).all() and np.diff(days).astype(int).min(initial=2) == 1:
        has_weekend = np.busday_count(days[0], days[-1]) < (days[-1] - days[0]).astype(int)
        options += [("business days", 1)] * bool(has_weekend)
    for rule, day in [*options, ("days", 1)]:
        counts, trial = _count(rule, days), grid | {"rule": rule, "day": day}
        if np.array_equal(_anchor(trial, counts), times):
            if len(counts) == 1:
                return trial | {"origin": int(counts[0]), "step": 1}, np.zeros(1, int)
            found = _on_ticks(trial, Column(counts))
            if found and isinstance(found[0]["step"], int) and found[0]["tolerance"] < 1e-8:
                return found[0] | {"origin": int(counts[0])}, found[1]
    return None


def _count(rule: str, days: Array) -> Array:
    """Number the months, business days or days since 1970."""
    if rule == "business days":
        return np.busday_count(_EPOCH, np.busday_offset(days, 0, roll="backward"))
    return days.astype("M8[M]" if rule in _MONTH_RULES else "M8[D]").astype(np.int64)


def _anchor(grid: Grid, counts: Array) -> Array:
    """Return the wall-clock time at which a sample of each count is taken."""
    rule = grid["rule"]
    if rule in _MONTH_RULES:
        first, following = ((counts + k).astype("M8[M]").astype("M8[D]") for k in (0, 1))
        one_day = np.timedelta64(1, "D")
        days = np.minimum(first + (grid["day"] - 1) * one_day, following - one_day)
        if rule == "first business days":
            days = np.busday_offset(first, 0, roll="forward")
        elif rule == "last business days":
            days = np.busday_offset(following - one_day, 0, roll="backward")
    else:
        days = np.busday_offset(_EPOCH, counts) if "business" in rule else counts.astype("M8[D]")
    return days + np.timedelta64(grid["time_of_day"], "us")
