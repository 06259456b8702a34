"""The exact map between a column's units and [-1, 1], and what rounding has cost on the way."""

import datetime as dt
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from .._lstsq import rounding
from .._utils.arrays import EPS, Array
from .columns import AWARE, DAY, DURATION, NAIVE, NUMBER, TICKS, Column, as_objects, read_column
from .zones import aware_times, plain_zone

# The Gregorian calendar repeats after 400 years.
_MEAN_MONTH = Fraction(146_097 * DAY, 4800)
_INT64 = 2**63 - 1
_MOST_MONTHS = 10**9
# A day's margin at each end leaves room for any zone's offset.
_PYTHON_DAYS = np.array(["0001-01-03", "9999-12-30"], "M8[D]")
# In half-widths. Nearer to the largest float, a search for a crossing would overflow.
_FARTHEST = Fraction(10**100)
_TIME_UNITS = {"days": DAY, "weeks": TICKS["W"], "hours": TICKS["h"]}
_TIME_UNITS |= {"minutes": TICKS["m"], "seconds": TICKS["s"]}
_FLOAT_MAX = Fraction(sys.float_info.max)


@dataclass(frozen=True)
class Axis:
    """The linear map that takes a column's ``low`` to -1 and its ``high`` to 1.

    The two are numbers, attoseconds for times, or calendar months if ``in_months``. ``kind``,
    ``unit`` and ``zone`` are the column's, so that answers can come back in its type.
    ``is_month_starts`` marks monthly dates that are counted in elapsed time, and not in months.
    """

    kind: str
    low: int | float
    high: int | float
    unit: str | None
    zone: str | int | None
    in_months: bool
    is_month_starts: bool = False

    @classmethod
    def spanning(cls, column: Column) -> "Axis":
        """Return the axis that just holds the column."""
        values, tick = _coordinates(column, column.in_months)
        low = values.min().item() * tick
        high = values.max().item() * tick
        # Floats that differ only by rounding are a constant, unless they are whole numbers.
        is_whole = low % 1 == 0 and high % 1 == 0
        if column.precision and not is_whole and high - low <= _last_bits(high, column):
            high = low
        zone = plain_zone(column.zone)
        is_month_starts = column.period == "M" and not column.in_months
        return cls(column.kind, low, high, column.unit, zone, column.in_months, is_month_starts)

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    @property
    def _width(self) -> Fraction:
        return Fraction(self.high) - Fraction(self.low)

    @property
    def zero(self) -> float | None:
        """Return where 0 falls on the scale of [-1, 1]. The zero of dates means nothing."""
        low = Fraction(self.low)
        high = Fraction(self.high)
        if self.kind in (NAIVE, AWARE) or low == high:
            return None
        return float(-(low + high) / (high - low))

    def counted_alike(self, column: Column) -> Column:
        """Return the column, counted in calendar months if this axis is."""
        check_kind(self.kind, column)
        return column._replace(in_months=True) if self.in_months else column

    def exactly(self, column: Column) -> tuple[Array, int]:
        """Return a column's positions before any rounding, and the size of their unit."""
        return _coordinates(column, self.in_months)

    def to_unit(self, column: Column) -> Array:
        """Map a column to [-1, 1]. An axis of one point gives -1, 0 or 1: below, at or above."""
        check_kind(self.kind, column)
        if column.kind != self.kind:
            return np.zeros(len(column.values))
        values, tick = _coordinates(column, self.in_months)
        centre = (Fraction(self.low) + Fraction(self.high)) / (2 * tick)
        half = self._width / (2 * tick)
        if values.dtype.kind == "f" and half and not 1e-280 < half + abs(centre) < 1e280:
            # Scale away from overflow or underflow. A power of two does so exactly.
            factor = 2.0**-200 if half > 1 else 2.0**200
            values = values * factor
            centre = centre * Fraction(factor)
            half = half * Fraction(factor)
        offsets = offsets_from(values, centre)
        if half == 0:
            return np.sign(offsets) * (np.abs(offsets) > _last_bits(self.low, column))
        offsets /= float(half)
        return offsets

    def interval(self, low: float, high: float, *, outwards: bool = False) -> Array:
        """Map an interval back to the axis's own units, rounding inwards or outwards.

        An end beyond ``expressible`` is clipped to it, which moves it inwards. So a caller that
        needs outward rounding must keep inside that stretch. NaN gives two missing values.
        """
        if math.isnan(low):
            blank = {NUMBER: "f8", DURATION: "m8[s]"}.get(self.kind, "M8[s]")
            return np.array([None, None], blank)
        ends = [self._from_unit(low), self._from_unit(high)]

        # Round the exact ends to the type of the answer: times, large integers or floats.
        if self.kind != NUMBER:
            if self.in_months:
                ends = [_month_to_instant(end) for end in ends]
            return self._as_times(ends, outwards)
        if self._is_beyond_float:
            for integer in (np.iinfo(np.int64), np.iinfo(np.uint64)):
                if integer.min <= ends[0] and ends[1] <= integer.max:
                    return np.array(_whole_ticks(ends, 1, outwards), integer.dtype)
        return np.array([_to_float(ends[0], up=not outwards), _to_float(ends[1], up=outwards)])

    def _from_unit(self, x: float) -> Fraction:
        """Map a point back exactly, and clip it to what the type of an answer can hold."""
        finite = min(max(x, -1e300), 1e300)
        value = Fraction(self.low) + self._width / 2 * (Fraction(finite) + 1)
        least, largest = self._extent
        return min(max(value, least), largest)

    @property
    def expressible(self) -> tuple[float, float]:
        """Return, on the scale of [-1, 1], the stretch that ``interval`` can map back."""
        start = Fraction(self.low)
        half = 1 if self.is_point else self._width / 2
        least, largest = self._extent
        first = max((least - start) / half - 1, -_FARTHEST)
        last = min((largest - start) / half - 1, _FARTHEST)
        return _to_float(first, up=True), _to_float(last, up=False)

    @property
    def _extent(self) -> tuple[Fraction, Fraction]:
        """Return the least and the largest value that the type of an answer can hold."""
        last: int | Fraction
        if self.kind == AWARE:  # Python's dates, and pandas' when printed
            first, last = (int(day) * DAY for day in _PYTHON_DAYS.view(np.int64))
            return Fraction(min(first, self.low)), Fraction(max(last, self.high))
        if self.kind == NUMBER:
            last = _FLOAT_MAX
        else:
            last = _MOST_MONTHS if self.in_months else (_INT64 - 1) * TICKS["s"]
        return Fraction(min(-last, self.low)), Fraction(max(last, self.high))

    def float_domain(self, unit: str | None) -> tuple[list[float], str]:
        """Return the axis as two floats, and a name for the variable that they measure."""
        units = self._units
        if unit is not None and unit not in units:
            raise ValueError(f"unit={unit!r} does not suit this fit. Use one of {[None, *units]}.")

        # Times and large integers are measured from the start. A domain always needs some width.
        if units:
            unit = unit or next(iter(units))
            return [0.0, float(self._width / units[unit]) or 1.0], unit
        if self._is_beyond_float:
            return [0.0, float(self._width) or 1.0], "x_from_start"
        if self.is_point:
            return sorted([0, self.low or 1]), "x"
        return [self.low, self.high], "x"

    @property
    def _units(self) -> Mapping[str, int | Fraction]:
        """Return the lengths of the units that suit the axis. The first is the default."""
        if self.kind == NUMBER:
            return {}
        if self.in_months:
            return {"months": 1}
        if self.is_month_starts:
            return {"months": _MEAN_MONTH, **_TIME_UNITS}
        return _TIME_UNITS

    def half_width_in(self, length: Any, name: str) -> Fraction:
        """Return half the axis's width, divided by ``length``. A month has its mean length."""
        unit = exact_length(length, name)
        if is_duration(length) == (self.kind == NUMBER):
            fix = 'a timedelta, as in np.timedelta64(6, "h")'
            if self.kind == NUMBER:
                fix = "a number in X's units"
            raise ValueError(f"{name}={length!r} does not suit an X of {self.kind}. Give {fix}.")
        half = self._width / 2
        if self.in_months:
            half *= _MEAN_MONTH
        return half / unit

    def rounding(self, column: Column) -> float:
        """Return how far, on [-1, 1], rounding may have moved a point of this column."""
        precision = EPS if self.in_months else column.precision
        # Values that differ only by rounding are all placed at 0, but may be anywhere in [-1, 1].
        if self.is_point and np.ptp(column.values):
            return 1.0
        if not precision or self.is_point:
            return 2 * EPS
        moved, has_bits_to_spare = self._last_bit(precision)
        if moved > 16 * EPS and has_bits_to_spare and not np.any(column.values % 1):
            return 2 * EPS  # whole numbers, held exactly
        return moved + 2 * EPS

    def point_rounding(self, column: Column, x: Array) -> Array:
        """Return how far rounding may have moved each point x, inside the domain or not."""
        precision = EPS if self.in_months else column.precision
        if precision and self.is_point and not self.in_months:
            return (column.values != self.low).astype(float)
        if not precision or self.is_point:
            return np.zeros(len(x))
        moved, has_bits_to_spare = self._last_bit(precision)
        size = np.maximum(np.abs(x), 1)
        if moved > 16 * EPS and has_bits_to_spare:
            # Whole numbers are held exactly, as long as they are small for their type.
            is_small = np.abs(column.values) * precision < 2**-10
            size[is_small & (column.values == np.floor(column.values))] = 0
        return moved * size

    @property
    def float_rounding(self) -> float:
        """Return the most that float64 moves a point inside the domain."""
        is_exact = self.is_point or (self.kind != NUMBER and not self.in_months)
        return 0.0 if is_exact else self._last_bit(EPS)[0]

    def _last_bit(self, precision: float) -> tuple[float, bool]:
        """Return how far, on [-1, 1], a float type's rounding can move the larger end of the axis.

        Also return whether the type has ten bits to spare below 1. A whole number in such a type
        is taken to be exact, and not the result of rounding.
        """
        size = max(abs(self.low), abs(self.high))
        relative = float(rounding.of_type(float(size), precision)) / size
        moved = relative * 2 / float(self._width / Fraction(size))
        has_bits_to_spare = size * precision < 2**-10 and not self.in_months
        return moved, has_bits_to_spare

    @property
    def _is_beyond_float(self) -> bool:
        """Whether the axis is of integers that a float cannot tell apart."""
        return isinstance(self.low, int) and max(abs(self.low), abs(self.high)) > 2**53

    def _as_times(self, ends: list[Fraction], outwards: bool) -> Array:
        """Return two instants, given in attoseconds, in the finest unit that can count to them."""
        given = self.unit or "s"
        # List the units in order of preference. The column's own is first if it is exact.
        units = ["us", "s"]
        if TICKS[given] < TICKS["s"]:
            units.insert(0, "ns")
        if self.kind != AWARE and all(end % TICKS[given] == 0 for end in ends):
            units.insert(0, given)
        for unit in [*units, given]:
            ticks = _whole_ticks(ends, TICKS[unit], outwards)
            if max(map(abs, ticks)) < _INT64:
                break
        counts = np.array(ticks, np.int64)
        times = Column(counts, self.kind, unit).as_numpy()
        return aware_times(times, self.zone) if self.kind == AWARE else times


