"""The table of a summary, which shows how the range widens."""

from typing import NamedTuple

from .._utils.arrays import Array
from .._utils.text import WIDTH, spell_ranges, table, wrap

INTERVAL_CONFIDENCE = 0.9
ESTIMATED = f"estimated range for {INTERVAL_CONFIDENCE:.0%} of new readings (predict_interval)"

# A narrow range could earn more digits than anyone reads. A wide table gets fewer still.
_MOST_DIGITS = (10, 6, 3)


class Ranges(NamedTuple):
    """One curve's guess and range at a few x. A row's note says why it may not be trusted."""

    name: str
    x: list[str]
    value: Array
    low: Array
    high: Array
    notes: list[str]
    is_certified: bool = False


def rows_each(n_curves: int) -> list[int]:
    """Choose from five points, the nearest first, those that each curve has room for."""
    return {1: [0, 1, 2, 3, 4], 2: [0, 2, 4]}.get(n_curves, [0, 3])


def range_table(caption: str, curves: list[Ranges], name_heading: str, x_heading: str) -> list[str]:
    """Return the caption and the table, as lines."""
    headings = [name_heading, x_heading, "guess", "low", "high", "width", "range", ""]
    for most_digits in _MOST_DIGITS:
        columns = zip(*_rows(curves, most_digits), strict=True)
        lines = table(list(zip(headings, columns, strict=True)))
        if max(map(len, lines)) <= WIDTH:
            break
    return wrap(caption) + lines


def _rows(curves: list[Ranges], most_digits: int) -> list[list[str]]:
    """If only some curves are certified, each row says whether it is."""
    is_mixed = len({curve.is_certified for curve in curves}) > 1
    rows = []
    for curve in curves:
        numbers = spell_ranges(
            curve.value, curve.low, curve.high, outwards=curve.is_certified, most_digits=most_digits
        )
        kind = ("certified" if curve.is_certified else "estimated") if is_mixed else ""
        for x, cells, note in zip(curve.x, numbers, curve.notes, strict=True):
            rows.append([curve.name, x, *cells, kind, note])
    return rows
