"""Read the column that names each row's series, and match its ids to those that were fitted."""

import datetime as dt
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.messages import listed, warn
from .columns import (
    DURATION,
    Column,
    as_array,
    as_objects,
    column_names,
    find_column,
    plain_series,
    present_cells,
    read_column,
    split_columns,
)
from .misreadings import MOST_NAMED
from .regressors import read_each

_TIME_TYPES = (dt.date, dt.timedelta, np.datetime64, np.timedelta64)


def split_ids(X: Any, id_column: int | str) -> tuple[Array, dict[int, Column], int]:
    """Read a long table. Return each row's id, the other columns by position, and the ids' own."""
    table = two_dimensional(X)
    names = column_names(table)
    n_columns = table.shape[1]
    # A name may be a number too.
    wanted = names.index(id_column) if id_column in names else id_column
    position = find_column(names, n_columns, wanted, "id_column")
    others = [other for other in range(n_columns) if other != position]
    columns = dict(zip(others, read_each(table, others), strict=True))
    return _read_ids(split_columns(table, "X")[position]), columns, position


def two_dimensional(X: Any) -> Any:
    table = as_array(X, "X")
    if len(table.shape) != 2 or table.shape[1] < 2:
        raise ValueError(
            "With id_column, X must have two columns or more: the ids, and the times or x."
        )
    return as_objects(X) if isinstance(X, list | tuple) else table


def _read_ids(series: Any) -> Array:
    row_ids, absent = present_cells(plain_series(series))
    if absent.any():
        raise ValueError(f"id_column is missing in row {absent.argmax()}. Give every row an id.")
    # Objects that are all text, integers or floats get numpy's own type, unless that merges any.
    if row_ids.dtype == object and set(map(type, row_ids)) in ({str}, {int}, {float}):
        narrowed = np.array(row_ids.tolist())
        if type(narrowed.item(0)) is type(row_ids[0]):
            return narrowed
    return row_ids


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
    alike = defaultdict(list)
    for each in ids.tolist():
        if isinstance(each, str):
            words = unicodedata.normalize("NFKC", each).casefold().split()
            alike["".join(words)].append(repr(each))
    pairs = [" and ".join(names) for names in alike.values() if len(names) > 1]
    if pairs:
        warn(
            f"Some ids differ only in case, spaces or Unicode form: {listed(pairs, MOST_NAMED)}. "
            "They were fitted as separate series. If they are one, spell them alike."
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


def _keys(ids: Array) -> list[Any]:
    """Return values that are equal, and hash alike, exactly where the ids are the same."""
    if not all(isinstance(each, _TIME_TYPES) for each in ids):
        return ids.tolist()
    column = read_column(ids, "id_column")
    return [(column.kind == DURATION, count * column.tick) for count in column.values.tolist()]
