"""The exact map between a column's units and [-1, 1], and what rounding has cost on the way."""

import datetime as dt
import math
import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._lstsq import rounding
from .._utils.arrays import EPS, Array
from .columns import (
    AWARE,
    DAY,
    DURATION,
    NAIVE,
    NUMBER,
    SECOND,
    TICKS,
    Column,
    absent_rows,
    as_objects,
    read_column,
)
from .dates import is_exact_in
from .zones import plain_zone

# The Gregorian calendar repeats after 400 years.
_MEAN_MONTH = 146_097 * DAY // 4800
_TIME_UNITS = {"days": "D", "weeks": "W", "hours": "h", "minutes": "m", "seconds": "s"}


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
        if (low % 1 or high % 1) and high - low <= _last_bits(high, column):
            high = low
        zone = plain_zone(column.zone)
        is_month_starts = column.period == "M" and not column.in_months
        return cls(column.kind, low, high, column.unit, zone, column.in_months, is_month_starts)

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    @cached_property
    def _half(self) -> Fraction:
        return (Fraction(self.high) - Fraction(self.low)) / 2

    @cached_property
    def _centre(self) -> Fraction:
        return Fraction(self.low) + self._half

    @property
    def _size(self) -> int | float:
        """The larger of the two ends' absolute values."""
        return max(-self.low, self.high)

    @property
    def zero(self) -> float | None:
        """Return where 0 falls on the scale of [-1, 1]. The zero of dates means nothing."""
        if self.is_point or self.kind in (NAIVE, AWARE):
            return None
        return float(-self._centre / self._half)

    def counted_alike(self, column: Column) -> Column:
        """Return the column, counted in calendar months if this axis is."""
        check_kind(self.kind, column)
        return column._replace(in_months=True) if self.in_months else column

    def exactly(self, column: Column) -> tuple[Array, int]:
        """Return a column's positions before any rounding, and the size of their unit."""
        return _coordinates(column, self.in_months)

    def to_unit(self, column: Column) -> Array:
        """Map a column to [-1, 1]. An axis of one point gives -1, 0 or 1: below, at or above."""
        if not check_kind(self.kind, column):
            return np.zeros(len(column.values))
        values, tick = self.exactly(column)
        if self.is_point:
            offsets = offsets_from(values, self._centre / tick)
            return np.sign(offsets) * (np.abs(offsets) > _last_bits(self.low, column))
        scale = Fraction(1, tick)
        if column.precision and not 1e-280 < self._size < 1e280:
            # Scale away from overflow or underflow. A power of two does so exactly.
            scale = Fraction(2) ** (-200 if self._size > 1 else 200)
            values = values * float(scale)
        offsets = offsets_from(values, self._centre * scale)
        offsets /= float(self._half * scale)
        return offsets

    def interval(self, low: float, high: float, *, outwards: bool = False) -> Array:
        """Map an interval back to the axis's own units, rounding inwards or outwards.

        An end beyond ``expressible`` is clipped to it, which moves it inwards. So a caller that
        needs outward rounding must keep inside that stretch. NaN gives two missing values.
        """
        if math.isnan(low):
            return np.array([None, None], {NUMBER: "f8", DURATION: "m8[s]"}.get(self.kind, "M8[s]"))
        least, largest = self._extent()
        places = np.clip([low, high], -1e300, 1e300).tolist()
        exact = (self._centre + self._half * Fraction(x) for x in places)
        ends = [min(max(end, least), largest) for end in exact]

        # Round the exact ends to the type of the answer: times, large integers or floats.
        if self.kind != NUMBER:
            instants = list(map(_month_to_instant, ends)) if self.in_months else ends
            return self._as_times(instants, outwards)
        if self._is_beyond_float:
            for integer in (np.iinfo(np.int64), np.iinfo(np.uint64)):
                if integer.min <= ends[0] and ends[1] <= integer.max:
                    return np.array(_whole_ticks(ends, 1, outwards), integer.dtype)
        return np.array([_to_float(ends[0], up=not outwards), _to_float(ends[1], up=outwards)])

    def _as_times(self, ends: list[Fraction], outwards: bool) -> Array:
        """Return two instants, given in attoseconds, in the finest unit that can count to them."""
        # List the units in order of preference. The column's own is first if it is exact.
        given = self.unit or "s"
        units = ["us", "s", given]
        if TICKS[given] < SECOND:
            units.insert(0, "ns")
        if self.kind != AWARE and not any(end % TICKS[given] for end in ends):
            units.insert(0, given)
        for unit in units:
            ticks = _whole_ticks(ends, TICKS[unit], outwards)
            if max(map(abs, ticks)) < 2**63:
                break
        return Column(np.array(ticks, np.int64), self.kind, unit, self.zone).cells()

    @property
    def expressible(self) -> tuple[float, float]:
        """Return, on the scale of [-1, 1], the stretch that ``interval`` can map back."""
        least, largest = ((end - self._centre) / (self._half or 1) for end in self._extent())
        # Nearer to the largest float, a search for a crossing would overflow.
        return _to_float(max(least, -1e100), up=True), _to_float(min(largest, 1e100), up=False)

    def _extent(self) -> tuple[Fraction, Fraction]:
        """Return the least and the largest value that the type of an answer can hold."""
        last: Any = sys.float_info.max
        if self.kind != NUMBER:
            last = 10**9 if self.in_months else (2**63 - 2) * SECOND
        first = -last
        if self.kind == AWARE:  # Python's years 1 to 9999, less room for any zone's offset
            first = -719_160 * DAY
            last = 2_932_895 * DAY
        return Fraction(min(first, self.low)), Fraction(max(last, self.high))

    @property
    def _is_beyond_float(self) -> bool:
        """Whether the axis is of integers that a float cannot tell apart."""
        return isinstance(self.low, int) and self._size > 2**53

    def float_domain(self, unit: str | None) -> tuple[list[float], str]:
        """Return the axis as two floats, and a name for the variable that they measure."""
        # The lengths of the units that suit the axis. The first is the default.
        units = {"months": _MEAN_MONTH} if self.is_month_starts else {}
        if self.in_months:
            units["months"] = 1
        elif self.kind != NUMBER:
            units |= {name: TICKS[symbol] for name, symbol in _TIME_UNITS.items()}
        if unit not in (None, *units):
            raise ValueError(f"unit={unit!r} does not suit this fit. Use one of {[None, *units]}.")

        # Times and large integers are measured from the start. A domain always needs some width.
        if units or self._is_beyond_float:
            unit = unit or next(iter(units), "x_from_start")
            return [0.0, (self.high - self.low) / units.get(unit, 1) or 1.0], unit
        return sorted([0, self.low or 1]) if self.is_point else [self.low, self.high], "x"

    def half_width_in(self, length: Any, name: str) -> Fraction:
        """Return half the axis's width, divided by ``length``. A month has its mean length."""
        unit = exact_length(length, name)
        if is_duration(length) == (self.kind == NUMBER):
            raise ValueError(
                f"{name}={length!r} does not suit an X of {self.kind}. Give a number in X's units "
                'for numbers, and for times a timedelta, as in np.timedelta64(6, "h").'
            )
        return self._half * (_MEAN_MONTH if self.in_months else 1) / unit

    def rounding(self, column: Column) -> float:
        """Return how far, on [-1, 1], rounding may have moved a point of this column."""
        return float(self.point_rounding(column, np.ones(1)).max()) + 2 * EPS

    def point_rounding(self, column: Column, x: Array) -> Array:
        """Return how far rounding may have moved each point x, inside the domain or not."""
        values = column.values
        precision = column.precision
        if self.is_point and precision:
            # Values that differ only by rounding are all placed at 0, but may be anywhere.
            return (values != self.low).astype(float)
        moved: Any = self._last_bit(EPS if self.in_months else precision)

        # In a type with ten bits to spare below 1, a whole number is taken to be exact.
        if moved > 16 * EPS and 0 < self._size * precision < 2**-10:
            is_exact = (np.abs(values) * precision < 2**-10) & (values == np.floor(values))
            moved = np.where(is_exact, 0, moved)
        return np.where(moved, moved * np.maximum(np.abs(x), 1), 0)

    @property
    def float_rounding(self) -> float:
        """Return the most that float64 moves a point inside the domain."""
        return self._last_bit(EPS if self.kind == NUMBER or self.in_months else 0)

    def _last_bit(self, precision: float) -> float:
        """Return how far, on [-1, 1], a float type's rounding can move the axis's larger end."""
        if self.is_point or not precision:
            return 0.0
        relative = float(rounding.of_type(float(self._size), precision)) / self._size
        return relative / float(self._half / Fraction(self._size))


