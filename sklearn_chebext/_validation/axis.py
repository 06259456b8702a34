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
from .zones import aware_times, finest_aware_unit, plain_zone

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
    """``low`` and ``high`` are numbers, attoseconds, or months if ``in_months``.

    ``is_month_starts`` marks monthly dates that are counted in elapsed time instead.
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
        low, high = values.min().item() * tick, values.max().item() * tick
        if column.precision and high - low <= _last_bits(high, column) and (low % 1 or high % 1):
            high = low  # what differs only by rounding is constant
        zone = plain_zone(column.zone)
        is_month_starts = column.period == "M" and not column.in_months
        return cls(column.kind, low, high, column.unit, zone, column.in_months, is_month_starts)

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    @property
    def zero(self) -> float | None:
        """Return where 0 falls on the scale of [-1, 1]. The zero of dates means nothing."""
        low, high = Fraction(self.low), Fraction(self.high)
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
        low, high = Fraction(self.low), Fraction(self.high)
        centre, half = (low + high) / (2 * tick), (high - low) / (2 * tick)
        if values.dtype.kind == "f" and half and not 1e-280 < half + abs(centre) < 1e280:
            factor = 2.0 ** (
                -200 if half > 1 else 200
            )  # exact, and clear of overflow and underflow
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

        An end beyond ``expressible`` is cut there. So keep inside that if it must round outwards.
        """
        if math.isnan(low):
            blank = {NUMBER: "f8", DURATION: "m8[s]"}.get(self.kind, "M8[s]")
            return np.array([None, None], blank)
        start = Fraction(self.low)
        half = (Fraction(self.high) - start) / 2
        first, last = self._extent
        ends = [start + half * (Fraction(min(max(u, -1e300), 1e300)) + 1) for u in (low, high)]
        ends = [min(max(end, first), last) for end in ends]
        if self.kind != NUMBER:
            ends = [_month_to_instant(end) for end in ends] if self.in_months else ends
            return self._as_times(ends, outwards)
        for integer in (np.iinfo(np.int64), np.iinfo(np.uint64)) if self._is_beyond_float else ():
            if integer.min <= ends[0] and ends[1] <= integer.max:
                return np.array(_whole(ends, 1, outwards), integer.dtype)
        return np.array([_directed(ends[0], not outwards), _directed(ends[1], outwards)])

    @property
    def expressible(self) -> tuple[float, float]:
        """Return, on the scale of [-1, 1], the stretch that ``interval`` can map back."""
        start = Fraction(self.low)
        half = (Fraction(self.high) - start) / 2 or 1
        first, last = ((end - start) / half - 1 for end in self._extent)
        return _directed(max(first, -_FARTHEST), True), _directed(min(last, _FARTHEST), False)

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
        low, width = self.low, Fraction(self.high) - Fraction(self.low)
        units = self._units
        if unit is not None and unit not in units:
            raise ValueError(f"unit={unit!r} does not suit this fit. Use one of {[None, *units]}.")
        if units:
            unit = unit or next(iter(units))
            return [0.0, float(width / units[unit]) or 1.0], unit
        if self._is_beyond_float:
            return [0.0, float(width) or 1.0], "x_from_start"
        return [low, self.high] if width else sorted([0, low or 1]), "x"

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
        """Count lengths in half of an axis. A calendar month counts as a mean one."""
        unit = exact_length(length, name)
        if is_duration(length) == (self.kind == NUMBER):
            fix = (
                "a number in X's units"
                if is_duration(length)
                else 'a timedelta, as in np.timedelta64(6, "h")'
            )
            raise ValueError(f"{name}={length!r} does not suit an X of {self.kind}. Give {fix}.")
        half = (Fraction(self.high) - Fraction(self.low)) / 2
        return half * (_MEAN_MONTH if self.in_months else 1) / unit

    def rounding(self, column: Column) -> float:
        """Return how far, on [-1, 1], rounding may have moved a point of this column."""
        precision = EPS if self.in_months else column.precision
        if self.is_point and np.ptp(column.values):  # placed at 0, it may be anywhere in [-1, 1]
            return 1.0
        if not precision or self.is_point:
            return 2 * EPS
        moved, has_bits_to_spare = self._last_bit(precision)
        if moved > 16 * EPS and has_bits_to_spare and not np.any(column.values % 1):
            return 2 * EPS  # whole numbers, held exactly
        return moved + 2 * EPS

    def point_rounding(self, column: Column, x: Array) -> Array:
        """Do the same for each point on its own, inside the domain or not."""
        precision = EPS if self.in_months else column.precision
        if precision and self.is_point and not self.in_months:
            return 1.0 * (column.values != self.low)
        if not precision or self.is_point:
            return np.zeros(len(x))
        moved, has_bits_to_spare = self._last_bit(precision)
        size = np.maximum(np.abs(x), 1)
        if moved > 16 * EPS and has_bits_to_spare:
            is_small = np.abs(column.values) * precision < 2**-10
            size[is_small & (column.values == np.floor(column.values))] = 0
        return moved * size

    @property
    def float_rounding(self) -> float:
        """Return the most that float64 moves a point inside the domain."""
        is_exact = self.is_point or (self.kind != NUMBER and not self.in_months)
        return 0.0 if is_exact else self._last_bit(EPS)[0]

    def _last_bit(self, precision: float) -> tuple[float, bool]:
        """Return the last bit of the ends on [-1, 1], and if that is far below a whole unit."""
        size = max(abs(self.low), abs(self.high))
        relative = float(rounding.of_type(float(size), precision)) / size
        moved = relative * 2 / float((Fraction(self.high) - Fraction(self.low)) / Fraction(size))
        return moved, size * precision < 2**-10 and not self.in_months

    @property
    def _is_beyond_float(self) -> bool:
        """Whether the axis is of integers that a float cannot tell apart."""
        return isinstance(self.low, int) and max(abs(self.low), abs(self.high)) > 2**53

    def _as_times(self, ends: list[Fraction], outwards: bool) -> Array:
        """Return two instants, given in attoseconds, in the finest unit that can count to them."""
        given = self.unit or "s"
        units = ["us", "s"]
        if TICKS[given] < TICKS["s"]:
            units.insert(0, finest_aware_unit() if self.kind == AWARE else "ns")
        if self.kind != AWARE and all(end % TICKS[given] == 0 for end in ends):
            units.insert(0, given)
        for unit in [*units, given]:
            ticks = _whole(ends, TICKS[unit], outwards)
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
    if column.kind != kind and not _is_blank(column):
        raise ValueError(
            f"X holds {column.kind}, but the model was fitted on {kind}. Convert X to {kind}"
            + (", for example with tz_localize." if AWARE in (kind, column.kind) else ".")
        )


