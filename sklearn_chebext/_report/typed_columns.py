"""Turn arrays of ids, times and numbers into columns of pandas, polars or Arrow, in X's types."""

import datetime as dt
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from .._input.columns import read_column
from .._input.dates import NAT, TICKS, join_times
from .._input.record import ColumnType
from .._input.zones import Zone, aware_index, native_times, plain_zone
from .._utils.arrays import Array

DOWN = -1
NEAREST = 0
UP = 1
# How to round a guess and the two ends of its range, so that a proved range stays true.
OUTWARDS = (NEAREST, DOWN, UP)
_DURATIONS = (dt.timedelta, np.timedelta64)
# The units of time that each library has, beside days for dates.
_UNITS = {
    "pandas": ("s", "ms", "us", "ns"),
    "pyarrow": ("s", "ms", "us", "ns"),
    "polars": ("ms", "us", "ns"),
}
# A float holds every integer up to this.
_EXACT_INTEGERS = 2**53


def id_column(ids: Array, like: ColumnType, library: str) -> Any:
    """Return ids in the type that they came in. One that cannot be named is inferred anew."""
    if like.unit:
        return x_columns([ids], (NEAREST,), like, library)[0]
    module = import_module(library)
    values = ids.tolist() if ids.dtype.kind in "OU" else ids

    if library == "pandas":
        column = module.Series(values)
        if like.categories is not None:
            return column.astype(module.CategoricalDtype(like.categories, like.is_ordered))
        with suppress(TypeError, ValueError, NotImplementedError):
            column = column.astype(like.dtype or column.dtype)
        return column

    if library == "pyarrow":
        column = module.array(values)
        with suppress(ValueError):
            column = column.cast(module.type_for_alias(like.dtype or ""))
        return column if like.categories is None else column.dictionary_encode()

    if like.categories is not None:
        return module.Series(values, dtype=module.Enum(like.categories.tolist()))
    name = (like.dtype or "").partition("(")[0]
    is_lost_in_numpy = name in ("Categorical", "Int128", "UInt128")
    return module.Series(values, dtype=getattr(module, name) if is_lost_in_numpy else None)


def x_columns(
    rows: list[Array], roundings: tuple[int, ...], like: ColumnType, library: str
) -> list[Any]:
    """Return a column for each row of values in X's units. All get one type, that of X.

    Where that type is coarser than the values, each row is rounded as ``roundings`` says.
    """
    # The first cell that is not NaN or NaT shows what all are.
    example: Any = next((cell for row in rows for cell in row if cell == cell), None)
    if type(example).__name__ == "Period":
        pandas = import_module("pandas")
        rows = [np.where(pandas.isna(row), pandas.NaT, row) for row in rows]
        return [pandas.PeriodIndex(row, freq=example.freq) for row in rows]
    if not _is_time(example):
        return _number_columns(rows, roundings)

    if like.period or _holds_dates(like, library):
        # A guess gets the day or the period in which it falls.
        roundings = tuple(DOWN if rounding == NEAREST else rounding for rounding in roundings)
    if like.period:
        instants = _round_times(rows, roundings, _unit(like, example, "pandas"))
        return [_periods(*pair, like.period) for pair in zip(instants, roundings, strict=True)]

    unit = "D" if _holds_dates(like, library) else _unit(like, example, library)
    zone = like.zone if like.unit else plain_zone(getattr(example, "tzinfo", None))
    times = _round_times(rows, roundings, unit)
    if library == "pandas":
        return [_pandas_times(row, zone, like) for row in times]
    return [native_times(row, zone, library) for row in times]


def _number_columns(rows: list[Array], roundings: tuple[int, ...]) -> list[Array]:
    """Only floats hold infinity, so large integers beside one have to be rounded."""
    if all(row.dtype == rows[0].dtype != object for row in rows):
        return rows
    columns = []
    for row, rounding in zip(rows, roundings, strict=True):
        floats = row.astype(float)
        for k in np.flatnonzero(np.isfinite(floats) & (np.abs(floats) >= _EXACT_INTEGERS)):
            if rounding * (int(floats[k]) - int(row[k])) < 0:
                floats[k] = np.nextafter(floats[k], rounding * np.inf)
        columns.append(floats)
    return columns


