"""The long tables of ``as_frame``: any labels and times, then value, low and high.

They come in X's library, or else pandas, and in X's types. Where a type is coarser than the values,
``high`` is rounded up and the rest down, so that a proved range stays true.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._input.columns import TICKS, read_column
from .._input.record import ColumnType, Record
from .._input.zones import aware_index, native_times, plain_zone
from .._utils.arrays import Array

_ANSWERS = ("value", "low", "high")
_ROUNDINGS = (-1, -1, 1)


class Labels(NamedTuple):
    """What tells several series apart. The column is called ``default_name`` if X gave it none."""

    values: Array
    like: ColumnType
    default_name: str


def id_labels(ids: Array, like: ColumnType) -> Labels:
    return Labels(ids, like, "id")


def target_labels(record: Record | None, n_targets: int) -> Labels | None:
    """Label targets by y's column names, or else by number. A single target needs no label."""
    if n_targets == 1:
        return None
    values = np.array(record.y_names) if record and record.y_names else np.arange(n_targets)
    return Labels(values, ColumnType(), "target")


def crossing_frame(estimate: Iterable[Any], x_type: ColumnType, labels: Labels | None) -> Any:
    """Return a row for each series. ``estimate`` is (value, low, high), in X's units."""
    answers = _x_columns([np.atleast_1d(each) for each in estimate], x_type)
    return _frame(dict(zip(_ANSWERS, answers, strict=True)), x_type, labels, 1)


def forecast_frame(
    times: Array, tables: Sequence[Array], x_type: ColumnType, labels: Labels | None
) -> Any:
    """Return a row for each step of the first series, then of the second, and so on.

    ``tables`` are the values, lows and highs, each (series, step). ``times`` has that shape too,
    or is (step,) if the series share them.
    """
    shape = tables[0].shape
    (time_column,) = _x_columns([np.broadcast_to(times, shape).flatten()], x_type)
    answers = dict(zip(_ANSWERS, map(np.ravel, tables), strict=True))
    return _frame(_prepend(time_column, x_type.name, "time", answers), x_type, labels, shape[1])


def _frame(columns: dict[Any, Any], x_type: ColumnType, labels: Labels | None, n_each: int) -> Any:
    """Join the columns, after any labels. Each series has ``n_each`` rows."""
    library: Any = x_type.library or "pandas"
    if labels:
        column = _id_column(np.repeat(labels.values, n_each), labels.like, library)
        columns = _prepend(column, labels.like.name, labels.default_name, columns)
    return nw.from_dict(columns, backend=library).to_native()


def _prepend(column: Any, name: Any, default_name: str, columns: dict[Any, Any]) -> dict[Any, Any]:
    """Put a column first. A name that is taken gets an underscore."""
    name = default_name if name is None else name
    while name in columns:
        name = f"{name}_"
    return {name: column} | columns


def _id_column(ids: Array, like: ColumnType, library: str) -> Any:
    """Return ids in the type that they came in. One that cannot be named is inferred anew."""
    if like.unit:
        return _x_columns([ids], like)[0]
    module = import_module(library)
    values = ids.tolist() if ids.dtype.kind in "OU" else ids
    is_categorical = like.categories is not None

    if library == "pandas":
        if is_categorical:
            return module.Categorical(values, like.categories, like.is_ordered)
        with suppress(TypeError, ValueError, NotImplementedError):
            return module.Series(values, dtype=like.dtype)
        return module.Series(values)

    if library == "pyarrow":
        column = module.array(values)
        with suppress(ValueError):
            column = column.cast(like.dtype or column.type)
        return column.dictionary_encode() if is_categorical else column

    if is_categorical:
        return module.Series(values, dtype=module.Enum(like.categories))
    is_lost_in_numpy = re.match("Categorical|U?Int128", like.dtype or "")
    return module.Series(values, dtype=is_lost_in_numpy and getattr(module, is_lost_in_numpy[0]))


def _x_columns(rows: list[Array], like: ColumnType) -> list[Any]:
    """Return a column for each row of values in X's units. All get one type, that of X."""
    # The first cell that is not NaN or NaT shows what all are.
    example = next((cell for row in rows for cell in row if cell == cell), rows[0][0])
    if hasattr(example, "asm8") or isinstance(example, np.datetime64 | np.timedelta64):
        zone = like.zone if like.unit else plain_zone(getattr(example, "tzinfo", None))
        return _time_columns(rows, like, zone)
    if hasattr(example, "freq"):  # a forecaster's periods
        import pandas as pd

        return [
            pd.PeriodIndex(np.where(row == row, row, pd.NaT), freq=example.freq) for row in rows
        ]
    if all(row.dtype == rows[0].dtype != object for row in rows):
        return rows
    return list(map(_as_floats, rows, _ROUNDINGS))


def _as_floats(numbers: Array, rounding: int) -> Array:
    """Only floats hold infinity, so large integers beside one have to be rounded."""
    floats = numbers.astype(float)
    for k in np.flatnonzero(np.isfinite(floats)):
        if rounding * (int(floats[k]) - int(numbers[k])) < 0:
            floats[k] = np.nextafter(floats[k], rounding * np.inf)
    return floats


def _time_columns(rows: list[Array], like: ColumnType, zone: Any) -> list[Any]:
    dtype = like.dtype or ""
    unit = like.unit or "ns"
    if re.match("[Dd]ate(32|64|$)", dtype):  # a type that has no time of day
        unit = "D"
    elif unit not in ("s", "ms", "ns"):
        unit = "us"
    times = _round_times(rows, unit)
    if like.library in ("polars", "pyarrow"):
        return [native_times(row, zone, like.library) for row in times]

    import pandas as pd

    if like.period:
        return list(map(partial(_periods, like.period), times, _ROUNDINGS))
    if dtype == "date":
        return [pd.Series(row.tolist(), dtype=object) for row in times]
    if dtype.endswith("[pyarrow]"):
        return [pd.arrays.ArrowExtensionArray(native_times(row, zone, "pyarrow")) for row in times]
    return [row if zone is None else aware_index(row, zone) for row in times]


def _round_times(rows: list[Array], unit: str) -> Array:
    """Return numpy's times in UTC, in ``unit``, or in a coarser one if they would overflow it."""
    exact = np.array([[getattr(cell, "asm8", cell) for cell in row] for row in rows], object)
    kind = exact[0, 0].dtype.kind
    seconds = exact.astype(f"{kind}8[s]")
    farthest = int(np.abs(seconds.view(np.int64)).max(initial=0, where=~np.isnat(seconds))) + 1
    unit = next(u for u in (unit, "us", "ms", "s") if farthest * TICKS["s"] < 2**63 * TICKS[u])

    # A cast rounds down. Any third row holds the high ends.
    times = exact.astype(f"{kind}8[{unit}]")
    for high, exact_high in zip(times[2:], exact[2:], strict=True):
        high += [int(rounded < cell) for rounded, cell in zip(high, exact_high, strict=True)]
    return times


def _periods(frequency: str, times: Array, rounding: int) -> Any:
    """Round times to pandas periods, each of which stands for its first instant."""
    periods = import_module("pandas").DatetimeIndex(times).to_period(frequency)
    starts = read_column(periods, "X").as_numpy()
    is_on_wrong_side = rounding * (starts - times) < np.timedelta64(0)
    return periods + rounding * is_on_wrong_side.astype(int)
