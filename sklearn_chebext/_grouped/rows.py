"""Split the arguments of ``fit`` by id."""

from typing import Any

import numpy as np

from .._input.axis import Axis
from .._input.columns import as_array, take_rows
from .._input.ids import rows_of_each
from .._input.training import read_bars, read_weights
from .._utils.arrays import Array
from .fitting import CurveRows
from .table import LongTable

# An error bar counts as at least this share of the median one.
_LEAST_BAR = 1e-3


def rows_by_curve(
    table: LongTable, curve_of_row: Array, axis: Axis, y: Any, options: dict[str, Any]
) -> list[CurveRows]:
    """Return each id's rows that have an x. y's cells are left for each curve to read."""
    n_rows = len(curve_of_row)
    y = as_array(y, "y")
    if y.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"With id_column, y must be one column of {n_rows} rows, as X has, but its shape is "
            f"{y.shape}. Fit each target on its own."
        )

    # A row's weight in its curve's outline is its frequency over its squared error bar.
    weight = np.ones(n_rows)
    by_row = {}
    if "sample_weight" in options:
        frequencies = read_weights(options["sample_weight"], n_rows, omit=None)
        assert frequencies is not None
        weight = by_row["sample_weight"] = frequencies
    if "y_error" in options:
        # Each estimator refuses a bad bar, unless its row is a gap.
        (bars,) = read_bars(options["y_error"], 1, n_rows, unused=np.ones((1, n_rows), bool))
        by_row["y_error"] = bars
        if np.any(bars > 0):
            weight = weight / np.fmax(bars / np.median(bars[bars > 0]), _LEAST_BAR) ** 2

    x = axis.to_unit(table.x)
    curves = []
    for rows in rows_of_each(curve_of_row):
        rows = rows[table.has_x[rows]]
        own_options = {name: values[rows] for name, values in by_row.items()}
        X = take_rows(table.X, rows)
        curves.append(CurveRows(X, take_rows(y, rows), own_options, x[rows], weight[rows], rows))
    return curves