def given_axes(domain: Any, columns: list[Column]) -> list[Axis]:
    """Read a ``domain`` parameter: one (low, high) for all columns, or one for each."""
    pairs = as_objects(domain) if isinstance(domain, list | tuple) else np.asarray(domain)
    if pairs.shape not in ((2,), (1, 2), (len(columns), 2)):
        raise ValueError(
            f"domain={domain!r} must be (low, high), or one such pair for each of the "
            f"{len(columns)} columns of X."
        )
    axes = []
    for pair, column in zip(np.broadcast_to(pairs, (len(columns), 2)), columns, strict=True):
        try:
            ends = read_column(pair, "domain")
        except ValueError as error:
            raise ValueError(f"domain={domain!r} cannot be read. {error}") from None
        if ends.missing is not None or not ends.values[0] < ends.values[1]:
            raise ValueError(f"domain={domain!r} must have low < high, with neither missing.")
        if ends.kind != column.kind:
            raise ValueError(
                f"domain={domain!r} holds {ends.kind}, but X holds {column.kind}. "
                f"Give domain as {column.kind}."
            )
        values, tick = _coordinates(ends, column.in_months)
        low, high = (value * tick for value in values.tolist())
        axes.append(replace(Axis.spanning(column), low=low, high=high))
    return axes


