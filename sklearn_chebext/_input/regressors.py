"""Tell the forecaster's time from its regressors, and hold the regressors' values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .columns import NUMBER, Column, absent_rows, column_names, read_named_column

MAX_REGRESSORS = 1000


@dataclass(frozen=True)
class Known:
    """The regressors' ``values``, (row, regressor), at some ``steps``. NaN is a missing value.

    For messages, ``names`` are the columns', and ``owner`` is like " of series 'a'" or empty.
    """

    steps: Array
    values: Array
    names: list[str]
    owner: str = ""

    def at(self, steps: Array) -> Array:
        """Return the values at some steps: NaN if there is no row, and the last one's if several.

        Asked for exactly its own steps, it returns every row as it is.
        """
        if np.array_equal(steps, self.steps, equal_nan=True):
            return self.values
        order = np.argsort(self.steps, kind="stable")
        rows = order[np.searchsorted(self.steps[order], steps, side="right") - 1]
        return np.where((self.steps[rows] == steps)[:, None], self.values[rows], np.nan)


def spell_columns(table: Any, positions: Any) -> list[str]:
    """Name some columns of X for a message."""
    names = column_names(table)
    return [f"column {names[position] if names else position!r}" for position in positions]


def check_width(n_columns: int) -> None:
    """Refuse more columns, beside the time and any ids, than can be fitted."""
    if n_columns > MAX_REGRESSORS:
        raise ValueError(
            f"X has {n_columns:,} regressors, and the limit is {MAX_REGRESSORS:,}. Keep those that "
            "matter, and give several series as columns of y or with id_column."
        )


def read_each(table: Any, positions: list[int]) -> list[Column]:
    """Read some columns of X. If there are several, an error names the one at fault."""
    columns = []
    for position, name in zip(positions, spell_columns(table, positions), strict=True):
        try:
            columns.append(read_named_column(table, position))
        except ValueError as error:
            if len(positions) == 1:
                raise
            raise ValueError(
                f"Cannot read {name} of X. Beside the time, columns must hold numbers or booleans. "
                "If this one names each row's series, give it as id_column; encode other text, as "
                f"pandas.get_dummies does. The cause: {error}"
            ) from None
    return columns


def find_time(columns: list[Column]) -> int:
    """Return the place of the only column of dates or durations, or else 0."""
    dated = [place for place, column in enumerate(columns) if column.kind != NUMBER]
    return dated[0] if len(dated) == 1 else 0


def stack_regressors(columns: list[Column], names: list[str]) -> Array:
    """Return the columns as floats, (row, regressor), with NaN where a value is missing."""
    values = np.column_stack([column.values for column in columns]).astype(float)
    for place, (column, name) in enumerate(zip(columns, names, strict=True)):
        if column.kind != NUMBER:
            raise ValueError(
                f"X has {column.kind} in {name}, beside the time. Regressors must be numbers or "
                "booleans: convert that column, or drop it."
            )
        absent = absent_rows([column], "X", omit=True)
        if absent is not None:
            values[absent, place] = np.nan
    return values


def require_values(regressors: Array, names: list[str], rows: Array) -> None:
    """Refuse a missing value in the rows that are to be fitted."""
    places, columns = np.nonzero(np.isnan(regressors[rows]))
    if places.size:
        raise ValueError(
            f"Input X contains NaN in {names[columns[0]]}, as in row {rows[places[0]]}. Fill it "
            "in, or set y to NaN there, which makes the row a gap."
        )
