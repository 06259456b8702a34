"""Write numbers, dates and durations for people, in no more detail than tells them apart."""

import decimal
import math
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from .axis import is_duration
from .columns import TICKS
from .rounded_times import DOWN, NEAREST, UP, attoseconds, count_in, is_time

# Numbers get as many digits as printf's %g gives, and more if they need them. A float keeps 15.
_LEAST_DIGITS = 6
_MOST_DIGITS = 15
# A difference below this share of the numbers is taken for rounding, and earns no digits.
_NEGLIGIBLE = 1e-10
# The two nearest values are to be at least this many of their last printed units apart.
_UNITS_APART = 10
_ROUNDING = {DOWN: decimal.ROUND_FLOOR, NEAREST: decimal.ROUND_HALF_EVEN, UP: decimal.ROUND_CEILING}
_DATE_UNITS = ("D", "m", "s", "ms", "us", "ns")
_DURATION_UNITS = {"D": "days", "h": "h", "m": "min", "s": "s", "ms": "ms", "us": "us", "ns": "ns"}


def spell(
    cells: Sequence[Any], roundings: Sequence[int] | None = None, finest: str = "s"
) -> list[str]:
    """Write values of one kind to a common precision, each rounded as ``roundings`` says.

    Dates that are not whole milliseconds are written no finer than the unit ``finest``. Whatever
    is not a finite number or a time, such as NaT or a period, is written as ``str`` does.
    """
    texts = [str(cell) for cell in cells]
    roundings = roundings or [NEAREST] * len(cells)

    places = [k for k, cell in enumerate(cells) if is_time(cell)]
    places = places or [k for k, cell in enumerate(cells) if _is_finite_number(cell)]
    if not places:
        return texts
    values = [cells[k] for k in places]
    roundings = [roundings[k] for k in places]
    if is_duration(values[0]):
        spelt = _spell_durations(values, roundings)
    elif is_time(values[0]):
        spelt = _spell_dates(values, roundings, finest)
    else:
        spelt = _spell_numbers(values, roundings)

    for place, text in zip(places, spelt, strict=True):
        texts[place] = text
    return texts


def _is_finite_number(cell: Any) -> bool:
    return isinstance(cell, Real) and not is_duration(cell) and math.isfinite(cell)


def _gaps(values: Sequence[Any]) -> list[Any]:
    return [later - earlier for earlier, later in pairwise(sorted(set(values)))]


def _spell_numbers(numbers: Sequence[Any], roundings: Sequence[int]) -> list[str]:
    floats = [float(number) for number in numbers]
    texts = []
    for number, rounding in zip(numbers, roundings, strict=True):
        if isinstance(number, Integral):
            texts.append(str(number))
            continue
        digits = _digits(abs(float(number)), _gaps(floats))
        context = decimal.Context(digits, _ROUNDING[rounding])
        rounded = context.create_decimal(repr(float(number)))
        texts.append(f"{float(rounded):.{digits}g}")
    return texts


def _digits(size: float, gaps: list[float]) -> int:
    """Return enough digits for a number's whole part, and to tell it from its neighbours."""
    needed = [_LEAST_DIGITS]
    if 1 <= size < 10**_MOST_DIGITS:
        needed.append(len(str(int(size))))
    for gap in gaps:
        if gap < size < gap / _NEGLIGIBLE:
            needed.append(math.ceil(math.log10(size / gap * _UNITS_APART)) + 1)
    return max(needed)


def _spell_durations(durations: Sequence[Any], roundings: Sequence[int]) -> list[str]:
    """Write durations as numbers of the longest unit that suits them all."""
    lengths = [attoseconds(duration) for duration in durations]
    unit = _whole_unit(lengths, list(_DURATION_UNITS))
    if max(map(abs, lengths)) >= 10**_LEAST_DIGITS * TICKS[unit]:
        shortest = min(abs(length) for length in lengths if length)
        unit = next((unit for unit in _DURATION_UNITS if TICKS[unit] <= shortest), "ns")
    numbers = _spell_numbers([length / TICKS[unit] for length in lengths], roundings)
    return [f"{number} {_DURATION_UNITS[unit]}" for number in numbers]


def _whole_unit(lengths: list[int], units: Sequence[str]) -> str:
    """Return the first unit of which all lengths are whole numbers, or else the last."""
    whole = (unit for unit in units if not any(length % TICKS[unit] for length in lengths))
    return next(whole, units[-1])


def _spell_dates(dates: Sequence[Any], roundings: Sequence[int], finest: str) -> list[str]:
    """Write dates on their local clock. A time of day is followed by any offset from UTC."""
    local = [attoseconds(date) + _lead(date) for date in dates]
    unit = _date_unit(local, finest)

    texts = []
    for date, time, rounding in zip(dates, local, roundings, strict=True):
        if unit == "D" and rounding == NEAREST:  # the day in which it falls
            rounding = DOWN
        rounded = np.int64(count_in(unit, time, rounding)).astype(f"M8[{unit}]")
        offset = date.strftime("%z") if _is_aware(date) and unit != "D" else ""
        texts.append(str(rounded).replace("T", " ") + offset)
    return texts


def _is_aware(date: Any) -> bool:
    return getattr(date, "tzinfo", None) is not None


def _lead(date: Any) -> int:
    """Return how many attoseconds a date's clock is ahead of UTC."""
    return attoseconds(date.utcoffset()) if _is_aware(date) else 0


def _date_unit(times: list[int], finest: str) -> str:
    """Return the unit in which round times are whole, or the coarsest that tells others apart."""
    whole = _whole_unit(times, _DATE_UNITS)
    if TICKS[whole] >= TICKS["ms"]:
        return whole
    least_gap = min(_gaps(times), default=None)
    if least_gap is None:
        return "s"
    return next(
        unit
        for unit in _DATE_UNITS
        if unit in (whole, finest) or _UNITS_APART * TICKS[unit] <= least_gap
    )
