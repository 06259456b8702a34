"""Read any table into typed columns, before scikit-learn's validation loses the types."""

import math
import sys
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._utils.arrays import EPS, Array
from .dates import TICKS, check_fixed_length, join_times, read_text
from .zones import aware_index, clock_from_offsets, epoch_seconds, fixed_offsets, plain_zone

# Before 1.9, scikit-learn reads names by the interchange protocol, which polars 2 has dropped.
_SKLEARN_NEEDS_INTERCHANGE = tuple(map(int, version("scikit-learn").split(".")[:2])) < (1, 9)
MAX_SPARSE_CELLS = 50_000_000
"""A sparse X is made dense, which takes 400 MB at this size."""

# The kinds of column, as messages name them.
NUMBER = "numbers"
NAIVE = "time-zone-naive dates"
AWARE = "time-zone-aware dates"
DURATION = "durations"
SECOND = TICKS["s"]
DAY = TICKS["D"]
# The kinds of objects, by the name of a class that they derive from. All others are numbers.
_KIND_OF_CLASS = {"date": NAIVE, "datetime64": NAIVE, "timedelta": DURATION}
_KIND_OF_CLASS |= {"timedelta64": DURATION, "Period": "periods", "str": "text", "bytes": "text"}
# For the name of a package or a class that cannot be read: what its values are, and the fix.
_UNREADABLE = {
    "cftime": "cftime dates. Convert them to datetime64, or to numbers with cftime.date2num",
    "time": "times of day. Combine them with their dates, or give the time since midnight",
    "Interval": "intervals. Use their midpoints, as in pd.IntervalIndex(column).mid",
}


class Column(NamedTuple):
    """One column of a table.

    ``values`` are float64, or 64-bit integers that count ``unit`` since 1970 for dates.
    ``in_months`` says that the dates stand for whole months, quarters or years, and ``period`` is
    the frequency of pandas periods. ``precision`` is the machine epsilon of the float type that
    the values came in, or 0 for exact ones. ``missing`` marks NaN, NA, NaT and None, and ``masked``
    the cells of a mask; such cells hold 0.
    Dates whose offsets from UTC change have a ``clock``, as the module ``zones`` describes.
    """

    values: Array
    kind: str = NUMBER
    unit: str | None = None
    zone: Any = None
    in_months: bool = False
    period: str | None = None
    precision: float = 0.0
    missing: Array | None = None
    masked: Array | None = None
    clock: Array | None = None

    @property
    def tick(self) -> int:
        """The attoseconds in one unit of the values, or 1 for numbers."""
        return TICKS[self.unit] if self.unit else 1

    def as_numpy(self) -> Array:
        """Return the values in numpy's own type; aware dates are in UTC."""
        if self.kind == NUMBER:
            return self.values
        return self.values.view(f"{'m' if self.kind == DURATION else 'M'}8[{self.unit}]")

    def cells(self) -> Array:
        """Return the values as a user would pass them: aware dates are pandas timestamps."""
        if self.kind != AWARE:
            return self.as_numpy()
        return aware_index(self.as_numpy(), plain_zone(self.zone)).to_numpy(object)

    def take(self, rows: Any) -> "Column":
        """Return some rows, none of which may be missing or masked."""
        return self._replace(values=self.values[rows], missing=None, masked=None)


def library_of(data: Any) -> str | None:
    """Name the library of a data frame, a series or an index, without importing any."""
    if isinstance(data, np.ndarray | list | tuple):
        return None
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.DataFrame | pandas.Series | pandas.Index):
        return "pandas"
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(f"A lazy {type(data).__name__} holds no rows yet. Pass its .collect().")
    is_eager = isinstance(wrapped, nw.DataFrame | nw.Series)
    return wrapped.implementation.name.lower() if is_eager else None


def as_array(data: Any, name: str) -> Any:
    """Return a data frame or series as it is, and anything else as a numpy array."""
    if type(data) is np.ndarray or np.ma.isMaskedArray(data):
        return data
    if sparse.issparse(data):
        return _densified(data, name)
    if isinstance(data, list | tuple):
        return _from_list(data)

    # narwhals reads pyarrow's tables and chunked arrays, but not their parts.
    if arrow := sys.modules.get("pyarrow"):
        if isinstance(data, arrow.RecordBatch):
            return arrow.table(data)
        if isinstance(data, arrow.Array | arrow.ChunkedArray):
            return nw.from_native(arrow.table({"": data}))[""]
    return data if library_of(data) else np.asarray(data)