def offsets_from(values: Array, origin: Fraction) -> Array:
    """Return ``values - origin`` as floats, rounding only after the subtraction."""
    if values.dtype.kind == "f":
        whole: float = float(origin)
        offsets = values - whole
    elif abs(origin) < 2**52 and max(-int(values.min()), int(values.max())) < 2**52:
        whole = round(origin)
        offsets = np.subtract(values, whole, dtype=float)
    else:
        whole = round(origin)
        upper, lower = divmod(int(whole), 2**32)
        offsets = ((values >> 32) - float(upper)) * 2.0**32 + ((values & 0xFFFFFFFF) - float(lower))
    if rest := float(origin - Fraction(whole)):
        offsets -= rest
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
    start, end = months.astype("M8[D]"), (months + 1).astype("M8[D]")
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
    if kinds in ({"M"}, {"m"}):  # take the finest unit that does not overflow
        units = {TICKS[np.datetime_data(array.dtype)[0]]: array.dtype for array in arrays}
        for tick in sorted(units):
            stacked = np.stack([array.astype(units[tick]) for array in arrays])
            pairs = zip(stacked, arrays, strict=True)
            if all(
                np.array_equal(new.astype(old.dtype), old, equal_nan=True) for new, old in pairs
            ):
                break
        return stacked
    cells = np.empty(sum(array.size for array in arrays), object)
    cells[:] = [cell for array in arrays for cell in array.flat]
    return cells.reshape(len(arrays), *arrays[0].shape)


def _month_to_instant(months: Fraction) -> Fraction:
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
        is_bare = (
            isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] == "generic"
        )
        length = Fraction(int(column.values[0]) * column.tick * (not is_bare))
    elif isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < np.inf:
        length = Fraction(float(value))
    if length <= 0:
        raise ValueError(
            f"{name}={value!r} must be positive and finite: a number, or for dates a timedelta."
        )
    return length
