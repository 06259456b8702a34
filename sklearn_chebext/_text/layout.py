"""Lay out a title, labelled facts and a table as a page of plain text."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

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