def _densified(matrix: Any, name: str) -> Array:
    """Chebyshev terms are not zero where x is, so a fit gains nothing from sparse storage."""
    if name != "X":
        raise TypeError(f"A sparse {name} is not supported. Use {name} = {name}.toarray().")
    if math.prod(matrix.shape) > MAX_SPARSE_CELLS:
        raise ValueError(
            f"The sparse X has shape {matrix.shape}, beyond the limit of {MAX_SPARSE_CELLS:,} "
            "cells. Use fewer columns, as OneHotEncoder(max_categories=...) or TargetEncoder "
            "give, or pass X.toarray() if memory allows."
        )
    return matrix.toarray()


def _from_list(rows: list | tuple) -> Array:
    """Keep objects where one type might round integers, spell out numbers or wrap times round."""
    with suppress(OverflowError):  # times whose units are too far apart
        array = np.asarray(rows)
        kind = array.dtype.kind
        if kind in "biuc" or (kind == "f" and not np.any(np.abs(array) >= 2**53)):
            return array
    return as_objects(rows)


def as_objects(rows: list | tuple) -> Array:
    """Build an array cell by cell: numpy would cast an inner array of dates to integers."""
    return np.array([list(row) if getattr(row, "ndim", 0) else row for row in rows], object)


def is_lone_column(data: Any) -> bool:
    """Whether ``as_array``'s result is 1-D and can only mean one column: an index, or times."""
    if len(data.shape) != 1 or not len(data):
        return False
    if nw.dependencies.is_pandas_index(data) or getattr(data.dtype, "kind", None) in ("M", "m"):
        return True
    return read_column(take_rows(data, np.arange(min(len(data), 64))), "X").kind != NUMBER


def column_names(table: Any) -> list[Any]:
    """Return a data frame's column names. Anything else has none."""
    library = library_of(table)
    if library is None or len(table.shape) != 2:
        return []
    return list(table.column_names if library == "pyarrow" else table.columns)


def with_readable_names(table: Any) -> Any:
    """Return the table, or a stand-in from which scikit-learn can read its shape and names."""
    if not _SKLEARN_NEEDS_INTERCHANGE or library_of(table) in (None, "pandas"):
        return table
    protocol = SimpleNamespace(column_names=lambda: column_names(table))
    return SimpleNamespace(shape=table.shape, __dataframe__=lambda: protocol)


def take_rows(table: Any, rows: Array) -> Any:
    """Return some rows of ``as_array``'s result, in the same container."""
    has_take = library_of(table) and hasattr(table, "take")  # pandas and Arrow
    return table.take(rows) if has_take else table[rows]


def split_columns(table: Any, name: str) -> list[Any]:
    """Return a table's columns, unread, as arrays or as series of pandas or narwhals."""
    table = as_array(table, name)
    library = library_of(table)
    if name == "X" and is_lone_column(table):
        return [table]
    if len(table.shape) < 2:
        found = "a 1D one" if table.shape else f"the single value {table[()]}"
        fix = f"{name}.to_frame()" if library else f"np.reshape({name}, (-1, 1))"
        raise ValueError(
            f"Expected a 2D {name}, got {found}. Reshape your data with {name} = {fix}."
        )
    if len(table.shape) > 2 or 0 in table.shape:
        check_array(np.zeros(table.shape), input_name=name)  # raises in scikit-learn's words
    if library == "pandas":
        return [column for _, column in table.items()]
    return list(nw.from_native(table).iter_columns() if library else table.T)


def read_columns(table: Any, name: str = "X") -> list[Column]:
    """Split a 2-D table into columns."""
    return [read_column(data, name) for data in split_columns(table, name)]


def find_column(names: list[Any], n_columns: int, column: int | str, parameter: str) -> int:
    """Return the position of the column of X that has this name or number."""
    if isinstance(column, str) and column in names:
        return names.index(column)
    if isinstance(column, str) or not -n_columns <= column < n_columns:
        raise ValueError(f"{parameter}={column!r} is none of the {n_columns} columns of X {names}.")
    return int(column % n_columns)