def given_axes(domain: Any, columns: list[Column]) -> list[Axis]:
    """Read a ``domain`` parameter: one (low, high) for all columns, or one for each."""
    pairs = as_objects(domain) if isinstance(domain, list | tuple) else np.asarray(domain)
    if pairs.shape not in ((2,), (1, 2), (len(columns), 2)):
        raise ValueError(
            f"domain={domain!r} must be (low, high), or one such pair for each of the "
            f"{len(columns)} columns of X."
        )
    axes = []
    label = f"domain={domain!r}"
    for pair, column in zip(np.broadcast_to(pairs, (len(columns), 2)), columns, strict=True):
        ends = read_column(pair, label)
        if ends.kind != column.kind or ends.missing is not None or ends.values[0] >= ends.values[1]:
            raise ValueError(
                f"{label} must hold {column.kind}, as X does, with low < high and neither missing."
            )
        values, tick = _coordinates(ends, column.in_months)
        low, high = (value * tick for value in values.tolist())
        axes.append(replace(Axis.spanning(column), low=low, high=high))
    return axes


def as_month_starts(column: Column) -> Column:
    """Let each month, quarter or year stand for its first instant."""
    return column._replace(in_months=False, period="M") if column.in_months else column


def check_kind(kind: str, column: Column) -> bool:
    """Whether the column holds the fitted kind of values. If not, it must hold none at all."""
    if column.kind == kind:
        return True
    if np.all(absent_rows([column], "X", omit=True)):
        return False
    raise ValueError(
        f"X holds {column.kind}, but the model was fitted on {kind}. Convert X to {kind}"
        f"{', for example with tz_localize' if AWARE in (kind, column.kind) else ''}."
    )


