"""Bring single dates and durations of any type and unit into one array, exactly or not at all."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.arrays import Array

_FINEST_FIRST = ("as", "fs", "ps", "ns", "us", "ms", "s", "m", "h", "D")
_MICROSECOND = dt.timedelta(microseconds=1)


@dataclass(frozen=True)
class OffsetTime:
    """A date with an offset from UTC. Unlike Python's own, it can hold nanoseconds."""

    utc: np.datetime64
    tzinfo: dt.timezone

    def utcoffset(self) -> dt.timedelta:
        return self.tzinfo.utcoffset(None)


def join_times(values: list[Any], name: str) -> Array:
    """Return dates, or durations, in the finest of their units that holds them all.

    Aware dates come in UTC. numpy would take the finest unit even where that wraps round, as
    nanoseconds do in 2262.
    """
    cells = [_as_numpy_time(value, name) for value in values]
    rows_by_type: dict[np.dtype, list[int]] = {}
    for row, cell in enumerate(cells):
        rows_by_type.setdefault(cell.dtype, []).append(row)
    if len(rows_by_type) == 1:
        return np.array(cells, cells[0].dtype)

    # Try ever coarser units, until one holds every group of cells exactly.
    groups = [np.array([cells[row] for row in rows], dtype) for dtype, rows in rows_by_type.items()]
    for unit in _common_units(list(rows_by_type), name):
        converted = [in_unit(group, unit) for group in groups]
        if all(group is not None for group in converted):
            joined = np.empty(len(cells), f"{cells[0].dtype.kind}8[{unit}]")
            for rows, group in zip(rows_by_type.values(), converted, strict=True):
                joined[rows] = group
            return joined
    raise too_fine_and_far(name)


def in_unit(times: Array, unit: str) -> Array | None:
    """Return the times in another unit, or None if that would round one or wrap it round."""
    try:
        converted = times.astype(f"{times.dtype.kind}8[{unit}]")
        restored = converted.astype(times.dtype)
    except OverflowError:
        return None
    return converted if np.array_equal(restored, times, equal_nan=True) else None


def too_fine_and_far(name: str) -> ValueError:
    return ValueError(
        f"No one unit holds all the times in {name} exactly: nanoseconds, for one, reach only from "
        '1678 to 2262. Round them to a coarser unit, as Timestamp.round("us") does.'
    )


def _common_units(dtypes: list[np.dtype], name: str) -> tuple[str, ...]:
    """List the units to try, from the finest that was given."""
    given = {np.datetime_data(dtype)[0] for dtype in dtypes}
    if given <= {"Y", "M"}:
        return ("M",)
    if dtypes[0].kind == "m" and given & {"Y", "M", "generic"}:
        raise ValueError(
            f"{name} mixes durations of a fixed length with some in months, in years or without a "
            "unit. Give them all in days or a finer unit."
        )
    finest = next((unit for unit in _FINEST_FIRST if unit in given), "D")
    return _FINEST_FIRST[_FINEST_FIRST.index(finest) :]


def _as_numpy_time(value: Any, name: str) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value
    if isinstance(value, OffsetTime):
        return value.utc
    if hasattr(value, "asm8"):  # pandas scalars, which may carry nanoseconds
        return value.asm8
    if isinstance(value, dt.timedelta):
        return _as_numpy_duration(value, name)
    if getattr(value, "tzinfo", None) is None:
        return np.datetime64(value)
    return np.datetime64(value.replace(tzinfo=None)) - np.timedelta64(value.utcoffset())


def _as_numpy_duration(value: dt.timedelta, name: str) -> np.timedelta64:
    """Convert to microseconds, or to milliseconds if 64 bits of microseconds are too few."""
    count = value // _MICROSECOND
    if abs(count) < 2**63:
        return np.timedelta64(count, "us")
    if count % 1000:
        raise too_fine_and_far(name)
    return np.timedelta64(count // 1000, "ms")