def _holds_dates(like: ColumnType, library: str) -> bool:
    """Whether the column is of a type that has no time of day."""
    if (like.dtype or "").startswith(("date32", "date64")):
        return True
    return like.dtype == "date" if library == "pandas" else like.unit == "D"


def _unit(like: ColumnType, example: Any, library: str) -> str:
    """Return X's unit of time if the library has it, or else microseconds."""
    unit = like.unit
    if unit is None and isinstance(example, np.datetime64 | np.timedelta64):
        unit, _ = np.datetime_data(example.dtype)
    unit = unit or getattr(example, "unit", "us")
    return unit if unit in _UNITS[library] else "us"


def _periods(times: Array, rounding: int, frequency: str) -> Any:
    """Round times to pandas periods, each of which stands for its first instant."""
    periods = import_module("pandas").DatetimeIndex(times).to_period(frequency)
    starts = read_column(periods, "X").as_numpy()
    is_on_wrong_side = starts < times if rounding == UP else starts > times
    return periods + rounding * is_on_wrong_side.astype(int)


def _pandas_times(times: Array, zone: Zone, like: ColumnType) -> Any:
    pandas = import_module("pandas")
    if like.dtype == "date":
        return pandas.Series(times.tolist(), dtype=object)
    if (like.dtype or "").startswith(("date32", "date64", "timestamp", "duration")):  # from Arrow
        return pandas.arrays.ArrowExtensionArray(native_times(times, zone, "pyarrow"))
    return times if zone is None else aware_index(times, zone)


def _is_time(cell: Any) -> bool:
    """Whether a cell is a date or a duration, of numpy, pandas or Python, and is not NaT."""
    return isinstance(cell, (dt.date, np.datetime64, *_DURATIONS)) and bool(cell == cell)


def _attoseconds(time: Any) -> int:
    """Return a duration's length, or a date's distance from 1970; aware dates count in UTC."""
    (time,) = join_times([time], "X")
    unit, multiple = np.datetime_data(time.dtype)
    if unit not in TICKS:  # months or years
        return _attoseconds(time.astype("M8[D]"))
    return int(time.view(np.int64)) * multiple * TICKS[unit]


def _count_in(unit: str, length: int, rounding: int) -> int:
    """Count a length of attoseconds in whole units."""
    tick = TICKS[unit]
    if rounding == UP:
        return -(-length // tick)
    return (length if rounding == DOWN else length + tick // 2) // tick


def _round_times(rows: list[Array], roundings: tuple[int, ...], unit: str) -> Array:
    """Round each row of times in its own direction, into one array of numpy's times in UTC.

    The array counts in ``unit``, or in a coarser one if it must, as nanoseconds do after 2262.
    """
    distinct, places = zip(*map(_without_repeats, rows), strict=True)
    lengths = [[_attoseconds(cell) if _is_time(cell) else None for cell in row] for row in distinct]
    farthest = max(abs(length or 0) for row in lengths for length in row)
    unit = next(u for u in (unit, "us", "ms", "s") if _count_in(u, farthest, UP) < 2**63)

    counts = []
    for row, place, rounding in zip(lengths, places, roundings, strict=True):
        rounded = [NAT if length is None else _count_in(unit, length, rounding) for length in row]
        counts.append(np.array(rounded, np.int64)[place])
    holds_durations = any(isinstance(row[0], _DURATIONS) for row in rows)
    return np.array(counts).view(f"{'m' if holds_durations else 'M'}8[{unit}]")


def _without_repeats(times: Array) -> tuple[Array, Array]:
    """Return the times that need converting, and each one's place. Series often share theirs."""
    if times.dtype == object:  # Python's dates are equal across a repeated hour
        return times, np.arange(len(times))
    return np.unique(times, return_inverse=True)
