"""The way back from [-1, 1] to the numbers, dates or durations that the user gave."""

import math
import sys
from fractions import Fraction

import numpy as np

from .._core import Array
from .axis import Axis
from .columns import AWARE, DAY, DURATION, NUMBER, TICKS, Column
from .zones import aware_times

_INT64 = 2**63 - 1
_TIME_UNITS = {"days": DAY, "weeks": TICKS["W"], "hours": TICKS["h"]}
_TIME_UNITS |= {"minutes": TICKS["m"], "seconds": TICKS["s"]}
_FLOAT_MAX = Fraction(sys.float_info.max)


def interval_from_unit(axis: Axis, low: float, high: float, *, outwards: bool = False) -> Array:
    """Map an interval back to the axis's own units, rounding inwards or outwards."""
    if math.isnan(low):
        blank = {NUMBER: "f8", DURATION: "m8[s]"}.get(axis["kind"], "M8[s]")
        return np.array([None, None], blank)
    start, width = Fraction(axis["low"]), Fraction(axis["high"]) - Fraction(axis["low"])
    ends = [start + width * (Fraction(min(max(u, -1e300), 1e300)) + 1) / 2 for u in (low, high)]
    if axis["kind"] != NUMBER:
        ends = [_month_to_instant(end) for end in ends] if axis["in_months"] else ends
        return _as_times(axis, ends, outwards)
    for integer in (np.iinfo(np.int64), np.iinfo(np.uint64)) if _is_beyond_float(axis) else ():
        if integer.min <= ends[0] and ends[1] <= integer.max:
            return np.array(_whole(ends, 1, outwards), integer.dtype)
    ends = [min(max(end, -_FLOAT_MAX), _FLOAT_MAX) for end in ends]
    return np.array([_directed(ends[0], not outwards), _directed(ends[1], outwards)])


def intervals_from_unit(axes: list[Axis], reach: float) -> Array:
    """Return (-reach, reach) for every column, as an array of shape (n_features, 2)."""
    return stack([interval_from_unit(axis, -reach, reach, outwards=True) for axis in axes])


def domains(axes_by_target: list[list[Axis]]) -> Array:
    """Return the columns' intervals, with a leading axis of targets only if they differ."""
    if all(axes == axes_by_target[0] for axes in axes_by_target):
        return intervals_from_unit(axes_by_target[0], 1)
    return stack([intervals_from_unit(axes, 1) for axes in axes_by_target])


def stack(arrays: list[Array]) -> Array:
    """Stack arrays; those of different types become objects, so that none is altered."""
    kinds = {array.dtype.kind for array in arrays}
    if len({array.dtype for array in arrays}) == 1:
        return np.stack(arrays)
    if kinds in ({"M"}, {"m"}):  # the coarsest unit is the one that cannot overflow
        units = {TICKS[np.datetime_data(array.dtype)[0]]: array.dtype for array in arrays}
        return np.stack([array.astype(units[max(units)]) for array in arrays])
    cells = np.empty(sum(array.size for array in arrays), object)
    cells[:] = [cell for array in arrays for cell in array.flat]
    return cells.reshape(len(arrays), *arrays[0].shape)


def float_domain(axis: Axis, unit: str | None) -> tuple[list[float], str]:
    """Return the axis as two floats, and a name for the variable that they measure."""
    low, width = axis["low"], Fraction(axis["high"]) - Fraction(axis["low"])
    units = {"months": 1} if axis["in_months"] else {} if axis["kind"] == NUMBER else _TIME_UNITS
    if unit is not None and unit not in units:
        raise ValueError(f"unit={unit!r} does not suit this fit. Use one of {[None, *units]}.")
    if units:
        unit = unit or next(iter(units))
        return [0.0, float(width / units[unit]) or 1.0], unit
    if _is_beyond_float(axis):
        return [0.0, float(width) or 1.0], "x_from_start"
    return [low, axis["high"]] if width else sorted([0, low or 1]), "x"


def _is_beyond_float(axis: Axis) -> bool:
    """Whether the axis is of integers that a float cannot tell apart."""
    return isinstance(axis["low"], int) and max(abs(axis["low"]), abs(axis["high"])) > 2**53


def _month_to_instant(months: Fraction) -> Fraction:
    months = min(max(months, Fraction(-(10**9))), Fraction(10**9))
    whole = math.floor(months)
    start, end = np.array([whole, whole + 1], "M8[M]").astype("M8[D]").view(np.int64).tolist()
    return (start + (end - start) * (months - whole)) * DAY


def _directed(value: Fraction, up: bool) -> float:
    nearest = float(value)
    if nearest == value or (nearest > value) == up:
        return nearest
    return math.nextafter(nearest, math.inf if up else -math.inf)


def _whole(ends: list[Fraction], tick: int, outwards: bool) -> list[int]:
    low, high = (end / tick for end in ends)
    return [math.floor(low), math.ceil(high)] if outwards else [math.ceil(low), math.floor(high)]


def _as_times(axis: Axis, ends: list[Fraction], outwards: bool) -> Array:
    if axis["kind"] == AWARE:  # pandas 2 can crash on zones outside the years 1680 to 2260
        first, last = min(axis["low"], -106_000 * DAY), max(axis["high"], 106_000 * DAY)
        ends = [min(max(end, Fraction(first)), Fraction(last)) for end in ends]
    own = axis["unit"] or "s"
    exact = all(end % TICKS[own] == 0 for end in ends) and axis["kind"] != AWARE
    for unit in [own] * exact + ["ns"] * (TICKS[own] < TICKS["s"]) + ["us", "s"]:
        ticks = _whole(ends, TICKS[unit], outwards)
        if max(map(abs, ticks)) < _INT64:
            break
    counts = np.array([min(max(tick, -_INT64), _INT64) for tick in ticks], np.int64)
    times = Column(counts, axis["kind"], unit).as_numpy()
    return aware_times(times, axis["zone"]) if axis["kind"] == AWARE else times
