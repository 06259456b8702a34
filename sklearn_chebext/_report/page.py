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
    margin = max(len(label) for label, text in facts.items() if text) + 2
    # Allow each fact ever fewer lines, down to one. An essential one has a page's length more.
    for most in range(_MOST_LINES, -_MOST_LINES, -1):
        lines = _wrap(title)
        for label, text in facts.items():
            allowed = most + _MOST_LINES * (label in _ESSENTIAL)
            lines += _wrap(text, label.ljust(margin), max(allowed, 1))
        lines += footer
        if len(lines) <= _MOST_LINES:
            break
    return Text("\n".join(lines))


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
    """Return a blank line, the caption and the table, which gets fewer digits if it is too wide."""
    headings = [name_heading, x_heading, "guess", "low", "high", "width", "range", ""]
    # If only some curves are certified, each row says whether it is.
    is_mixed = len({curve.is_certified for curve in curves}) > 1
    kinds = ["estimated", "certified"] if is_mixed else ["", ""]
    for digits in (10, 6, 3):
        rows = [
            [
                name,
                x,
                *spell_range(value, low, high, digits, is_certified),
                kinds[is_certified],
                note,
            ]
            for name, *columns, is_certified in curves
            for x, value, low, high, note in zip(*columns, strict=True)
        ]
        lines = [f"  {line}" for line in table(headings, rows)]
        if max(map(len, lines)) <= _WIDTH:
            break
    return ["", *_wrap(caption), *lines]


def spell_range(
    value: float, low: float, high: float, most_digits: int, outwards: bool
) -> list[str]:
    """Write a value, the ends of its range, and the width.

    A range that is rounded ``outwards`` still holds all that it held.
    """
    width = high - low
    roundings = OUTWARDS if outwards else [NEAREST] * 3
    texts = []
    for number, rounding in zip([value, low, high], roundings, strict=True):
        # Stop at the width's second digit, or at the number's own if the range is wider than that.
        precision = np.fmin(width, max(abs(number), abs(value))) or number / 1e4
        place = max(first_place(precision) - 1, first_place(number) - most_digits + 1)
        texts.append(to_place(number, place, rounding))
    return [*texts, significant(width, rounding=roundings[2])]
