"""The exact map from a column's own units to [-1, 1]."""

from fractions import Fraction
from typing import Any, TypedDict

import numpy as np

from .._core import EPS, Array
from .columns import AWARE, NAIVE, Column, read_column
from .zones import plain_zone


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
    low, high = values.min().item() * tick, values.max().item() * tick
    if column.precision and high - low <= _last_bits(high, column) and (low % 1 or high % 1):
        high = low  # what differs only by rounding is constant
    return Axis(
        kind=column.kind,
        low=low,
        high=high,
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


def zero_on(axis: Axis) -> float | None:
    """Return where 0 falls on the scale of [-1, 1]. The zero of dates means nothing."""
    low, high = Fraction(axis["low"]), Fraction(axis["high"])
    if axis["kind"] in (NAIVE, AWARE) or low == high:
        return None
    return float(-(low + high) / (high - low))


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
        return np.sign(offsets) * (np.abs(offsets) > _last_bits(axis["low"], column))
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


def _as_objects(domain: Any) -> Array:
    """Build an array cell by cell: numpy would cast an inner array of dates to integers."""
    return np.array([list(cell) if np.ndim(cell) else cell for cell in domain], object)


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
