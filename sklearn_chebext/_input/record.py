"""What a model remembers of its table: the columns' names and types, and counts of rows."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.arrays import Array
from .columns import Column, as_array, column_names, library_of, read_column, split_columns
from .zones import Zone, plain_zone


@dataclass(frozen=True)
class ColumnType:
    """A column's name and type as plain values, which load without its library. None is unknown.

    ``dtype`` is the type as ``library`` spells it, or "date" for Python's dates in pandas. Times
    have ``unit``, ``zone`` and ``period`` as a ``Column`` does. A categorical column of ids has
    ``categories``; in Arrow its ``dtype`` is then theirs.
    """

    library: str | None = None
    name: str | int | None = None
    dtype: str | None = None
    unit: str | None = None
    zone: Zone = None
    period: str | None = None
    categories: Array | None = None
    is_ordered: bool = False


def type_of_x(X: Any, position: int, column: Column) -> ColumnType:
    """Describe the column at ``position`` in X, which has been read as ``column``."""
    series = split_columns(X, "X")[position]
    library = library_of(series)
    found = ColumnType(unit=column.unit, zone=plain_zone(column.zone), period=column.period)
    if library == "pandas":
        import pandas as pd

        holds_dates = series.dtype == object and pd.api.types.infer_dtype(series) == "date"
        dtype = "date" if holds_dates else series.dtype
    elif library in ("polars", "pyarrow"):
        native = nw.to_native(series, pass_through=True)
        dtype = native.type if library == "pyarrow" else native.dtype
    else:
        return found
    return replace(found, library=library, name=_name_of(series), dtype=str(dtype))


def _name_of(series: Any) -> str | int | None:
    if series.name in (None, ""):
        return None
    return int(series.name) if isinstance(series.name, Integral) else str(series.name)


def type_of_ids(X: Any, position: int, ids: Array) -> ColumnType:
    """Describe the column at ``position`` in X, whose distinct values are ``ids``."""
    series = split_columns(X, "X")[position]
    found = type_of_x(X, position, Column(ids))
    if found.dtype == "category":
        categories = np.asarray(series.cat.categories)
        return replace(found, categories=categories, is_ordered=bool(series.cat.ordered))
    if found.library == "polars" and series.dtype == nw.Enum:
        return replace(found, dtype="Enum", categories=np.array(series.dtype.categories, str))
    if found.library == "pyarrow" and series.dtype == nw.Categorical:
        return replace(found, dtype=str(series.to_native().type.value_type), categories=ids)
    if found.library and ids.dtype.kind in "Mm":
        return type_of_x(X, position, read_column(series, "id_column"))
    return found


@dataclass(frozen=True)
class Record:
    """``x_names`` and ``y_names`` are empty if the columns had none.

    Of the ``n_rows`` that were given, ``n_missing`` lack a value, by column of y. Others have no
    weight, or a time that cannot be used. ``drops_outliers`` is what ``fit`` was told to do.
    ``x_precision`` is the machine epsilon of X's narrowest float type, where that was noted.
    """

    x_names: list[str]
    y_names: list[str]
    n_rows: int
    n_missing: Array
    n_unweighted: int
    n_undated: int
    drops_outliers: bool
    x_precision: float = 0.0

    def plus(self, chunk: "Record") -> "Record":
        """Add the rows of a later chunk."""
        return replace(
            self,
            n_rows=self.n_rows + chunk.n_rows,
            n_missing=self.n_missing + chunk.n_missing,
            n_unweighted=self.n_unweighted + chunk.n_unweighted,
            x_precision=max(self.x_precision, chunk.x_precision),
            n_undated=self.n_undated + chunk.n_undated,
        )


def names_of(data: Any) -> list[str]:
    """Return the names of a frame's columns, or the name of a series or an index."""
    table = as_array(data, "X")
    names = [str(name) for name in column_names(table)]
    if library_of(table) and not names:
        return [] if table.name in (None, "") else [str(table.name)]
    is_numbered = names == [str(k) for k in range(len(names))]  # pandas' default
    return [] if is_numbered else names