def offsets_from(values: Array, origin: Fraction) -> Array:
    """Return ``values - origin`` as floats, rounding only after the subtraction."""
    # First subtract the nearest number to the origin that the arithmetic can hold.
    nearest: Any = float(origin)
    if values.dtype.kind == "f" or -(2**53) < values.min() <= values.max() < 2**53:
        offsets = values - nearest
    else:
        # A float cannot hold such integers, but it holds their upper and lower 32 bits.
        nearest = round(origin)
        upper, lower = map(float, divmod(nearest, 2**32))
        offsets = ((values >> 32) - upper) * 2.0**32 + ((values & 0xFFFFFFFF) - lower)
    if remainder := origin - Fraction(nearest):
        offsets -= float(remainder)
    return offsets


def _coordinates(column: Column, in_months: bool) -> tuple[Array, int]:
    """Return the column's positions on an axis, and the size of their unit."""
    if not in_months:
        return column.values, column.tick
    # A time counts its whole months since 1970, and the share of its own month that has passed.
    times = column.as_numpy()
    months = times.astype("M8[M]").view(np.int64)
    start, end = month_bounds(months)
    return months + (times - start) / (end - start), 1


def month_bounds(months: Any) -> Array:
    """Return the first days of some months since 1970, and of the months that follow them."""
    return np.array([months, months + 1]).astype("M8[M]").astype("M8[D]")


def _month_to_instant(months: Fraction) -> Fraction:
    """Convert months since 1970 to attoseconds since then."""
    whole, share = divmod(months, 1)
    start, end = month_bounds(whole).view(np.int64).tolist()
    return (start + (end - start) * share) * DAY


def _last_bits(value: float, column: Column) -> float:
    """Return how far a short computation in the column's type may have moved a value."""
    return column.precision and abs(value) * max(256 * EPS, 2 * column.precision)


def intervals_from_unit(axes: list[Axis], reach: float) -> Array:
    """Return (-reach, reach) for every column, as an array of shape (n_features, 2)."""
    return stack_exactly([axis.interval(-reach, reach, outwards=True) for axis in axes])


def stack_exactly(arrays: list[Array]) -> Array:
    """Stack arrays; those of different types become objects, so that none is altered.

    Times get the finest of their units that does not overflow, or else the coarsest.
    """
    dtypes = {array.dtype for array in arrays}
    if len(dtypes) == 1:
        return np.stack(arrays)
    if {dtype.kind for dtype in dtypes} not in ({"M"}, {"m"}):
        cells = [cell for array in arrays for cell in array.flat]
        return np.array(cells, object).reshape(len(arrays), *arrays[0].shape)
    for dtype in sorted(dtypes, reverse=True):
        if all(is_exact_in(array, dtype) for array in arrays):
            break
    return np.stack([array.astype(dtype) for array in arrays])


def _to_float(value: Any, *, up: bool) -> float:
    """Round to a float, up or else down."""
    nearest = float(value)
    if nearest == value or (nearest > value) == up:
        return nearest
    return math.nextafter(nearest, math.inf if up else -math.inf)


def _whole_ticks(ends: list[Fraction], tick: int, outwards: bool) -> list[int]:
    """Count an interval's two ends in whole ticks, rounding outwards or else inwards."""
    first, second = (math.floor, math.ceil) if outwards else (math.ceil, math.floor)
    return [first(ends[0] / tick), second(ends[1] / tick)]


def is_duration(value: Any) -> bool:
    return isinstance(value, dt.timedelta | np.timedelta64)


def is_months(value: Any) -> bool:
    return getattr(value, "dtype", None) in ("m8[Y]", "m8[M]")


def attoseconds(time: Any, name: str = "X") -> int:
    """Return a duration's length, or a date's distance from 1970 in UTC."""
    column = read_column(np.array([time], object), name)
    return int(column.values[0]) * column.tick


def exact_length(value: Any, name: str) -> Fraction:
    """Return a positive number, or a duration in attoseconds."""
    length: Any = 0
    if is_months(value):
        length = int(value.astype("m8[M]").astype(int)) * _MEAN_MONTH
    elif is_duration(value):
        length = attoseconds(value, name)
    elif isinstance(value, Real) and not isinstance(value, bool):
        length = float(value)
    if not 0 < length < math.inf:
        raise ValueError(
            f"{name}={value!r} must be positive and finite: a number, or for dates a timedelta."
        )
    return Fraction(length)
