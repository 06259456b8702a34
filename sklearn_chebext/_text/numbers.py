"""Write numbers with as many digits as they deserve."""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

import numpy as np

from .._utils.arrays import Array

# Numbers whose first digit is in these decimal places are written with no exponent.
_PLAIN_PLACES = range(-4, 9)


def significant(value: float, digits: int = 2, rounding: str = ROUND_HALF_EVEN) -> str:
    """Round to so many significant digits."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return _to_place(value, _first_place(value) - digits + 1, rounding)


def in_full(value: float) -> str:
    """Write a number that the user gave, with all its digits and no others."""
    return repr(float(value)).removesuffix(".0")


def _to_place(value: float, place: int, rounding: str) -> str:
    """Round to a multiple of ``10**place``, in one of the ways that ``decimal`` names."""
    rounded = Decimal(float(value)).quantize(Decimal(f"1e{place}"), context=Context(28, rounding))
    if not rounded:
        return "0"
    if rounded.adjusted() in _PLAIN_PLACES:
        return f"{rounded:f}"
    digits, exponent = f"{rounded:e}".split("e")
    return f"{digits}e{int(exponent):+03d}"


def extent(values: Any, spell: Callable[[Any], str] = significant) -> str:
    """Write "3" or "3 to 7": the least and the largest of some values, leaving out NaN."""
    values = np.ravel(values)
    least = spell(np.fmin.reduce(values))
    largest = spell(np.fmax.reduce(values))
    return least if least == largest else f"{least} to {largest}"


def spell_ranges(
    value: Array, low: Array, high: Array, *, outwards: bool, most_digits: int
) -> list[list[str]]:
    """Write the value, the two ends and the width of each range of one quantity.

    Each is rounded where its width has its second digit. A range that is rounded ``outwards``
    still holds all that it held.
    """
    down, up = (ROUND_FLOOR, ROUND_CEILING) if outwards else (ROUND_HALF_EVEN, ROUND_HALF_EVEN)
    widths = high - low
    sizes = np.abs(value[np.isfinite(value)])
    typical = float(np.median(sizes)) if sizes.any() else 0.0

    def spell(number: float, precision: float, rounding: str = ROUND_HALF_EVEN) -> str:
        if not math.isfinite(number):
            return f"{number:g}"
        # However wide a range is, a number of the values' typical size keeps two digits.
        size = max(abs(number), typical) or precision
        place = _first_place(min(precision, size)) - 1
        return _to_place(number, max(place, _first_place(size) - most_digits + 1), rounding)

    # A range with no width, or an infinite one, borrows its digits from the others.
    is_usable = np.isfinite(widths) & (widths > 0)
    borrowed = widths[is_usable].max(initial=0) or typical / 100 or 1.0
    precisions = np.where(is_usable, widths, borrowed)
    # A value outside its range is no more precise than its distance from it.
    misses = np.nan_to_num(np.fmax(low - value, value - high))
    return [
        [
            spell(value[k], max(precision, misses[k])),
            spell(low[k], precision, down),
            spell(high[k], precision, up),
            significant(widths[k], rounding=up),
        ]
        for k, precision in enumerate(precisions)
    ]


def _first_place(value: float) -> int:
    """Return the power of ten that the first digit stands for."""
    return Decimal(float(value)).adjusted()
