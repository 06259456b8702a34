"""The exact map between a column's own units and [-1, 1]."""

import datetime as dt
import math
import sys
from fractions import Fraction
from typing import Any, TypedDict
from zoneinfo import ZoneInfo

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._core import EPS, Array
from .._warnings import warn
from .columns import AWARE, DAY, DURATION, NUMBER, TICKS, Column, read_column

_INT64 = 2**63 - 1
_TIME_UNITS = {"days": DAY, "weeks": TICKS["W"], "hours": TICKS["h"]}
_TIME_UNITS |= {"minutes": TICKS["m"], "seconds": TICKS["s"]}
_FLOAT_MAX = Fraction(sys.float_info.max)


class Axis(TypedDict):
    """``low`` and ``high`` are numbers, attoseconds, or months if ``in_months``."""

    kind: str
    low: int | float
    high: int | float
    unit: str | None
    zone: str | int | None
    in_months: bool


def span_of(column: Column) -> Axis:
    """Return the axis that just holds the column."""
    values, tick = _coordinates(column, column.in_months)
    return Axis(
        kind=column.kind,
        low=values.min().item() * tick,
        high=values.max().item() * tick,
        unit=column.unit,
        zone=plain_zone(column.zone),
        in_months=column.in_months,
    )


def given_axes(domain: Any, columns: list[Column]) -> list[Axis]:
    """Read a ``domain`` parameter: one (low, high) for all columns, or one for each."""
    pairs = _as_objects(domain) if isinstance(domain, list | tuple) else np.asarray(domain)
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
        axes.append(span_of(column) | {"low": low, "high": high})
    return axes


def is_point(axis: Axis) -> bool:
    return axis["low"] == axis["high"]


def check_kind(kind: str, column: Column) -> None:
    if column.kind != kind and not _is_blank(column):
        raise ValueError(
            f"X holds {column.kind}, but the model was fitted on {kind}. Convert X to {kind}"
            + (", for example with tz_localize." if AWARE in (kind, column.kind) else ".")
        )


def to_unit(axis: Axis, column: Column) -> Array:
    """Map a column to [-1, 1]. An axis of one point gives -1, 0 or 1: below, at or above."""
    check_kind(axis["kind"], column)
    if column.kind != axis["kind"]:
        return np.zeros(len(column.values))
    values, tick = _coordinates(column, axis["in_months"])
    low, high = Fraction(axis["low"]), Fraction(axis["high"])
    centre, half = (low + high) / (2 * tick), (high - low) / (2 * tick)
    if values.dtype.kind == "f" and half and not 1e-280 < half + abs(centre) < 1e280:
        factor = 2.0 ** (-200 if half > 1 else 200)  # exact, and clear of overflow and underflow
        values, centre, half = values * factor, centre * Fraction(factor), half * Fraction(factor)
    offsets = offsets_from(values, centre)
    if half == 0:
        return np.sign(offsets)
    offsets /= float(half)
    return offsets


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


def unit_rounding(axis: Axis, column: Column) -> float:
    """Return how far, on [-1, 1], rounding may have moved a point of this column."""
    if not column.precision or is_point(axis):
        return 2 * EPS
    size = max(abs(axis["low"]), abs(axis["high"]))
    rounding = column.precision * 2 / (axis["high"] / size - axis["low"] / size)
    has_bits_to_spare = size * column.precision < 2**-10
    if rounding > 16 * EPS and has_bits_to_spare and not np.any(column.values % 1):
        return 2 * EPS  # whole numbers, held exactly
    return rounding + 2 * EPS