def as_month_starts(column: Column) -> Column:
    """Let each month, quarter or year stand for its first instant."""
    if not column.in_months:
        return column
    return column._replace(in_months=False, period="M")


def check_kind(kind: str, column: Column) -> None:
    """Raise unless the column holds the fitted kind of values, or no values at all."""
    if column.kind == kind or _is_blank(column):
        return
    hint = ", for example with tz_localize" if AWARE in (kind, column.kind) else ""
    raise ValueError(
        f"X holds {column.kind}, but the model was fitted on {kind}. Convert X to {kind}{hint}."
    )


def offsets_from(values: Array, origin: Fraction) -> Array:
    """Return ``values - origin`` as floats, rounding only after the subtraction."""
    # First subtract the nearest number to the origin that the values' own type has.
    if values.dtype.kind == "f":
        nearest: float = float(origin)
        offsets = values - nearest
    elif abs(origin) < 2**52 and max(-int(values.min()), int(values.max())) < 2**52:
        nearest = round(origin)
        offsets = np.subtract(values, nearest, dtype=float)
    else:
        # A float cannot hold such integers, but it holds their upper and lower 32 bits.
        nearest = round(origin)
        upper, lower = divmod(int(nearest), 2**32)
        offsets = ((values >> 32) - float(upper)) * 2.0**32 + ((values & 0xFFFFFFFF) - float(lower))

    remainder = float(origin - Fraction(nearest))
    if remainder:
        offsets -= remainder
    return offsets


