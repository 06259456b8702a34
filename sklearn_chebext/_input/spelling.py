"""Write values of X, and the answers that hold them, in no more detail than tells them apart."""

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.text import (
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
from .axis import is_duration
from .columns import TICKS, library_of, read_column

# numpy's units of time, coarsest first, and their names in a duration.
UNITS = {"D": "days", "h": "h", "m": "min", "s": "s", "ms": "ms", "us": "us", "ns": "ns"}
# A longer table shows only its first and last rows, half of these each, as pandas does.
_MOST_ROWS = 10


def spell_values(values: Iterable[Any], roundings: Sequence[str] = ()) -> list[str]:
    """Write values of one kind to a common precision, each rounded as ``roundings`` says.

    Whatever is not a finite number or a time, such as NaT or a month, is written as ``str`` does.
    """
    cells = list(values)
    texts = [str(cell) for cell in cells]
    places = [k for k, cell in enumerate(cells) if _is_time(cell) or _is_number(cell)]
    if not places:
        return texts
    usable = [cells[k] for k in places]
    directions = [roundings[k] if roundings else NEAREST for k in places]
    if is_duration(usable[0]):
        spelt = _spell_durations(usable, directions)
    elif _is_time(usable[0]):
        spelt = _spell_dates(usable, directions)
    else:
        spelt = _spell_numbers(usable, directions)
    for place, text in zip(places, spelt, strict=True):
        texts[place] = text
    return texts


def _is_time(cell: Any) -> bool:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return np.datetime_data(cell.dtype)[0] not in ("Y", "M") and not np.isnat(cell)
    return isinstance(cell, dt.date | dt.timedelta) and cell == cell  # NaT differs from itself


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real) and not is_duration(cell) and math.isfinite(cell)


def _gaps(values: Iterable[Any]) -> list[Any]:
    return [later - earlier for earlier, later in pairwise(sorted(set(values)))]


def _spell_numbers(numbers: list[Any], roundings: list[str]) -> list[str]:
    gaps = _gaps(map(float, numbers))
    texts = []
    for number, rounding in zip(numbers, roundings, strict=True):
        # Keep six digits, the whole part, and two digits of each gap that is more than rounding.
        first = first_place(number)
        places = [first - 5, 0, *(first_place(gap) - 1 for gap in gaps)]
        place = min(place for place in places if place > first - 13)
        is_exact = isinstance(number, Integral)
        texts.append(str(number) if is_exact else in_full(to_place(number, place, rounding)))
    return texts


def clock_reading(time: Any) -> int:
    """Return a duration's length, or the attoseconds since 1970 on a date's local clock."""
    if getattr(time, "tzinfo", None):
        time = time.replace(tzinfo=None)
    column = read_column(np.array([time], object), "X")
    return int(column.values[0]) * column.tick


def _whole_unit(times: list[int]) -> str:
    """Return the longest unit of which all times are whole numbers, or else the shortest."""
    return next((unit for unit in UNITS if math.gcd(*times) % TICKS[unit] == 0), "ns")


def longest_unit(length: float) -> str:
    """Return the longest unit that is no longer than some attoseconds, or else the shortest."""
    return next((unit for unit in UNITS if TICKS[unit] <= length), "ns")


def _spell_durations(durations: list[Any], roundings: list[str]) -> list[str]:
    """Write whole numbers of a unit if three digits will do, and else fractions of a longer one."""
    lengths = list(map(clock_reading, durations))
    longest = max(map(abs, lengths))
    unit = _whole_unit(lengths)
    if longest >= 1000 * TICKS[unit]:
        unit = longest_unit(longest)
    numbers = _spell_numbers([length / TICKS[unit] for length in lengths], roundings)
    texts = [f"{number} {UNITS[unit]}" for number in numbers]
    return ["1 day" if text == "1 days" else text for text in texts]


