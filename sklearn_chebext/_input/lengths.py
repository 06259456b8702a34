"""Lengths along an axis, such as a period, in numbers or as durations."""

import datetime as dt
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from .axis import Axis
from .columns import DAY, NUMBER, read_column

_MEAN_MONTH = Fraction(146_097 * DAY, 4800)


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


def half_width_in(axis: Axis, length: Any, name: str) -> Fraction:
    """Count lengths in half of an axis. A calendar month counts as a mean one."""
    unit = exact_length(length, name)
    if is_duration(length) == (axis["kind"] == NUMBER):
        fix = (
            "a number in X's units"
            if is_duration(length)
            else 'a timedelta, as in np.timedelta64(6, "h")'
        )
        raise ValueError(f"{name}={length!r} does not suit an X of {axis['kind']}. Give {fix}.")
    half = (Fraction(axis["high"]) - Fraction(axis["low"])) / 2
    return half * (_MEAN_MONTH if axis["in_months"] else 1) / unit
