"""Read a long table of ids and x, and make the one-column X that each curve's estimator takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.validation import validate_data

from .._input.axis import Axis
from .._input.columns import Column, absent_rows, at_shares, read_column, with_readable_names
from .._input.ids import find_places, split_ids, two_dimensional
from .._input.record import ColumnType
from .._utils.arrays import Array


class LongTable(NamedTuple):
    """``X`` is the column of x alone, still in its own library, and ``x`` holds its values."""

    ids: Array
    id_position: int
    X: Any
    x: Column

    def rows_by_id(self, ids: Array, is_wanted: Array | bool = True) -> list[Array]:
        """Group the wanted rows that have an x: first those of other ids, and then by ``ids``."""
        rows = np.flatnonzero(is_present(self.x) & is_wanted)
        places = find_places(self.ids[rows], ids)
        counts = np.bincount(places + 1, minlength=len(ids) + 1)
        return np.split(rows[np.argsort(places, kind="stable")], np.cumsum(counts[:-1]))


def read_long_table(model: Any, X: Any, *, reset: bool) -> LongTable:
    """Read X, and record or check its width and its column names."""
    # Count a fitted position from the end, or it could be taken for the other column's name.
    id_column = model.id_column if reset else model._id_position - 2
    table = two_dimensional(X)
    if table.shape[1] > 2:
        raise ValueError(
            f"With id_column, X must have just the ids and one column of x, but it has "
            f"{table.shape[1]} columns. Drop the others."
        )
    validate_data(model, with_readable_names(table), reset=reset, skip_check_array=True)
    row_ids, columns, id_position = split_ids(table, id_column)
    ((x_position, column),) = columns.items()
    alone = nw.from_native(table, pass_through=True)[:, [x_position]]
    return LongTable(row_ids, id_position, nw.to_native(alone, pass_through=True), column)


def is_present(column: Column) -> Array:
    absent = absent_rows([column], "X", omit=True)
    return np.ones(len(column.values), bool) if absent is None else ~absent


def place_of(answer: Any, axis: Axis) -> float:
    """Map one end of a crossing to the scale of [-1, 1]. One that is not reached is infinite."""
    if answer != answer or answer in (-np.inf, np.inf):  # NaT differs from itself
        return np.inf
    return axis.to_unit(read_column(np.ravel(answer), "X"))[0]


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
        library: Any = self.x_type.library
        name: Any = "" if self.x_type.name is None else self.x_type.name
        values = at_shares(self._ends, (x + 1) / 2).cells()
        if library is None:
            return values[:, None]
        data = values.tolist() if values.dtype == object else values
        return nw.from_dict({name: data}, backend=library).to_native()
