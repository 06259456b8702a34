"""The horizontal axis of a plot: how far it goes, its points, and where a level is crossed.

A margin is how far the plot goes past an edge of the samples, as a share of their span.
"""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._forecaster import ChebyshevForecaster
from .._input.axis import Axis
from .._input.columns import DURATION, NUMBER, TICKS, Column, as_array, read_column, read_columns
from .._input.new_points import at_shares, cells
from .._utils.arrays import Array
from .._utils.messages import silenced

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


# The best guess, the low end and the high end. None is not reached.
Crossing = list[Column | None]

# The plot goes this many times as far past the edge as the last thing that it has to show.
_ROOM = 1.15
# A forecaster looks up to so many horizons ahead, but not further than its history is long, nor
# than so many steps, which each take thousands of simulated values.
_MOST_HORIZONS = 10
_MOST_STEPS = 2000


def find_crossing(
    model: Any, column: Column, margin: float | None, target: int, **question: Any
) -> Crossing:
    """Ask the model's ``crossing``, as far as a right margin, or else as far as is sensible."""
    ask = partial(_ask, model, target, question)
    if margin is not None:
        return ask(cells(at_shares(column, np.array([1 + margin])))[0])
    if not isinstance(model, ChebyshevForecaster):
        return ask(None)

    # Look to the horizon, as ``crossing`` does, and further only if the level is not reached.
    line = model._timelines[0]
    farthest = min(_MOST_HORIZONS * model._horizon, line.last_step, _MOST_STEPS)
    near, far = line.plain_times(np.array([model._horizon, farthest]))
    found = ask(near)
    if found[0] is None and farthest > model._horizon and (further := ask(far))[0]:
        return further
    return found


def _ask(model: Any, target: int, question: dict[str, Any], until: Any) -> Crossing:
    with silenced():  # the picture shows what a warning would say
        found = model.crossing(until=until, **question)
    value, low, high = (_read_place(np.ravel(by_target)[[target]]) for by_target in found)

    # If the level is unlikely that far, a forecaster's low end is the last step that it looked at.
    if value is None and low is not None and isinstance(model, ChebyshevForecaster):
        steps = model._timelines[0].grid.positions
        if steps(low)[0] + 1 > steps(read_column(as_array([until], "until"), "until"))[0]:
            low = None
    return [value, low, high]


def _read_place(place: Array) -> Column | None:
    is_missing = not np.all(place == place)  # NaN and NaT differ from themselves
    is_infinite = place.dtype.kind == "f" and np.isinf(place[0])
    return None if is_missing or is_infinite else read_column(place, "crossing")


def margin_to_show(crossing: Crossing, column: Column) -> float:
    """Return the right margin that shows a crossing, or 0 if there is nothing to show."""
    value, low, high = _shares(crossing, column) - 1
    # The late end can be very far, so it is followed only to twice the guess. With no guess, the
    # early end is shown if it is within a span of the edge.
    if value < np.inf:
        return _ROOM * min(high, 2 * value)
    return _ROOM * low if low <= 1 else 0.0


def places_on(crossing: Crossing, grid: Column) -> Array:
    """Return the three places for matplotlib. One that is past the grid is put at its end."""
    places = np.full(3, drawable(grid)[-1])
    for k, (place, share) in enumerate(zip(crossing, _shares(crossing, grid), strict=True)):
        if place is not None and share < 1:
            places[k] = drawable(place)[0]
    return places


def _shares(crossing: Crossing, column: Column) -> Array:
    """Return the places as shares of the way from a column's least value to its largest."""
    axis = Axis.spanning(column._replace(in_months=False))
    return np.array(
        [np.inf if place is None else (axis.to_unit(place)[0] + 1) / 2 for place in crossing]
    )
