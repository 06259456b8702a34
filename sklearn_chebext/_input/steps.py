"""Find the regular step of a time column, and count times in such steps."""

import sys
from fractions import Fraction
from typing import Any, TypedDict

import numpy as np

from .._core import Array
from .axis import check_kind, offsets_from
from .columns import AWARE, DAY, NAIVE, NUMBER, TICKS, Column
from .zones import aware_times, plain_zone, to_utc, wall_clock, zone_of

# How far from its place on the grid a time may be, in steps: always, and if that is mere jitter.
_TOLERANCE, _JITTER = 0.04, 0.25
# Offsets more correlated than this are an uneven spacing, and no jitter.
_DRIFTING = 0.3
_ROUND_STEPS = [TICKS[unit] for unit in ("D", "h", "m", "s", "ms")]
_LEAST_SHARE_OF_SINGLE_STEPS = 0.2
_EPOCH = np.datetime64("1970-01-01")
MONTH_RULES = ("months", "first business days", "last business days")


class Grid(TypedDict):
    """Step k is at ``origin + k * step``, counted in the units of ``rule``.

    "ticks" counts the column's own numbers, or attoseconds. The other rules count days or
    months on the local calendar, and put a sample at ``time_of_day`` microseconds, on
    ``day`` of the month or the last if there is none such. "clock" is "ticks" on the local
    clock. If only some phases of a ``cycle`` of such steps are ``open``, the others do not count.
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
        cycle=1,
        open=None,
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
    if grid["rule"] == "clock":
        column = on_clock(column, grid["zone"])
    if grid["rule"] in ("ticks", "clock"):
        offsets = offsets_from(column.values, Fraction(grid["origin"]) / column.tick)
        steps = offsets / (grid["step"] / column.tick)
    else:
        times = wall_clock(column, grid["zone"])
        count = _count(grid["rule"], times.astype("M8[D]"))
        count -= times < _anchor(grid, count)
        start, end = _anchor(grid, count), _anchor(grid, count + 1)
        steps = (count - grid["origin"] + (times - start) / (end - start)) / grid["step"]
    whole = np.round(steps)
    return open_steps(grid, np.where(np.abs(steps - whole) <= grid["tolerance"], whole, steps))


def on_clock(column: Column, zone: str | int | None) -> Column:
    return Column(wall_clock(column, zone).view(np.int64), NAIVE, "us")


def open_steps(grid: Grid, steps: Array) -> Array:
    """Count open steps alone; a closed time falls between two."""
    if (phases := grid["open"]) is None:
        return steps
    cycles, phase = np.divmod(steps, grid["cycle"])
    within = np.interp(phase, np.append(phases, grid["cycle"]), np.arange(len(phases) + 1))
    return cycles * len(phases) + within


def _in_range(times: Array, unit: str | None) -> Array:
    """Give microsecond times their own unit back, unless that would wrap round, as in 2262."""
    own = times.astype(f"{times.dtype.kind}8[{unit}]")
    is_finer = TICKS[unit or "s"] < TICKS["us"]
    return times if is_finer and not np.array_equal(own.astype(times.dtype), times) else own


def times_at(grid: Grid, steps: Array) -> Any:
    """Return the times of whole steps, in the type and the container of the history."""
    origin, step, kind, unit = grid["origin"], grid["step"], grid["kind"], grid["unit"]
    if (phases := grid["open"]) is not None:
        steps = steps // len(phases) * grid["cycle"] + phases[steps % len(phases)]
    if kind == NUMBER and isinstance(step, float):
        times = origin + step * steps
    elif grid["rule"] in ("ticks", "clock"):
        exact = [int(origin) + round(Fraction(step) * k) for k in steps.tolist()]
        own = unit
        if unit and (grid["rule"] == "clock" or abs(exact[-1]) // TICKS[unit] >= 2**63):
            own = "us"
        times = Column(
            np.array([count // (TICKS[own] if own else 1) for count in exact]), kind, own
        ).as_numpy()
    else:
        times = _anchor(grid, origin + step * steps)
    if grid["rule"] != "ticks":
        times = _in_range(to_utc(times, grid["zone"]) if kind == AWARE else times, unit)
    library = sys.modules.get(grid["library"] or "")
    if grid["period"] and (pandas := sys.modules.get("pandas")):
        return pandas.DatetimeIndex(times).to_period(grid["period"])
    if kind == AWARE:
        times = aware_times(times, grid["zone"])
    if library is None or grid["library"] not in ("pandas", "polars"):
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
    for tick in (own // column.tick for own in _ROUND_STEPS if column.unit and own >= column.tick):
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
    origin = grid["origin"] + (round(shift * step) * column.tick if shift else 0)
    tolerance = min(2 * deviation + 1e-9, 0.45)
    return grid | {"origin": origin, "step": step * column.tick, "tolerance": tolerance}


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
    options += [(rule, 1) for rule in MONTH_RULES[1:] if len(days) > 3]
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
    return days.astype("M8[M]" if rule in MONTH_RULES else "M8[D]").astype(np.int64)


def _anchor(grid: Grid, counts: Array) -> Array:
    """Return the wall-clock time at which a sample of each count is taken."""
    rule = grid["rule"]
    if rule in MONTH_RULES:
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