def read_named_column(table: Any, column: int | str) -> Column:
    """Read one column of X, whatever the others hold."""
    table = as_array(table, "X")
    columns = split_columns(table, "X")
    position = find_column(column_names(table), len(columns), column, "column")
    return read_column(columns[position], "X")


def read_column(data: Any, name: str) -> Column:
    """Read a 1-D array or series."""
    data = plain_series(data)
    if type(data) is np.ndarray and data.dtype == float and np.isfinite(data).all():
        return Column(data, precision=EPS)
    if hasattr(data.dtype, "freq"):
        return _from_periods(data, name)
    zone = getattr(data.dtype, "time_zone", None)
    if hasattr(data.dtype, "tz"):  # pandas, which would give numpy one object for each date
        zone = data.dtype.tz
        data = np.asarray(data, data.dtype.base)

    cells, absent = present_cells(data)
    column = _from_cells(cells, absent, name)
    if zone:
        column = column._replace(kind=AWARE, zone=zone)
    if not absent.any():
        return column

    # Put the cells back in their rows.
    values = np.zeros(len(absent), column.values.dtype)
    values[~absent] = column.values
    mask = np.ma.getmask(data)
    missing, masked = (rows if rows.any() else None for rows in (absent & ~mask, mask))
    return column._replace(values=values, missing=missing, masked=masked)


def plain_series(data: Any) -> Any:
    """Return a column as a numpy array, a narwhals series, or a pandas one of pandas' own types."""
    library = library_of(data)
    if library == "pandas" and hasattr(data.dtype, "pyarrow_dtype"):
        return plain_series(data.array.__arrow_array__())
    if library in (None, "pandas"):
        return np.asanyarray(data) if isinstance(data.dtype, np.dtype) else data
    series = nw.from_native(data, series_only=True)
    if library == "pyarrow" and series.dtype == nw.Categorical:
        # A dictionary may hold its nulls among its values, where is_null does not look.
        encoded = series.to_native()
        return plain_series(encoded.cast(encoded.type.value_type))
    return series


def present_cells(series: Any) -> tuple[Array, Array]:
    """Return the cells of ``plain_series`` that are not missing or masked, and mark the others."""
    # Nulls go first, since numpy has no type for integers among them.
    if isinstance(series, np.ndarray):
        absent = np.ma.getmaskarray(series)
        cells = np.asarray(series[~absent] if absent.any() else series)
    elif isinstance(series, nw.Series):
        absent = series.is_null().to_numpy()
        present = series.drop_nulls()
        lacks_type = series.dtype in (nw.Int128, nw.UInt128, nw.Array, nw.Struct)  # in numpy
        cells = np.fromiter(present.to_list(), object) if lacks_type else present.to_numpy()
    else:
        absent = np.asarray(series.isna())
        cells = np.asarray(series.dropna())

    is_nan = import_module("pandas").isna(cells) if cells.dtype == object else cells != cells
    if is_nan.any():
        absent = absent.copy()
        absent[~absent] = is_nan
        cells = cells[~is_nan]
    return cells, absent


def _from_cells(cells: Array, absent: Array, name: str) -> Column:
    """Read the cells that are present. ``absent`` only serves to number the rows in a message."""
    kind = cells.dtype.kind
    if kind in "biu":
        return Column(cells.astype(np.uint64 if kind == "u" else np.int64, copy=False))
    if kind in "Mm":
        return _from_times(cells, name)
    if kind == "c":
        raise ValueError(f"Complex data not supported. Use {name} = np.real({name}).")
    if kind != "f":
        return _from_objects(cells.astype(object), absent, name)
    values = cells.astype(float, copy=False)
    if (is_infinite := np.isinf(values)).any():
        row = np.flatnonzero(~absent)[is_infinite.argmax()]
        raise ValueError(
            f"Input {name} contains infinity, first in row {row}. Drop that row or correct it."
        )
    return Column(values, precision=max(float(np.finfo(cells.dtype).eps), EPS))


def _from_times(times: Array, name: str) -> Column:
    check_fixed_length(times.dtype, name)
    # Count in a plain unit: months become days, and a multiple such as "10ms" becomes "ms".
    given, _ = np.datetime_data(times.dtype)
    unit = given if given in TICKS else "D"
    ticks = times.astype(f"{times.dtype.kind}8[{unit}]", copy=False).view(np.int64)
    kind = NAIVE if times.dtype.kind == "M" else DURATION
    return Column(ticks, kind, unit, in_months=given in ("Y", "M"))


