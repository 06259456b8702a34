"""Read a long table of ids and x, and make the one-column X that each curve's estimator takes."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.validation import validate_data

from .._input.axis import Axis
from .._input.columns import (
    AWARE,
    Column,
    absent_rows,
    library_of,
    read_column,
    with_readable_names,
)
from .._input.ids import split_ids, two_dimensional
from .._input.new_points import at_shares, cells
from .._input.record import ColumnType
from .._utils.arrays import Array


class LongTable(NamedTuple):
    """``X`` is the column of x alone, still in its own library, and ``x`` holds its values."""

    ids: Array
    id_position: int
    X: Any
    x: Column
    has_x: Array


def read_long_table(estimator: Any, X: Any, id_column: int | str, *, reset: bool) -> LongTable:
    """Read X, and record or check its width and its column names."""
    table = two_dimensional(X)
    if table.shape[1] > 2:
        raise ValueError(
            f"With id_column, X must have just the ids and one column of x, but it has "
            f"{table.shape[1]} columns. Drop the others."
        )
    validate_data(estimator, with_readable_names(table), reset=reset, skip_check_array=True)
    row_ids, columns, id_position = split_ids(table, id_column)
    ((x_position, column),) = columns.items()

    library = library_of(table)
    if library == "pandas":
        alone = table.iloc[:, [x_position]]
    elif library:
        alone = nw.from_native(table)[:, [x_position]].to_native()
    else:
        alone = table[:, [x_position]]
    absent = absent_rows([column], "X", omit=True)
    has_x = np.ones(len(row_ids), bool) if absent is None else ~absent
    return LongTable(row_ids, id_position, alone, column, has_x)


@dataclass(frozen=True)
class SharedAxis:
    """The map of the whole table's x to [-1, 1], and the type in which x came."""

    axis: Axis
    x_type: ColumnType

    @cached_property
    def _ends(self) -> Column:
        return read_column(self.axis.interval(-1, 1, outwards=True), "X")

    def as_X(self, x: Array) -> Any:
        """Return points of [-1, 1] as the table that a curve's estimator expects."""
        return self.table_of(at_shares(self._ends, (x + 1) / 2))

    def table_of(self, column: Column) -> Any:
        library: Any = self.x_type.library
        name: Any = self.x_type.name
        values = cells(column)
        if library is None:
            return values[:, None]
        if library == "pandas":
            return import_module("pandas").DataFrame({name: values})
        data = values.tolist() if column.kind == AWARE else values
        return nw.from_dict({name or "": data}, backend=library).to_native()
