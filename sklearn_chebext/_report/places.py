"""Round values of a column, in its own units. A summary is evaluated at the x that it prints."""

from typing import Any

import numpy as np

from .._input.axis import Axis
from .._input.columns import AWARE, DURATION, NUMBER, TICKS
from .._input.spelling import clock_reading, longest_unit, spell_values
from .._utils.text import first_place

# The table's points lie so many steps past the edge. A step is about a twentieth of the span.
_MULTIPLES = np.array([0, 1, 2, 5, 10])


def value_at(axis: Axis, x: float) -> Any:
    """Map a point of [-1, 1] back, and round off the digits that are only noise."""
    value = axis.interval(x, x)[0]
    if axis.in_months:
        return (value + np.timedelta64(1, "D")).astype("M8[M]")
    if axis.kind == NUMBER and abs(x) != 1:
        return round(value.item(), 12 - first_place(axis.high / 2 - axis.low / 2))
    return value


def spell_at(axis: Axis, x: list[float]) -> list[str]:
    """Write points of [-1, 1] in the axis's own units."""
    return spell_values(value_at(axis, each) for each in x)


def past_edge(axis: Axis, first: float, last: float, room: float = np.inf) -> Any:
    """Return five round values from the edge on, given the samples' span on [-1, 1].

    The fourth is at most about ``room`` from the edge, on that scale.
    """
    ends = axis.interval(last, last + min((last - first) / 20, room / 6), outwards=True)

    # Numbers: round the edge and the step at the step's first digit.
    if axis.kind == NUMBER:
        edge, end = ends.tolist()
        digits = -first_place(end - edge)
        step = round(end - edge, digits)
        values = [round(round(edge, digits) + k * step, digits) for k in _MULTIPLES.tolist()]
        return np.nan_to_num(values)  # which clips at the largest float

    # Times: count on the local clock, in the longest unit of which the step is at least half.
    edge, end = map(clock_reading, ends)
    unit = "D" if axis.in_months else longest_unit(2 * (end - edge))
    start = np.array(-(-edge // TICKS[unit]), f"{'m' if axis.kind == DURATION else 'M'}8[{unit}]")
    step = (end - edge) / TICKS[unit]
    if axis.kind != DURATION and (axis.in_months or (unit == "D" and step > 15)):
        start = (start - 1).astype("M8[M]") + 1
        step /= 30
    times = start + max(round(step), 1) * _MULTIPLES
    if axis.kind != AWARE:
        return times
    import pandas as pd

    local = pd.DatetimeIndex(times).tz_localize(ends[0].tzinfo, False, "shift_forward")
    return local.to_numpy(object)
