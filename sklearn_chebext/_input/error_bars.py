"""Read ``y_error``."""

from typing import Any

import numpy as np

from .._core import EPS, Array
from .columns import NUMBER, as_array, read_column, read_columns

# An exact row needs a finite weight: it counts as this share of the smallest other bar.
EXACT_SHARE = 1e-4
# Raising a bar keeps every bound true, and a wider range of weights would overflow.
_LEAST_PROFILE = 1e-50


def read_bars(y_error: Any, n_targets: int, n_rows: int, unused: Array | None = None) -> Array:
    """Return the bars as (1 or n_targets, n_rows). Only ``unused`` cells may be missing."""
    data = as_array(y_error, "y_error")
    if not data.shape:
        data = np.full(n_rows, data)
    if data.shape not in ((n_rows,), (n_rows, 1), (n_rows, n_targets)):
        raise ValueError(
            f"y_error must be a number, or have shape ({n_rows},) or ({n_rows}, {n_targets}), not "
            f"{data.shape}. Of a lower and an upper bar, give the larger."
        )
    columns = (
        [read_column(data, "y_error")] if len(data.shape) == 1 else read_columns(data, "y_error")
    )
    if any(column.kind != NUMBER for column in columns):
        raise ValueError("y_error must hold numbers, in y's units.")
    bars = np.array([column.values for column in columns], float)
    for row, column in zip(bars, columns, strict=True):
        for gaps in (column.missing, column.masked):
            row[np.False_ if gaps is None else gaps] = np.nan
        row *= 1 + column.precision * (
            column.precision > EPS
        )  # a narrow type may have rounded down
    is_bad = ~(bars >= 0) & (np.True_ if unused is None else ~unused)
    if is_bad.any():
        row = np.argwhere(is_bad)[0, 1]
        raise ValueError(
            f"y_error is negative or missing in row {row}. Error bars must be "
            "finite and not negative: correct it, or drop that row."
        )
    return bars


def positive_bars(bars: Array, y: Array) -> Array:
    """Raise the bars that are too small to give a weight."""
    if not bars.any():
        return np.full(len(bars), max(EPS * np.abs(y).max(initial=0) / 2, 1e-300))
    least = max(EXACT_SHARE * bars[bars > 0].min(), _LEAST_PROFILE * bars.max())
    return np.maximum(bars, max(least, np.finfo(float).smallest_subnormal))
