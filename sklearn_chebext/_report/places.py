"""Round values of a column at and past its samples' edge.

A summary evaluates its ranges at exactly the x that it prints. Here a position is a number, or for
times the attoseconds since 1970 in UTC.
"""

import math
from fractions import Fraction

import numpy as np

from .._input.axis import Axis
from .._input.columns import DAY, DURATION, NUMBER, SECOND, TICKS, Column, read_column
from .._input.spelling import clock_lead, coarsest_unit, spell_column

# The table's points lie so many steps past the first. A step is at most a twentieth of the span, so
# that the last point is up to half a span away.
_MULTIPLES = (0, 1, 2, 5, 10)
_STEPS_A_SPAN = 20
# Whole numbers, days or months stay whole if the span has at least so many.
_FEWEST_WHOLE = 4
# A time that is mapped back from [-1, 1] is rounded to this share of the axis, or to the second.
_TIME_PRECISION = Fraction(1, 10**4)
# A number that is mapped back is right to about this share of the axis.
_NUMBER_PRECISION = Fraction(1, 10**12)
_CLOCK_STEPS = [
    count * TICKS[unit]
    for unit, counts in {"s": (1, 2, 5, 10, 30), "m": (1, 2, 5, 10, 30), "h": (1, 2, 6, 12)}.items()
    for count in counts
]
_MONTH = 30 * DAY


def spell_at(axis: Axis, x: list[float]) -> list[str]:
    """Write points of [-1, 1] in the axis's own units."""
    return spell_column(_as_column(axis, [_position(axis, each) for each in x]))


def middle_of(axis: Axis, first: float, last: float) -> Column:
    """Return the point halfway between two on [-1, 1]."""
    return _as_column(axis, [_position(axis, (first + last) / 2)])


def past_edge(axis: Axis, first: float, last: float, room: float) -> Column:
    """Return five round values from the edge on, given the samples' span on [-1, 1].

    The fourth is at most about ``room`` from the edge, on that scale.
    """
    start = _position(axis, first)
    edge = _position(axis, last)
    span = edge - start
    share = min(1 / _STEPS_A_SPAN, room / (last - first) / (_MULTIPLES[3] + 1))
    longest = span * Fraction(share)
    if axis.kind == NUMBER:
        step = _round_length(longest)
        if start % 1 == 0 and edge % 1 == 0 and longest * _STEPS_A_SPAN >= _FEWEST_WHOLE:
            step = max(step, Fraction(1))
        # The float 0.1 is a little more than a tenth, and must not be rounded up to the next step.
        count = math.ceil(edge / step - _NUMBER_PRECISION * 1000)
        return _as_column(axis, [(count + k) * step for k in _MULTIPLES])

    # Times are round on the local clock.
    local = [int(end) + clock_lead(int(end), axis.zone) for end in (start, edge)]
    is_monthly = axis.in_months or all(_month_start(_month_of(end)) == end for end in local)
    if axis.kind != DURATION and (is_monthly or longest >= _MONTH):
        times = _months_from(local, longest)
    else:
        times = _times_from(local, longest)
    lead = local[1] - int(edge)
    return _as_column(axis, [Fraction(t - clock_lead(t - lead, axis.zone)) for t in times])


def _months_from(ends: list[int], longest: Fraction) -> list[int]:
    """Return the starts of months, a month, a quarter or some years apart."""
    n_months = longest / _MONTH
    if n_months >= 12:
        step = 12 * int(_round_length(n_months / 12))
    else:
        step = max(count for count in (1, 3, 6) if count == 1 or count <= n_months)
    # Yearly samples give whole years, and quarterly ones whole quarters.
    start, edge = map(_month_of, ends)
    for own_step in (3, 12):
        if (edge - start) % own_step == 0 and n_months * _STEPS_A_SPAN >= _FEWEST_WHOLE * own_step:
            step = max(step, own_step)
    first = _month_of(ends[1] - 1) + 1
    return [_month_start(first + k * step) for k in _MULTIPLES]


def _times_from(ends: list[int], longest: Fraction) -> list[int]:
    """Return times a round step apart. Daily samples give whole days, and so on."""
    if longest >= DAY:
        step = int(_round_length(longest / DAY)) * DAY
    elif longest >= SECOND:
        step = max(length for length in _CLOCK_STEPS if length <= longest)
    else:
        step = max(int(_round_length(longest)), 1)
    own_unit = TICKS[coarsest_unit(ends)]
    if longest * _STEPS_A_SPAN >= _FEWEST_WHOLE * own_unit:
        step = max(step, own_unit)
    unit = min(step, DAY)
    first = math.ceil(Fraction(ends[1], unit)) * unit
    return [first + k * step for k in _MULTIPLES]


def _month_of(time: int) -> int:
    return int(np.datetime64(time // DAY, "D").astype("M8[M]").astype(np.int64))


def _month_start(month: int) -> int:
    return int(np.datetime64(month, "M").astype("M8[D]").astype(np.int64)) * DAY


def _round_length(longest: Fraction) -> Fraction:
    """Return the largest of 1, 2 and 5 times a power of ten that is no longer."""
    longest *= 1 + _NUMBER_PRECISION
    power = _power_of_ten(longest)
    return max(count * power for count in (1, 2, 5) if count * power <= longest)


def _power_of_ten(value: Fraction) -> Fraction:
    """Return the largest power of ten that is at most a positive value."""
    power = Fraction(10) ** (len(str(value.numerator)) - len(str(value.denominator)))
    return power if power <= value else power / 10


def _position(axis: Axis, x: float) -> Fraction:
    """Map a point of [-1, 1] back, and round off the digits that are only noise."""
    ends = read_column(axis.interval(x, x), "X")
    position = Fraction(ends.values[0].item()) * ends.tick
    width = Fraction(axis.high) - Fraction(axis.low)
    if axis.is_point or (axis.kind == NUMBER and abs(x) == 1):
        return position
    if axis.kind == NUMBER:
        resolution = _power_of_ten(width * _NUMBER_PRECISION)
    elif axis.in_months:
        resolution = Fraction(SECOND)
    else:
        resolution = min(max(_power_of_ten(width * _TIME_PRECISION), Fraction(1)), Fraction(SECOND))
    return round(position / resolution) * resolution


def _as_column(axis: Axis, positions: list[Fraction]) -> Column:
    """Return positions as the column that a user would pass for them."""
    if axis.kind == NUMBER:
        is_whole = all(each % 1 == 0 and abs(each) < 2**63 for each in positions)
        largest = Fraction(np.finfo(float).max)
        numbers = [int(each) if is_whole else float(min(each, largest)) for each in positions]
        return read_column(np.array(numbers), "X")
    unit = coarsest_unit(positions)
    # A count that would overflow is written in microseconds instead.
    if max(map(abs, positions)) >= 2**63 * TICKS[unit]:
        unit = "us"
    counts = np.array([each // TICKS[unit] for each in positions], np.int64)
    return Column(counts, axis.kind, unit, axis.zone, axis.in_months)
