"""Read the forecaster's regressors, and hold their values."""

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
        """Like ``last_at``, but asked for exactly its own steps, return every row as it is."""
        return self.values if np.array_equal(steps, self.steps) else self.last_at(steps)

    def last_at(self, steps: Array) -> Array:
        """Return the values at some steps: NaN if there is no row, or the last of several."""
        order = np.argsort(self.steps, kind="stable")
        rows = order[self.steps[order].searchsorted(steps, "right") - 1]
        return np.where((self.steps[rows] == steps)[:, None], self.values[rows], np.nan)


def spell_columns(table: Any, positions: Any) -> list[str]:
    """Name some columns of X for a message."""
    names = column_names(table)
    return [f"column {names[position] if names else position!r}" for position in positions]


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


def stack_regressors(table: Any, columns: dict[int, Column]) -> tuple[Array, list[str]]:
    """Return some columns of X as floats, (row, regressor) with NaN if missing, and their names."""
    names = spell_columns(table, columns)
    values = np.empty((len(columns), table.shape[0]))
    for own, column, name in zip(values, columns.values(), names, strict=True):
        if column.kind != NUMBER:
            raise ValueError(
                f"X has {column.kind} in {name}, beside the time. Regressors must be numbers or "
                "booleans: convert that column, or drop it."
            )
        absent = absent_rows([column], "X", omit=True)
        own[:] = column.values if absent is None else np.where(absent, np.nan, column.values)
    return values.T, names
