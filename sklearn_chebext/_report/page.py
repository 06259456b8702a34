"""Lay out a summary: a title, labelled facts, and a table of how the range widens."""

import textwrap
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.text import NEAREST, OUTWARDS, Text, first_place, significant, table, to_place

MOST_SHOWN = 3
"""How many targets, series, columns or jumps a summary names."""
CONFIDENCE = 0.9
ESTIMATED = f"estimated range for {CONFIDENCE:.0%} of new readings (predict_interval)"

_WIDTH = 88
_MOST_LINES = 24
# If a page is too long, these facts are cut last.
_ESSENTIAL = ("Effects", "Stated", "Status")


class Ranges(NamedTuple):
    """One curve's guess and range at a few x. A row's note says why it may not be trusted."""

    name: str
    x: list[str]
    value: Array
    low: Array
    high: Array
    notes: list[str]
    is_certified: bool = False


def page(title: str, facts: dict[str, str], footer: list[str]) -> Text:
    """Return under 25 lines. A fact with no text is left out, and a cut is marked."""
    facts = {label: text for label, text in facts.items() if text}
    margin = max(map(len, facts)) + 2
    heading = _wrap(title)
    ending = ["", *footer] if footer else []

    def lines(label: str, most: int | None = None) -> list[str]:
        return _wrap(facts[label], label.ljust(margin), most)

    # Take one line at a time from the longest fact, until the page is short enough.
    lengths = {label: len(lines(label)) for label in facts}
    while sum(lengths.values()) > max(_MOST_LINES - len(heading + ending), len(facts)):
        can_shrink = [label for label in facts if lengths[label] > 1]
        lengths[max(can_shrink, key=lambda label: (label not in _ESSENTIAL, lengths[label]))] -= 1
    body = [line for label in facts for line in lines(label, lengths[label])]
    return Text("\n".join(heading + body + ending))


def _wrap(text: str, label: str = "", most_lines: int | None = None) -> list[str]:
    """Break text into lines beside a label, but not at the hyphens of a date."""
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        max_lines=most_lines,
        placeholder=" ...",
        break_on_hyphens=False,
    )


def rows_each(n_curves: int) -> list[int]:
    """Choose from five points, the nearest first, those that each curve has room for."""
    return {1: [0, 1, 2, 3, 4], 2: [0, 2, 4]}.get(n_curves, [0, 3])


def range_table(caption: str, curves: list[Ranges], name_heading: str, x_heading: str) -> list[str]:
    """Return the caption and the table, which gets fewer digits if it is too wide."""
    headings = [name_heading, x_heading, "guess", "low", "high", "width", "range", ""]
    for most_digits in (10, 6, 3):
        lines = [f"  {line}" for line in table(headings, _rows(curves, most_digits))]
        if max(map(len, lines)) <= _WIDTH:
            break
    return _wrap(caption) + lines


def _rows(curves: list[Ranges], most_digits: int) -> list[list[str]]:
    """If only some curves are certified, each row says whether it is."""
    is_mixed = len({curve.is_certified for curve in curves}) > 1
    rows = []
    for name, *columns, is_certified in curves:
        kind = ("certified" if is_certified else "estimated") if is_mixed else ""
        for x, value, low, high, note in zip(*columns, strict=True):
            cells = spell_range(value, low, high, most_digits, outwards=is_certified)
            rows.append([name, x, *cells, kind, note])
    return rows


def spell_range(
    value: float, low: float, high: float, most_digits: int, *, outwards: bool
) -> list[str]:
    """Write a value, the ends of its range, and the width.

    A range that is rounded ``outwards`` still holds all that it held.
    """
    width = high - low
    roundings = OUTWARDS if outwards else (NEAREST, NEAREST, NEAREST)
    texts = []
    for number, rounding in zip([value, low, high], roundings, strict=True):
        # Stop at the width's second digit, or at the number's own if the range is wider than that.
        precision = np.fmin(width, max(abs(number), abs(value))) or number / 1e4
        place = max(first_place(precision) - 1, first_place(number) - most_digits + 1)
        texts.append(to_place(number, place, rounding))
    return [*texts, significant(width, rounding=roundings[2])]
