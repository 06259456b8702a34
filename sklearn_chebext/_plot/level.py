"""Where a plotted curve reaches a level, and how far the plot must go to show it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._forecaster import ChebyshevForecaster
from .._input.axis import Axis
from .._input.columns import Column, as_array, read_column
from .._input.new_points import at_shares, cells
from .._utils.arrays import Array
from .._utils.messages import silenced
from .grid import drawable

# The best guess, the low end and the high end. None is not reached.
Crossing = list[Column | None]

# The plot goes this many times as far past the edge as the last thing that it has to show.
_ROOM = 1.15
# A range's late end can be very far, so it is followed only to this multiple of the guess.
_LATE_END = 2.0
# With no guess, the early end is shown if it is within this many spans of the edge.
_EARLY_END = 1.0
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
    if isinstance(model, ChebyshevForecaster):
        return _within_or_past_horizon(model, ask)
    return ask(None)


def _within_or_past_horizon(model: Any, ask: Callable[[Any], Crossing]) -> Crossing:
    """Look to the horizon, as ``crossing`` does, and further only if the level is not reached."""
    line = model._timelines[0]
    farthest = min(_MOST_HORIZONS * model._horizon, line.last_step, _MOST_STEPS)
    near, far = line.plain_times(np.array([model._horizon, farthest]))
    found = ask(near)
    if found[0] is None and farthest > model._horizon:
        further = ask(far)
        if further[0] is not None:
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
    if high < np.inf:
        return _ROOM * min(high, _LATE_END * value)
    if value < np.inf:
        return _ROOM * value
    return _ROOM * low if low <= _EARLY_END else 0.0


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