def _from_periods(data: Any, name: str) -> Column:
    periods = import_module("pandas").PeriodIndex(data)
    frequency = periods.freqstr.lstrip("0123456789")
    # Count in seconds where they will do, since nanoseconds wrap round in 2262.
    unit = frequency if frequency in ("ms", "us", "ns") else "s"
    starts = read_column(periods.asfreq(unit, "start").asi8.view(f"M8[{unit}]"), name)
    return starts._replace(in_months=frequency[0] in "MQY", period=periods.freqstr)


def _from_objects(cells: Array, absent: Array, name: str) -> Column:
    kinds = {_kind_of(each, name) for each in set(map(type, cells))}
    if kinds <= {NUMBER}:
        # numpy keeps integers exact. What it has no type for, such as a Decimal, becomes a float.
        numbers = np.array(cells.tolist())
        is_plain = numbers.dtype != object and numbers.ndim == 1
        return _from_cells(numbers if is_plain else cells.astype(float), absent, name)
    if kinds == {"periods"}:
        return _from_periods(cells, name)
    if "text" in kinds:
        times, zones = read_text(cells, np.flatnonzero(~absent), name)
    elif len(kinds) == 1:
        times = join_times(cells, name)
        zones = np.array([getattr(cell, "tzinfo", None) for cell in cells])
    else:
        raise _mixture(name, *sorted(kinds))

    column = _from_times(times, name)
    if not zones.any():
        return column
    if not zones.all():
        raise _mixture(name, AWARE, NAIVE)
    # Fixed offsets that differ, as text has them, may be those of one clock. Zones that have
    # rules all give NaT, and so no clock.
    clock = clock_from_offsets(epoch_seconds(times), fixed_offsets(zones).view(np.int64))
    return column._replace(kind=AWARE, zone=zones[0], clock=clock)


def _mixture(name: str, *kinds: str) -> ValueError:
    return ValueError(f"One column of {name} mixes {' and '.join(kinds)}. Convert it to one.")


def _kind_of(cell_type: type, name: str) -> str:
    package, _, _ = cell_type.__module__.partition(".")
    for key in (package, *(base.__name__ for base in cell_type.__mro__)):
        if key in _UNREADABLE:
            raise ValueError(f"{name} holds {_UNREADABLE[key]}.")
        if key in _KIND_OF_CLASS:
            return _KIND_OF_CLASS[key]
    return NUMBER


def absent_rows(columns: list[Column], name: str, omit: bool | None) -> Array | None:
    """Mark the rows with a masked or missing cell, or return None if there is none.

    A missing cell raises unless ``omit`` is True. None means that there is no ``nan_policy`` to
    recommend.
    """
    missing = [column.missing for column in columns if column.missing is not None]
    if missing and not omit:
        first = min(int(rows.argmax()) for rows in missing)
        fix = 'Set nan_policy="omit" to leave such rows out' if omit is False else "Drop such rows"
        raise ValueError(f"Input {name} contains NaN, NA or NaT, first in row {first}. {fix}.")
    absent = missing + [column.masked for column in columns if column.masked is not None]
    return np.logical_or.reduce(absent) if absent else None


cells = Column.cells


def at_shares(column: Column, shares: Array) -> Column:
    """Return the points at some shares of the way from a column's least value to its largest."""
    # Microseconds let points fall between the samples, and reach past the last year of nanoseconds.
    span = np.ptp(column.values.astype(float)) * column.tick
    if column.unit and (column.tick > TICKS["ns"] or span > DAY):
        times = column.as_numpy()
        microseconds = times.astype(f"{times.dtype.kind}8[us]").view(np.int64)
        column = column._replace(values=microseconds, unit="us")
    low = column.values.min().item()
    high = column.values.max().item()
    offsets = shares * (high - low or 1)
    if column.kind == NUMBER and max(-low, high) < 2**53:
        return Column(low + offsets)
    # Times, and integers too large for a float, stay whole numbers.
    return column._replace(values=low + offsets.round().astype(column.values.dtype))
