"""Read the column that names each row's series, and match its ids to those that were fitted."""

import datetime as dt
import sys
import unicodedata
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.arrays import Array
from .._utils.messages import warn
from .columns import DURATION, Column, as_array, as_objects, column_names, library_of, read_column
from .misreadings import MOST_NAMED
from .regressors import read_each

_TIME_TYPES = (dt.date, dt.timedelta, np.datetime64, np.timedelta64)
_TOO_FEW_COLUMNS = "With id_column, X must have two columns or more: the ids, and the times or x."


def split_ids(X: Any, id_column: int | str) -> tuple[Array, dict[int, Column], int]:
    """Read a long table. Return each row's id, the other columns by position, and the ids' own."""
    table = two_dimensional(X)
    position = find_id_column(table, id_column)
    others = [other for other in range(table.shape[1]) if other != position]
    if not others:
        raise ValueError(_TOO_FEW_COLUMNS)
    columns = dict(zip(others, read_each(table, others), strict=True))
    return read_ids(table, position), columns, position


def two_dimensional(X: Any) -> Any:
    table = as_array(X, "X")
    if len(table.shape) != 2:
        raise ValueError(_TOO_FEW_COLUMNS)
    return as_objects(X) if isinstance(X, list | tuple) else table


def find_id_column(table: Any, id_column: int | str) -> int:
    """Return the position in a 2-D table of the column with this name or number."""
    names = column_names(table)
    n_columns = table.shape[1]
    position = names.index(id_column) if id_column in names else id_column
    if isinstance(position, str) or not -n_columns <= position < n_columns:
        raise ValueError(
            f"id_column={id_column!r} is none of the {n_columns} columns of X {names}."
        )
    return int(position % n_columns)


def read_ids(table: Any, position: int) -> Array:
    """Return each row's id. A missing one is refused."""
    library = library_of(table)
    if library == "pandas":
        row_ids = _from_pandas(table.iloc[:, position])
    elif library:
        row_ids = _from_narwhals(nw.from_native(table)[:, position])
    else:
        _refuse_missing(np.ma.getmaskarray(table[:, position]))
        row_ids = np.asarray(table[:, position])

    if row_ids.dtype != object:
        _refuse_missing(row_ids != row_ids)  # NaN and NaT
        return row_ids
    _refuse_missing(np.array([_is_missing(cell) for cell in row_ids], bool))
    return _narrowed(row_ids)


def distinct_ids(row_ids: Array) -> tuple[Array, Array]:
    """Return the ids in sorted order, and each row's place among them."""
    try:
        return np.unique(row_ids, return_inverse=True)
    except TypeError:
        raise ValueError(
            "id_column mixes types that cannot be sorted. Convert it to text."
        ) from None


def warn_of_lookalikes(ids: Array) -> None:
    """Name the distinct ids that differ only in case, spaces or Unicode form."""
    alike: dict[str, list[str]] = {}
    for each in ids.tolist():
        if isinstance(each, str):
            key = "".join(unicodedata.normalize("NFKC", each).casefold().split())
            alike.setdefault(key, []).append(each)
    pairs = [" and ".join(map(repr, names)) for names in alike.values() if len(names) > 1]
    if pairs:
        more = f"; and {len(pairs) - MOST_NAMED} more" if len(pairs) > MOST_NAMED else ""
        warn(
            f"Some ids differ only in case, spaces or Unicode form: {'; '.join(pairs[:MOST_NAMED])}"
            f"{more}. They were fitted as separate series. If they are one, spell them alike."
        )


def rows_of_each(place_of_row: Array) -> list[Array]:
    """Group the row numbers by their places, which count from 0."""
    group_ends = np.cumsum(np.bincount(place_of_row))
    return np.split(np.argsort(place_of_row, kind="stable"), group_ends[:-1])


def find_places(row_ids: Array, fitted_ids: Array) -> Array:
    """Return each row's place among the fitted ids, or -1. Equal times match in any unit."""
    place_of = {key: place for place, key in enumerate(_keys(fitted_ids))}
    return np.array([place_of.get(key, -1) for key in _keys(row_ids)], int)


def places_among(row_ids: Array, fitted_ids: Array) -> Array:
    """Like ``find_places``, but refuse an id that was not fitted."""
    places = find_places(row_ids, fitted_ids)
    is_new = places < 0
    if is_new.any():
        raise ValueError(
            f"The id {spell_id(row_ids[is_new.argmax()])} was not seen in fit. Use one of ids_, "
            "or fit with its rows."
        )
    return places


def spell_id(value: Any) -> str:
    """Write an id as a message shows it."""
    return repr(str(value)) if isinstance(value, str) else str(value)


def _from_pandas(series: Any) -> Array:
    if isinstance(series.dtype, sys.modules["pandas"].ArrowDtype):
        native = sys.modules["pyarrow"].chunked_array(series.array.__arrow_array__())
        return _from_narwhals(nw.from_native(native, series_only=True))
    return np.asarray(series)


def _from_narwhals(series: Any) -> Array:
    if series.implementation.is_pyarrow() and series.dtype == nw.Categorical:
        # A dictionary may hold its nulls among its values, where is_null does not look.
        encoded = series.to_native()
        series = nw.from_native(encoded.cast(encoded.type.value_type), series_only=True)
    _refuse_missing(series.is_null().to_numpy())
    if series.dtype in (nw.Int128, nw.UInt128):  # numpy has no such type
        return np.array(series.to_list(), object)
    return series.to_numpy()


def _is_missing(cell: Any) -> bool:
    if cell is None or type(cell).__name__ in ("NAType", "MaskedConstant"):
        return True
    return bool(cell != cell)


def _refuse_missing(is_missing: Array) -> None:
    if is_missing.any():
        raise ValueError(
            f"id_column is missing in row {is_missing.argmax()}. Give every row an id."
        )


def _narrowed(cells: Array) -> Array:
    """Convert an array of objects to numpy's own type, if all are text, integers or floats."""
    types = set(map(type, cells))
    if types not in ({str}, {int}, {float}):
        return cells
    narrowed = np.array(cells.tolist())
    if types == {int} and narrowed.dtype.kind == "f":  # rounding could merge two ids
        return cells
    return narrowed


def _keys(ids: Array) -> list[Any]:
    """Return values that are equal, and hash alike, exactly where the ids are the same."""
    if ids.dtype.kind in "Mm":
        return _time_keys(ids)
    cells = ids.tolist()
    if ids.dtype != object:
        return cells
    times = {cell for cell in cells if isinstance(cell, _TIME_TYPES)}
    key_of = {time: _time_keys(np.array([time], object))[0] for time in times}
    return [key_of.get(cell, cell) for cell in cells]


def _time_keys(times: Array) -> list[Any]:
    column = read_column(times, "id_column")
    is_duration = column.kind == DURATION
    return [(is_duration, count * column.tick) for count in column.values.tolist()]
