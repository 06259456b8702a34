"""Plain text for people to read: names, lists, tables and numbers."""

import math
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from itertools import islice
from typing import Any

import numpy as np

NEAREST = ROUND_HALF_EVEN
DOWN = ROUND_FLOOR
UP = ROUND_CEILING
# How to round a guess and the two ends of its range, so that a proved range stays true.
OUTWARDS = (NEAREST, DOWN, UP)


class Text(str):
    """A string that a terminal or a notebook shows as ``print`` does."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of a table, aligned right. A column of blank cells is left out."""
    columns = []
    for column in zip(headings, *rows, strict=True):
        width = max(map(len, column))
        if any(column[1:]):
            columns.append([cell.rjust(width) for cell in column])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def short_name(name: object) -> str:
    """Put a name on one line. A long one loses its middle, since names often differ at the end."""
    text = " ".join(str(name).split())
    return min(text, f"{text[:11]}...{text[-10:]}", key=len)


def or_numbered(names: Sequence[str], letter: str, count: int) -> list[str]:
    """Columns that had no names are called by a letter, and a number if there are several."""
    return list(names) or [f"{letter}{k if count > 1 else ''}" for k in range(count)]


def listed(items: Iterable[str], most: int = 3, total: int | None = None) -> str:
    """Write "a, b and c", or "a, b, c and 7 more". Given a ``total``, only those shown are read."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = list(islice(items, most))
    if total > len(shown):
        shown.append(f"{total - len(shown):,} more")
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def first_place(value: float) -> int:
    """Return the power of ten that the first digit stands for."""
    return Decimal(str(float(value))).adjusted()


def to_place(value: float, place: int, rounding: str = NEAREST) -> str:
    """Write a number rounded to a multiple of ``10**place``."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    rounded = Decimal(str(value)).quantize(Decimal(f"1e{place}"), context=Context(28, rounding))
    if not rounded:
        return "0"
    return f"{rounded:f}" if 1e-4 <= abs(float(rounded)) < 1e9 else f"{rounded:e}"


def significant(value: float, digits: int = 2, rounding: str = NEAREST) -> str:
    """Write a number rounded to some significant digits."""
    return to_place(value, first_place(value) - digits + 1, rounding)


def in_full(value: float | str) -> str:
    """Write a number with all its digits and no others."""
    return repr(float(value)).removesuffix(".0")


def extent(values: Any, spell: Callable[[Any], str] = significant) -> str:
    """Write "3" or "3 to 7": the least and the largest of some values, leaving out NaN."""
    values = np.ravel(values)
    least = spell(np.fmin.reduce(values))
    largest = spell(np.fmax.reduce(values))
    return least if least == largest else f"{least} to {largest}"
