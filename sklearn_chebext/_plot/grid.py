"""The horizontal axis of a plot: how far it goes, and its points.

A margin is how far the plot goes past an edge of the samples, as a share of their span.
"""

from numbers import Real
from typing import Any

import numpy as np

from .._forecaster import ChebyshevForecaster
from .._input.columns import DURATION, NUMBER, TICKS, Column, read_columns
from .._utils.arrays import Array

# The default margin: wide enough to see a band open, and leaving most of the plot to the samples.
_MARGIN = 0.2


def read_margins(extend: Any) -> tuple[float, float]:
    """Return the left and the right margin that ``extend`` states."""
    ends = extend if np.shape(extend) == (2,) else (extend, extend)
    left, right = (float(end) if isinstance(end, Real | np.ndarray) else np.nan for end in ends)
    if not (0 <= left < np.inf and 0 < right < np.inf):
        raise ValueError(
            f"extend={extend!r} must be a positive share of the samples' span, or a pair of them, "
            "(left, right), of which the left may be 0."
        )
    return left, right


def default_margins(model: Any, column: Column, X: Any) -> tuple[float, float]:
    """Choose the left and the right margin. ``X`` is the model's own input, after any transform."""
    if isinstance(model, ChebyshevForecaster):
        time_steps = model._timelines[0].grid.positions(read_columns(X)[0])
        return 0.0, model._horizon / max(np.ptp(time_steps), 1)
    if column.kind != NUMBER:  # time does not run backwards
        return 0.0, _MARGIN
    # Numbers that are never negative often cannot be, as with an age or a dose. So stop at 0.
    low = float(column.values.min())
    high = float(column.values.max())
    if 0 <= low < high:
        return min(_MARGIN, low / (high - low)), _MARGIN
    return _MARGIN, _MARGIN


def shares_of_grid(left: float, right: float, count: int, most_past: int) -> Array:
    """Return ``count`` even shares from 0 to 1, and more in each margin.

    A margin's shares are as dense, but number from a quarter of ``count`` to ``most_past``.
    """

    def past(margin: float) -> Array:
        n_points = int(np.clip(margin * count, count // 4, most_past)) if margin else 0
        return np.linspace(0, margin, n_points)[1:]

    return np.concatenate([-past(left)[::-1], np.linspace(0, 1, count), 1 + past(right)])


def drawable(column: Column) -> Array:
    """Return the values for matplotlib, which has no axis for durations: those become seconds."""
    if column.kind == DURATION:
        return column.values * (column.tick / TICKS["s"])
    return column.as_numpy()
