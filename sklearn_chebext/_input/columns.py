"""Read any table into typed columns, before scikit-learn's validation loses the types."""

import datetime as dt
import math
import sys
from importlib.metadata import version
from numbers import Integral
from types import SimpleNamespace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._utils.arrays import EPS, Array
from .dates import NAT, TICKS, in_unit, join_times, read_text, too_fine_and_far
from .zones import clock_from_stamps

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
# For the name of a module or a class that cannot be read: what its values are, and the fix.
_UNREADABLE = {
    "cftime": ("cftime dates", "Convert them to datetime64, or to numbers with cftime.date2num"),
    "time": ("times of day", "Combine them with their dates, or give the time since midnight"),
    "Interval": ("intervals", "Use their midpoints, as in pd.IntervalIndex(column).mid"),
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


def is_lone_column(data: Any) -> bool:
    """Whether ``as_array``'s result is 1-D and can only mean one column: an index, or times."""
    if len(data.shape) != 1 or not len(data):
        return False
    is_index = library_of(data) == "pandas" and not hasattr(data, "iloc")
    if is_index:
        return True
    is_number = getattr(getattr(data, "dtype", None), "kind", "O") in "biufc"
    return not is_number and read_column(data, "X").kind != NUMBER


def column_names(table: Any) -> list[Any]:
    """Return a data frame's column names. Anything else has none."""
    library = library_of(table)
    if library is None or len(table.shape) != 2:
        return []
    frame = table if library == "pandas" else nw.from_native(table)
    return list(frame.columns)


def with_readable_names(table: Any) -> Any:
    """Return the table, or a stand-in from which scikit-learn can read its shape and names."""
    if not _SKLEARN_NEEDS_INTERCHANGE or library_of(table) in (None, "pandas"):
        return table
    protocol = SimpleNamespace(column_names=lambda: column_names(table))
    return SimpleNamespace(shape=table.shape, __dataframe__=lambda: protocol)


def take_rows(table: Any, rows: Array) -> Any:
    """Return some rows of ``as_array``'s result, in the same container."""
    library = library_of(table)
    if library is None:
        return table[rows]
    if library == "pandas":
        return table.take(rows)
    return nw.from_native(table, allow_series=True)[rows].to_native()


def as_array(data: Any, name: str) -> Any:
    """Return a data frame or series as it is, and anything else as a numpy array."""
    if type(data) is np.ndarray:
        return data
    if data is None:
        raise ValueError(f"{name} is None. Pass an array or a data frame.")
    if sparse.issparse(data):
        return _densified(data, name)
    if library := library_of(data):
        is_shapeless = library != "pandas" and not hasattr(data, "shape")
        return nw.from_native(data, series_only=True) if is_shapeless else data
    if np.ma.isMaskedArray(data):
        return data

    # narwhals reads pyarrow's tables and chunked arrays, but not their parts.
    if type(data).__name__ == "RecordBatch":
        return sys.modules["pyarrow"].table(data)
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(data, arrow.Array):
        return as_array(arrow.chunked_array([data]), name)

    # A list stays a list of objects if one common type would alter its cells.
    if not isinstance(data, list | tuple):
        return np.asarray(data)
    try:
        array = np.asarray(data)
    except OverflowError:  # times whose units are too far apart
        return as_objects(data)
    return as_objects(data) if array.size and _list_lost_something(array) else array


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


def as_objects(rows: list | tuple) -> Array:
    """Build an array cell by cell: numpy would cast an inner array of dates to integers."""
    return np.array([list(row) if _is_array(row) else row for row in rows], object)


def _is_array(row: Any) -> bool:
    return hasattr(row, "__array__") and np.ndim(row) > 0


def _list_lost_something(array: Array) -> bool:
    """Whether numpy's common type may have rounded integers, spelt out numbers or wrapped times."""
    if array.dtype.kind == "f":
        return bool(np.abs(array).max() >= 2**53)
    return array.dtype.kind in "USMmO"


def read_columns(table: Any, name: str = "X") -> list[Column]:
    """Split a 2-D table into columns."""
    return [read_column(data, name) for data in split_columns(table, name)]


def read_named_column(table: Any, column: int | str) -> Column:
    """Read one column of X, whatever the others hold."""
    table = as_array(table, "X")
    columns = split_columns(table, "X")
    names = column_names(table)
    if isinstance(column, str) and column in names:
        return read_column(columns[names.index(column)], "X")
    if isinstance(column, str) or not -len(columns) <= column < len(columns):
        raise ValueError(f"column={column!r} is none of the {len(columns)} columns of X {names}.")
    return read_column(columns[column], "X")


def split_columns(table: Any, name: str) -> list[Any]:
    """Return a table's columns, unread, in their library's own type."""
    table = as_array(table, name)
    library = library_of(table)
    if name == "X" and is_lone_column(table):
        return [table]
    if len(table.shape) == 1:
        fix = f"{name}.to_frame()" if library else f"np.reshape({name}, (-1, 1))"
        raise ValueError(
            f"Expected a 2D {name}, got a 1D one. Reshape your data with {name} = {fix}."
        )
    if not table.shape:
        raise ValueError(
            f"Expected a 2D {name}, got the single value {table[()]}. Reshape your data: pass "
            "[[value]] for one row of one column."
        )
    if len(table.shape) != 2 or 0 in table.shape:
        check_array(np.zeros(table.shape), input_name=name)  # raises in scikit-learn's words
    if library == "pandas":
        return [column for _, column in table.items()]
    return list(nw.from_native(table).iter_columns() if library else table.T)


def read_column(data: Any, name: str) -> Column:
    """Read a 1-D array or series."""
    library = library_of(data)
    if library == "pandas":
        return _from_pandas(data, name)
    if library:
        return _from_narwhals(nw.from_native(data, series_only=True), name)
    if not np.ma.isMaskedArray(data):
        return _from_numpy(data, name)
    masked = np.ma.getmaskarray(data)
    column = _spread(_from_numpy(np.asarray(data.data)[~masked], name), masked)
    return column._replace(masked=masked if masked.any() else None)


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


def is_finite(values: Array) -> bool:
    """Whether all floats are finite; a finite sum of squares shows it fastest."""
    flat = values.ravel("K")
    with np.errstate(all="ignore"):
        return bool(np.isfinite(flat @ flat) or np.isfinite(flat).all())


def _spread(column: Column, gaps: Array) -> Column:
    """Put a column that was read without the rows ``gaps`` back in place."""
    values = np.zeros(len(gaps), column.values.dtype)
    values[~gaps] = column.values
    missing = None
    if column.missing is not None:
        missing = np.zeros(len(gaps), bool)
        missing[~gaps] = column.missing
    return column._replace(values=values, missing=missing)


def _with_missing(column: Column, missing: Array) -> Column:
    """Mark more cells as missing, and set them to 0."""
    if not missing.any():
        return column
    if column.missing is not None:
        missing = missing | column.missing
    return column._replace(values=np.where(missing, 0, column.values), missing=missing)


def _from_numpy(data: Array, name: str) -> Column:
    kind = data.dtype.kind
    if kind == "f":
        return _from_floats(data, name)
    if kind in "biu":
        return Column(data.astype(np.uint64 if kind == "u" else np.int64, copy=False))
    if kind in "Mm":
        return _from_times(data, name)
    if kind == "c":
        raise ValueError(f"Complex data not supported. Use {name} = np.real({name}).")
    return _from_objects(data.astype(object, copy=False), name)


def _from_floats(data: Array, name: str) -> Column:
    precision = max(float(np.finfo(data.dtype).eps), EPS)
    column = Column(data.astype(float, copy=False), precision=precision)
    if is_finite(column.values):
        return column
    infinite = np.isinf(column.values)
    if infinite.any():
        raise ValueError(
            f"Input {name} contains infinity, first in row {infinite.argmax()}. "
            "Drop that row or correct it."
        )
    return _with_missing(column, np.isnan(column.values))


def _from_times(data: Array, name: str) -> Column:
    given_unit, _ = np.datetime_data(data.dtype)
    is_date = data.dtype.kind == "M"
    in_months = given_unit in ("Y", "M")
    if in_months and not is_date:
        raise ValueError(
            f"{name} holds durations in months or years, which have no fixed length. "
            f"Use {name} = {name}.astype(int) to count them."
        )

    # Count in a plain unit: months become days, and a multiple such as "10ms" becomes "ms".
    unit = given_unit if given_unit in TICKS else "D"
    dtype = f"{data.dtype.kind}8[{unit}]"
    times: Array | None = data
    if given_unit == "generic":
        times = data.astype(dtype)
    elif data.dtype != dtype:
        times = in_unit(data, unit)
    if times is None:
        raise too_fine_and_far(name)
    ticks = times.view(np.int64)
    column = Column(ticks, NAIVE if is_date else DURATION, unit, in_months=in_months)
    return _with_missing(column, ticks == NAT)


def _from_pandas(series: Any, name: str) -> Column:
    import pandas as pd

    if isinstance(series.dtype, np.dtype):
        return _from_numpy(series.to_numpy(), name)
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        utc = _from_times(pd.DatetimeIndex(series).tz_convert(None).to_numpy(), name)
        return utc._replace(kind=AWARE, zone=series.dtype.tz)
    if isinstance(series.dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(series)
        frequency = periods.freqstr.lstrip("0123456789")
        in_months = frequency[0] in "MQY"
        # Count in seconds where they will do, since nanoseconds wrap round in 2262.
        unit = frequency if frequency in ("ms", "us", "ns") else "s"
        starts = _from_times(periods.asfreq(unit, "start").asi8.view(f"M8[{unit}]"), name)
        return starts._replace(in_months=in_months, period=periods.freqstr)
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind in "Mm":
        native = sys.modules["pyarrow"].chunked_array(series.array.__arrow_array__())
        return _from_narwhals(nw.from_native(native, series_only=True), name)

    # Any other extension type is read without its missing cells, which numpy has no type for.
    missing = np.asarray(series.isna())
    present = series[~missing]
    data = np.asarray(present, dtype=None if series.dtype.kind in "biuf" else object)
    return _with_missing(_spread(_from_numpy(data, name), missing), missing)


def _from_narwhals(series: Any, name: str) -> Column:
    missing = series.is_null().to_numpy()
    present = series.drop_nulls()
    if series.dtype == nw.Datetime:  # by the instant, which no zone changes
        unit = series.dtype.time_unit
        unit = "ms" if unit == "s" else unit
        data = present.dt.timestamp(unit).to_numpy().astype(np.int64).view(f"M8[{unit}]")
    elif series.dtype in (nw.Int128, nw.UInt128):  # numpy has no such type
        data = np.array(present.to_list(), object)
    elif series.dtype == nw.Date:
        data = present.cast(nw.Datetime("ms")).to_numpy().astype("M8[D]")
    else:
        data = present.to_numpy()
    column = _spread(_from_numpy(data, name), missing)
    zone = getattr(series.dtype, "time_zone", None)
    if zone:
        column = column._replace(kind=AWARE, zone=zone)
    return _with_missing(column, missing)


def _is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _kind_of(value: Any, name: str) -> str:
    package = type(value).__module__.partition(".")[0]
    for key in (package, type(value).__name__):
        if key in _UNREADABLE:
            what, fix = _UNREADABLE[key]
            raise ValueError(f"{name} holds {what}, such as {value!r}. {fix}.")
    if isinstance(value, dt.timedelta | np.timedelta64):
        return DURATION
    if isinstance(value, dt.date | np.datetime64):
        return NAIVE if getattr(value, "tzinfo", None) is None else AWARE
    return "periods" if type(value).__name__ == "Period" else NUMBER


def _from_objects(data: Array, name: str) -> Column:
    missing = np.array([_is_missing(value) for value in data], bool)
    present = list(data[~missing])
    if any(isinstance(value, str | bytes) for value in present):
        present = read_text(present, np.flatnonzero(~missing), name)

    # All cells must be of one kind. One example of each type, with and without a zone, shows that.
    examples = {(type(value), getattr(value, "tzinfo", None) is None): value for value in present}
    kinds = sorted({_kind_of(value, name) for value in examples.values()}) or [NUMBER]
    if len(kinds) > 1:
        raise ValueError(f"One column of {name} mixes {' and '.join(kinds)}. Convert it to one.")
    (kind,) = kinds

    # Convert the cells to the type that holds them exactly.
    if kind == "periods":
        column = _from_pandas(sys.modules["pandas"].PeriodIndex(present), name)
    elif kind != NUMBER:
        times = _from_times(join_times(present, name), name)
        column = times._replace(kind=kind, zone=getattr(present[0], "tzinfo", None))
        if column.kind == AWARE:
            zones = [value.tzinfo for value in present]
            column = column._replace(clock=clock_from_stamps(column.as_numpy(), zones))
    elif all(isinstance(v, Integral) and -(2**63) <= int(v) < 2**63 for v in present):
        column = Column(np.array(present, np.int64))
    elif any(isinstance(value, complex | np.complexfloating) for value in present):
        column = _from_numpy(np.array(present, complex), name)
    else:
        column = _from_floats(np.array([float(value) for value in present]), name)
    return _with_missing(_spread(column, missing), missing)