def _spell_dates(dates: list[Any], roundings: list[str]) -> list[str]:
    """Write dates on their local clock. A time of day is followed by any offset from UTC."""
    times = list(map(clock_reading, dates))
    unit = _whole_unit(times)
    if TICKS[unit] < TICKS["ms"]:
        # Times that are not round are rounded to a tenth of the least gap, or else to the second.
        unit = longest_unit(max(min(_gaps(times), default=10 * TICKS["s"]) / 10, TICKS[unit]))
    if unit == "h":  # a bare hour does not read as a time
        unit = "m"

    # A guess gets the day in which it falls, and otherwise the nearest unit.
    tick = TICKS[unit]
    shifts = {DOWN: 0, NEAREST: min(tick, TICKS["m"]) // 2, UP: tick - 1}
    texts = []
    for date, time, rounding in zip(dates, times, roundings, strict=True):
        rounded = np.int64((time + shifts[rounding]) // tick).astype(f"M8[{unit}]")
        offset = date.strftime("%z") if getattr(date, "tzinfo", None) and unit != "D" else ""
        texts.append(str(rounded).replace("T", " ") + offset)
    return texts


def estimate_text(estimate: Any) -> str:
    """Write an ``Estimate``. Its range is rounded outwards, so a proved one stays true."""
    shape, *others = {np.shape(field) for field in estimate}
    if others or len(shape) > 1:
        return _field_by_field(estimate, estimate)
    if not shape:
        return _field_by_field(estimate, spell_values(estimate, OUTWARDS))
    fields = list(map(_as_cells, estimate))
    rows = [
        [str(k), *spell_values([field[k] for field in fields], OUTWARDS)] for k in _shown(*shape)
    ]
    return _long_table(f"Estimate for {shape[0]} series", ["", *estimate._fields], rows, *shape)


def forecast_text(forecast: Any) -> str:
    """Write a ``Forecast`` as a long table, in which one series follows another."""
    times = _as_cells(forecast.times)
    shape, *others = {np.shape(field) for field in forecast[1:]}
    if others or len(shape) not in (1, 2) or 0 in shape or times.shape not in (shape, shape[:1]):
        return _field_by_field(forecast, forecast)

    # Give every field the shape (step, series), and pick the cells to show.
    n_steps = shape[0]
    fields = np.broadcast_arrays(
        *(np.reshape(each, (n_steps, -1)) for each in [times, *forecast[1:]])
    )
    series, steps = np.divmod(_shown(math.prod(shape)), n_steps)
    times, *numbers = (field[steps, series] for field in fields)
    rows = [
        [str(number) if len(shape) == 2 else "", time, *spell_values(row)]
        for number, time, *row in zip(series, spell_values(times), *numbers, strict=True)
    ]
    title = f"Forecast of {counted(n_steps, 'step')}"
    if len(shape) == 2:
        title += f" for {shape[1]} series"
    return _long_table(title, ["series", *forecast._fields], rows, math.prod(shape))


def _shown(n_rows: int) -> Array:
    """Return the numbers of the rows that a printed table has room for."""
    rows = np.arange(n_rows)
    return np.union1d(rows[: _MOST_ROWS // 2], rows[-_MOST_ROWS // 2 :])


def _long_table(title: str, headings: list[str], rows: list[list[str]], n_rows: int) -> str:
    """Align the rows that are shown, with dots for those left out."""
    if len(rows) < n_rows:
        rows.insert(len(rows) // 2, [cell and "..." for cell in rows[0]])
    return "\n".join([title, *table(headings, rows)])


def _as_cells(times: Any) -> Array:
    """Return times as an array. polars would drop their zone on the way to numpy."""
    if library_of(times) == "polars" and getattr(times.dtype, "time_zone", None):
        return np.array(times.to_list(), object)
    return np.asarray(times)


def _field_by_field(answer: Any, texts: Iterable[Any]) -> str:
    fields = ", ".join(map("{}={}".format, answer._fields, texts))
    return f"{type(answer).__name__}({fields})"