def _is_blank(column: Column) -> bool:
    """Whether no cell is present, in which case the column's type says nothing."""
    gaps = [rows for rows in (column.missing, column.masked) if rows is not None]
    return bool(gaps) and bool(np.logical_or.reduce(gaps).all())


def _coordinates(column: Column, in_months: bool) -> tuple[Array, int]:
    """Return the column's positions on an axis, and the size of their unit."""
    if not in_months:
        return column.values, column.tick
    times = column.as_numpy()
    months = times.astype("M8[M]")
    # A time counts its whole months since 1970, and the share of its own month that has passed.
    start = months.astype("M8[D]")
    end = (months + 1).astype("M8[D]")
    return months.view(np.int64) + (times - start) / (end - start), 1


def _last_bits(value: float, column: Column) -> float:
    """Return how far a short computation in the column's type may have moved a value."""
    return 0.0 if not column.precision else abs(value) * max(256 * EPS, 2 * column.precision)


def intervals_from_unit(axes: list[Axis], reach: float) -> Array:
    """Return (-reach, reach) for every column, as an array of shape (n_features, 2)."""
    return stack_exactly([axis.interval(-reach, reach, outwards=True) for axis in axes])


def stack_exactly(arrays: list[Array]) -> Array:
    """Stack arrays; those of different types become objects, so that none is altered."""
    kinds = {array.dtype.kind for array in arrays}
    if len({array.dtype for array in arrays}) == 1:
        return np.stack(arrays)
    if kinds in ({"M"}, {"m"}):
        return _stack_times(arrays)
    cells = np.empty(sum(array.size for array in arrays), object)
    cells[:] = [cell for array in arrays for cell in array.flat]
    return cells.reshape(len(arrays), *arrays[0].shape)


def _stack_times(arrays: list[Array]) -> Array:
    """Stack times in the finest of their units that does not overflow, or else the coarsest."""
    dtype_of_tick = {TICKS[np.datetime_data(array.dtype)[0]]: array.dtype for array in arrays}
    for tick in sorted(dtype_of_tick):
        stacked = np.stack([array.astype(dtype_of_tick[tick]) for array in arrays])
        pairs = zip(stacked, arrays, strict=True)
        if all(np.array_equal(new.astype(old.dtype), old, equal_nan=True) for new, old in pairs):
            break
    return stacked


def _month_to_instant(months: Fraction) -> Fraction:
    """Convert months since 1970 to attoseconds since then."""
    whole = math.floor(months)
    start, end = np.array([whole, whole + 1], "M8[M]").astype("M8[D]").view(np.int64).tolist()
    return (start + (end - start) * (months - whole)) * DAY


def _to_float(value: Fraction, *, up: bool) -> float:
    """Round to a float, up or else down."""
    nearest = float(value)
    if nearest == value or (nearest > value) == up:
        return nearest
    return math.nextafter(nearest, math.inf if up else -math.inf)


def _whole_ticks(ends: list[Fraction], tick: int, outwards: bool) -> list[int]:
    """Count an interval's two ends in whole ticks, rounding outwards or else inwards."""
    low = ends[0] / tick
    high = ends[1] / tick
    if outwards:
        return [math.floor(low), math.ceil(high)]
    return [math.ceil(low), math.floor(high)]


def is_duration(value: Any) -> bool:
    return isinstance(value, dt.timedelta | np.timedelta64)


def is_months(value: Any) -> bool:
    return isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in ("Y", "M")


def exact_length(value: Any, name: str) -> Fraction:
    """Return a positive number, or a duration in attoseconds."""
    length = Fraction(0)
    if is_months(value):
        length = int(value.astype("m8[M]").astype(np.int64)) * _MEAN_MONTH
    elif is_duration(value):
        column = read_column(np.array([value], object), name)
        is_numpy = isinstance(value, np.timedelta64)
        lacks_unit = is_numpy and np.datetime_data(value.dtype)[0] == "generic"
        if not lacks_unit:
            length = Fraction(int(column.values[0]) * column.tick)
    elif isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < np.inf:
        length = Fraction(float(value))
    if length <= 0:
        raise ValueError(
            f"{name}={value!r} must be positive and finite: a number, or for dates a timedelta."
        )
    return length
