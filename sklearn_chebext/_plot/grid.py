"""The horizontal axis of a plot: how far it goes, its points, and where a level is crossed.

Places are shares of the samples' span, from 0 at the first to 1 at the last. A margin is the share
by which the plot goes past an edge.
"""

from typing import Any

import numpy as np

from .._assumptions import PowerLawDecay, as_list
from .._forecaster import ChebyshevForecaster
from .._grouped.curve import FittedCurve
from .._grouped.table import place_of
from .._input.axis import Axis
from .._input.columns import DURATION, NUMBER, TICKS, Column, at_shares, read_columns
from .._utils.arrays import Array

# The default margin: wide enough to see a band open, and leaving most of the plot to the samples.
_MARGIN = 0.2
# The margin is this multiple of the distance to the last thing that it has to show.
_ROOM = 1.15
# A forecaster looks for a level up to ten horizons ahead, but for no more steps than these, which
# each take thousands of simulated values.
_MOST_STEPS = 2000


def read_margins(extend: Any) -> tuple[float, float]:
    """Return the left and the right margin that ``extend`` states."""
    ends = np.ravel(extend)
    is_valid = ends.dtype.kind in "iuf" and len(ends) in (1, 2) and np.isfinite(ends).all()
    if not (is_valid and ends[0] >= 0 and ends[-1] > 0):
        raise ValueError(
            f"extend={extend!r} must be a positive share of the samples' span, or a pair of them, "
            "(left, right), of which the left may be 0."
        )
    return float(ends[0]), float(ends[-1])


def default_margins(model: Any, column: Column, X: Any) -> tuple[float, float]:
    """Choose the left and the right margin. ``X`` is the model's own input, after any transform."""
    if isinstance(model, ChebyshevForecaster):
        return 0.0, model._horizon * _step_share(model, read_columns(X)[0])
    right = _MARGIN
    if isinstance(model, FittedCurve) and (span := np.ptp(model.record.x)):
        right = max(right, (1 - model.record.x[-1]) / span)  # as far as the other curves go
    if column.kind != NUMBER:  # time does not run backwards
        return 0.0, right
    # Numbers that are never negative often cannot be, as with an age or a dose. So stop at 0.
    low = float(column.values.min())
    high = float(column.values.max())
    return min(_MARGIN, low / (high - low)) if 0 <= low < high else _MARGIN, right


def _step_share(forecaster: Any, times: Column) -> float:
    return 1 / max(np.ptp(forecaster._timelines[0].grid.positions(times)), 1)


def make_grid(
    model: Any, column: Column, margins: tuple[float, float], count: int, most_past: int
) -> Column:
    """Return ``count`` even points across the samples, and more in each margin.

    A margin's points are as dense, but number from a quarter of ``count`` to ``most_past``.
    """
    left, right = (
        np.linspace(0, margin, int(np.clip(margin * count, count // 4, most_past)))
        for margin in margins
    )
    grid = at_shares(column, np.unique(np.r_[-left, np.linspace(0, 1, count), 1 + right]))
    if any(isinstance(each, PowerLawDecay) for each in as_list(getattr(model, "assume", None))):
        return grid.take(grid.values > 0)
    return grid


def drawable(column: Column) -> Array:
    """Return the values for matplotlib, which has no axis for durations: those become seconds."""
    if column.kind == DURATION:
        return column.values * (column.tick / TICKS["s"])
    return column.as_numpy()


def past_the_edge(column: Column, margins: Any) -> Column:
    """Return the points at some margins right of the samples."""
    return at_shares(column, 1 + np.ravel(margins))


def crossing_in_view(
    model: Any, column: Column, margin: float | None, target: int, question: dict[str, Any]
) -> Array:
    """Return the margins at which ``crossing`` has its guess, its low and its high end, or inf.

    It looks as far as ``margin``, or else as far as is sensible.
    """
    axis = Axis.spanning(column._replace(in_months=False))

    def search(as_far_as: float | None) -> Array:
        until = None if as_far_as is None else past_the_edge(column, as_far_as).cells()[0]
        found = model.crossing(until=until, **question)
        return np.array([(place_of(np.ravel(each)[target], axis) - 1) / 2 for each in found])

    if not isinstance(model, ChebyshevForecaster):
        return search(margin)

    def search_steps(as_far_as: float) -> Array:
        """If the level is unlikely so far, the low end is merely the last step."""
        value, low, high = search(as_far_as)
        return np.array([value, value if low + step > as_far_as else low, high])

    step = _step_share(model, column)
    if margin is not None:
        return search_steps(margin)
    # Look to the horizon, and further only if the level is not reached. Half a step more allows
    # for months of unequal length.
    near = search_steps((model._horizon + 0.5) * step)
    n_steps = min(10 * model._horizon, round(1 / step), _MOST_STEPS)
    if near[0] < np.inf or n_steps <= model._horizon:
        return near
    far = search_steps((n_steps + 0.5) * step)
    return far if far[0] < np.inf else near


def margin_to_show(value: float, low: float, high: float) -> float:
    """Return the right margin that shows a crossing, or 0 if there is nothing to show."""
    # The late end can be very far, so it is followed only to twice the guess. With no guess, the
    # early end is shown if it is within a span of the edge.
    if value < np.inf:
        return _ROOM * min(high, 2 * value)
    return _ROOM * low if low <= 1 else 0.0
