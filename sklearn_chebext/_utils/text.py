"""Plain text for people to read: numbers, lists, tables and pages."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array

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


WIDTH = 88
MOST_LINES = 24
_LONGEST_NAME = 24
_GAP = "  "
_CUT = " ..."


class Text(str):
    """A string that a terminal or a notebook shows as ``print`` does."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Fact(NamedTuple):
    """A label and its text. If a page is too long, facts that are ``essential`` are cut last."""

    label: str
    text: str
    essential: bool = False


def page(title: str, facts: Sequence[Fact], footer: Sequence[str]) -> Text:
    """Return at most ``MOST_LINES`` lines. A fact with no text is left out, and a cut is marked."""
    facts = [fact for fact in facts if fact.text]
    margin = max(len(fact.label) for fact in facts) + len(_GAP)
    heading = wrap(title)
    ending = ["", *footer] if footer else []

    # Take one line at a time from the longest fact, until the page is short enough.
    lengths = [len(wrap(fact.text, WIDTH - margin)) for fact in facts]
    room = max(MOST_LINES - len(heading) - len(ending), len(facts))
    while sum(lengths) > room:
        can_shrink = [k for k, length in enumerate(lengths) if length > 1]
        longest = max(can_shrink, key=lambda k: (not facts[k].essential, lengths[k]))
        lengths[longest] -= 1

    body = []
    for fact, length in zip(facts, lengths, strict=True):
        first, *others = wrap(fact.text, WIDTH - margin, length)
        body.append(fact.label.ljust(margin) + first)
        body += [" " * margin + line for line in others]
    return Text("\n".join(heading + body + ending))


def wrap(text: str, width: int = WIDTH, most_lines: int | None = None) -> list[str]:
    """Break text into lines, but not at the hyphens of a date."""
    return textwrap.wrap(
        text, width, max_lines=most_lines, placeholder=_CUT, break_on_hyphens=False
    )


def table(columns: Sequence[tuple[str, Sequence[str]]], n_labels: int = 1) -> list[str]:
    """Align columns, each a heading and its cells. A column of blank cells is left out.

    The first ``n_labels`` columns are aligned left, and the others right. If the table is too wide
    the labels are shortened, but never a number.
    """
    cells = [[heading, *column] for heading, column in columns]
    widths = [max(map(len, column)) if any(column[1:]) else 0 for column in cells]

    # Only the widest cell of a label is at stake, so narrow that column one character at a time.
    room = WIDTH - len(_GAP) * sum(width > 0 for width in widths)
    while sum(widths) > room and max(widths[:n_labels], default=0) > len(_CUT) + 2:
        widths[widths.index(max(widths[:n_labels]))] -= 1

    aligned = []
    for position, (column, width) in enumerate(zip(cells, widths, strict=True)):
        if width and position < n_labels:
            aligned.append([short_name(cell, width).ljust(width) for cell in column])
        elif width:
            aligned.append([cell.rjust(width) for cell in column])
    return [(_GAP + _GAP.join(row)).rstrip() for row in zip(*aligned, strict=True)]


def short_name(name: object, most: int = _LONGEST_NAME) -> str:
    """Put a name on one line. A long one loses its middle, since names often differ at the end."""
    text = " ".join(str(name).split())
    if len(text) <= most:
        return text
    tail = (most - 3) // 2
    return f"{text[: most - 3 - tail]}...{text[-tail:]}"


def listed(items: Iterable[str], most: int = 3, total: int | None = None) -> str:
    """Write "a, b and c", or "a, b, c and 7 more". ``total`` counts items that were not given."""
    shown = list(items)
    total = len(shown) if total is None else total
    shown = shown[:most]
    if total > len(shown):
        shown.append(f"{total - len(shown):,} more")
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