def warn_if_merged(column: Column) -> None:
    """Warn where a float type was too narrow for the column's offset."""
    if not column.precision or len(column.values) < 2:
        return
    probe = column.values[:: max(1, len(column.values) // 64)]
    narrow = column.precision > EPS
    if not narrow and np.ptp(probe) > 4 * EPS * len(column.values) * np.abs(probe).max():
        return
    distinct = np.unique(column.values)
    size = np.abs(distinct).max()
    spacing = 2.0 ** math.frexp(size)[1] * column.precision / 2
    if len(distinct) == 1:
        merged = narrow and spacing > 1
    else:
        merged = size > 10 * np.ptp(distinct) and np.median(np.diff(distinct)) <= 4 * spacing
    if merged:
        warn(
            f"X lost precision before this call: {'float32' if narrow else 'float64'} values "
            f"near {size:.3g} come in steps of {spacing:.3g}, so neighbours have merged or moved. "
            "Keep X as dates or int64, or take off its origin before converting it.",
            DataConversionWarning,
        )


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
    for integer in (np.iinfo(np.int64), np.iinfo(np.uint64)) if is_beyond_float(axis) else ():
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


def is_beyond_float(axis: Axis) -> bool:
    """Whether the axis is of integers that a float cannot tell apart."""
    return isinstance(axis["low"], int) and max(abs(axis["low"]), abs(axis["high"])) > 2**53


def float_domain(axis: Axis, unit: str | None) -> tuple[list[float], str]:
    """Return the axis as two floats, and a name for the variable that they measure."""
    low, width = axis["low"], Fraction(axis["high"]) - Fraction(axis["low"])
    units = {"months": 1} if axis["in_months"] else {} if axis["kind"] == NUMBER else _TIME_UNITS
    if unit is not None and unit not in units:
        raise ValueError(f"unit={unit!r} does not suit this fit. Use one of {[None, *units]}.")
    if units:
        unit = unit or next(iter(units))
        return [0.0, float(width / units[unit]) or 1.0], unit
    if is_beyond_float(axis):
        return [0.0, float(width) or 1.0], "x_from_start"
    return [low, axis["high"]] if width else sorted([0, low or 1]), "x"


def zone_of(zone: str | int | None) -> dt.tzinfo:
    return ZoneInfo(zone) if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone or 0))


def aware_times(utc: Array, zone: str | int | None) -> Array:
    """Return an array of time-zone-aware objects: pandas' if it is in use, else Python's."""
    times = np.empty(len(utc), object)
    if pandas := sys.modules.get("pandas"):
        own_zone = zone if isinstance(zone, str) else zone_of(zone)  # a name gets pandas' own type
        times[:] = list(pandas.DatetimeIndex(utc, tz="UTC").tz_convert(own_zone))
    else:
        naive = utc.astype("M8[us]").tolist()
        times[:] = [time.replace(tzinfo=dt.UTC).astimezone(zone_of(zone)) for time in naive]
    return times


def _as_objects(domain: Any) -> Array:
    """Build an array cell by cell: numpy would cast an inner array of dates to integers."""
    return np.array([list(cell) if np.ndim(cell) else cell for cell in domain], object)


def plain_zone(zone: Any) -> str | int | None:
    """Return a zone's name, or else its offset in seconds: both outlive any library."""
    if zone is None or isinstance(zone, str):
        return zone
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    offset = zone.utcoffset(None)
    return int(offset.total_seconds()) if offset is not None else name or 0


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
    if axis["kind"] == AWARE:  # Python's dates end at the years 1 and 9999
        ends = [min(max(end, Fraction(-719_000 * DAY)), Fraction(2_932_000 * DAY)) for end in ends]
    own = axis["unit"] or "s"
    exact = all(end % TICKS[own] == 0 for end in ends) and axis["kind"] != AWARE
    for unit in [own] * exact + ["ns"] * (TICKS[own] < TICKS["s"]) + ["us", "s"]:
        ticks = _whole(ends, TICKS[unit], outwards)
        if max(map(abs, ticks)) < _INT64:
            break
    counts = np.array([min(max(tick, -_INT64), _INT64) for tick in ticks], np.int64)
    times = Column(counts, axis["kind"], unit).as_numpy()
    return aware_times(times, axis["zone"]) if axis["kind"] == AWARE else times
