"""Write values of X, and the answers that hold them, in no more detail than tells them apart."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import pairwise, zip_longest
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.messages import (
    DOWN,
    NEAREST,
    OUTWARDS,
    UP,
    counted,
    first_place,
    in_full,
    table,
    to_place,
)
from .axis import attoseconds, is_duration
from .columns import TICKS

# numpy's units of time, coarsest first, and their names in a duration.
UNITS = {"D": "days", "h": "h", "m": "min", "s": "s", "ms": "ms", "us": "us", "ns": "ns"}
# A long table shows only this many rows at each end, as pandas does.
_END_ROWS = 5
# Writes one value, rounded in a given direction.
Writer = Callable[[Any, str], str]


def spell_values(values: Iterable[Any], roundings: Sequence[str] = ()) -> list[str]:
    """Write values of one kind to a common precision, each rounded as ``roundings`` says.

    Whatever is not a finite number or a time, such as NaT or a month, is written as ``str`` does.
    """
    cells = list(values)
    usable = list(filter(_is_usable, cells))
    if usable and is_duration(usable[0]):
        write = _duration_writer(usable)
    elif usable and not isinstance(usable[0], Real):
        write = _date_writer(usable)
    else:
        write = _number_writer(usable)
    pairs = zip_longest(cells, roundings, fillvalue=NEAREST)
    return [write(cell, rounding) if _is_usable(cell) else str(cell) for cell, rounding in pairs]


def _is_usable(cell: Any) -> bool:
    is_month = getattr(cell, "dtype", None) in ("M8[Y]", "M8[M]", "m8[Y]", "m8[M]")
    is_value = isinstance(cell, Real | dt.date | dt.timedelta | np.datetime64)
    return is_value and not is_month and str(cell) not in ("nan", "inf", "-inf", "NaT")


def _gaps(values: Iterable[Any]) -> list[Any]:
    return [later - earlier for earlier, later in pairwise(sorted(set(values)))]


def _number_writer(numbers: list[Any]) -> Writer:
    gap_places = [first_place(gap) - 1 for gap in _gaps(map(float, numbers))]

    def write(number: Any, rounding: str) -> str:
        # Keep six digits, the whole part, and two digits of each gap that is more than rounding.
        first = first_place(number)
        place = min(place for place in (first - 5, 0, *gap_places) if place > first - 13)
        is_exact = isinstance(number, Integral)
        return str(number) if is_exact else in_full(to_place(number, place, rounding))

    return write


def clock_reading(time: Any) -> int:
    """Return a duration's length, or the attoseconds since 1970 on a date's local clock."""
    return attoseconds(time.replace(tzinfo=None) if isinstance(time, dt.datetime) else time)


def _whole_unit(times: list[int]) -> str:
    """Return the longest unit of which all times are whole numbers, or else the shortest."""
    return next((unit for unit in UNITS if math.gcd(*times) % TICKS[unit] == 0), "ns")


def longest_unit(length: float) -> str:
    """Return the longest unit that is no longer than some attoseconds, or else the shortest."""
    return next((unit for unit in UNITS if TICKS[unit] <= length), "ns")


def _duration_writer(durations: list[Any]) -> Writer:
    """Write whole numbers of a unit if three digits will do, and else fractions of a longer one."""
    lengths = list(map(attoseconds, durations))
    longest = max(map(abs, lengths))
    unit = _whole_unit(lengths)
    if longest >= 1000 * TICKS[unit]:
        unit = longest_unit(longest)
    write_number = _number_writer([length / TICKS[unit] for length in lengths])

    def write(duration: Any, rounding: str) -> str:
        text = f"{write_number(attoseconds(duration) / TICKS[unit], rounding)} {UNITS[unit]}"
        return "1 day" if text == "1 days" else text

    return write


def _date_writer(dates: list[Any]) -> Writer:
    """Write dates on their local clock. A time of day is followed by any offset from UTC."""
    times = list(map(clock_reading, dates))
    unit = _whole_unit(times)
    if unit in ("us", "ns"):
        # Times that are not round are rounded to a tenth of the least gap, or else to the second.
        unit = longest_unit(max(min(_gaps(times), default=10 * TICKS["s"]) / 10, TICKS[unit]))
    if unit == "h":  # a bare hour does not read as a time
        unit = "m"
    # A guess gets the day in which it falls, and otherwise the nearest unit.
    tick = TICKS[unit]
    shifts = {DOWN: 0, NEAREST: min(tick, TICKS["m"]) // 2, UP: tick - 1}

    def write(date: Any, rounding: str) -> str:
        rounded = np.array((clock_reading(date) + shifts[rounding]) // tick, f"M8[{unit}]")
        offset = f"{date:%z}" if getattr(date, "tzinfo", None) and unit != "D" else ""
        return str(rounded).replace("T", " ") + offset

    return write


def estimate_text(estimate: Any) -> str:
    """Write an ``Estimate``. Its range is rounded outwards, so a proved one stays true."""
    with suppress(TypeError, ValueError, IndexError):  # fields that make no table
        if not np.ndim(estimate.value):
            return _field_by_field(estimate, spell_values(estimate, OUTWARDS))
        (n_rows,) = np.shape(estimate.value)
        fields = list(map(_as_cells, estimate))
        rows = [
            [str(k), *spell_values([each[k] for each in fields], OUTWARDS)] for k in _shown(n_rows)
        ]
        return _long_table(f"Estimate of {n_rows} answers", ["", *estimate._fields], rows, n_rows)
    return _field_by_field(estimate, estimate)


def forecast_text(forecast: Any) -> str:
    """Write a ``Forecast`` as a long table, in which one series follows another."""
    with suppress(TypeError, ValueError, IndexError):  # fields that make no table
        # Give every field the shape (step, series), and pick the cells to show.
        n_steps, *n_series = np.shape(forecast.values)
        fields = np.broadcast_arrays(*(_as_cells(each).reshape(n_steps, -1) for each in forecast))
        series, steps = np.divmod(_shown(fields[0].size), n_steps)
        times, *numbers = (field[steps, series] for field in fields)
        rows = [
            [str(number) if n_series else "", time, *spell_values(row)]
            for number, time, *row in zip(series, spell_values(times), *numbers, strict=True)
        ]
        title = f"Forecast of {counted(n_steps, 'step')}"
        if n_series:
            title += f" for {n_series[0]} series"
        return _long_table(title, ["series", *forecast._fields], rows, fields[0].size)
    return _field_by_field(forecast, forecast)


def _shown(n_rows: int) -> Array:
    """Return the numbers of the rows that a printed table has room for."""
    return np.delete(np.arange(n_rows), slice(_END_ROWS, -_END_ROWS))


def _long_table(title: str, headings: list[str], rows: list[list[str]], n_rows: int) -> str:
    """Align the rows that are shown, with dots for those left out."""
    if len(rows) < n_rows:
        rows.insert(_END_ROWS, [cell and "..." for cell in rows[0]])
    return "\n".join([title, *table(headings, rows)])


def _as_cells(times: Any) -> Array:
    """Return times as an array. polars would drop their zone on the way to numpy."""
    has_zone = getattr(getattr(times, "dtype", None), "time_zone", None)
    return np.asarray(times.to_list() if has_zone else times)


def _field_by_field(answer: Any, texts: Iterable[Any]) -> str:
    fields = ", ".join(map("{}={}".format, answer._fields, texts))
    return f"{type(answer).__name__}({fields})"
