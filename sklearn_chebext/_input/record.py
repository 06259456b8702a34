"""What a model remembers of the table that it was fitted on: the names, and counts of rows."""

from dataclasses import dataclass, replace
from typing import Any

from .._utils.arrays import Array
from .columns import as_array, column_names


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
    if isinstance(data, list | tuple):
        return []
    table = as_array(data, "X")
    if len(table.shape) == 1:
        name = getattr(table, "name", None)
        return [] if name is None or str(name) == "" else [str(name)]
    names = [str(name) for name in column_names(table)]
    is_numbered = names == [str(k) for k in range(len(names))]  # pandas' default
    return [] if is_numbered else names
