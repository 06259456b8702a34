"""Tell of many curves in few warnings."""

import re

import numpy as np

from .._forecast.roster import SeriesIndex
from .._utils.arrays import Array
from .._utils.messages import Message, warn

_NAMED_ROWS = r"\brows? \d+(, \d+)*"


def renumbered(messages: list[Message], numbers: Array) -> list[Message]:
    """Restate the rows that a curve's messages name, given each one's number in the table."""

    def in_table(named: re.Match[str]) -> str:
        return re.sub(r"\d+", lambda row: str(numbers[int(row[0])]), named[0])

    return [(re.sub(_NAMED_ROWS, in_table, text), category) for text, category in messages]


def relay(
    messages_by_curve: dict[int, list[Message]], ids: Array, *, are_renumbered: bool = False
) -> None:
    """Give each kind of warning once, in the words of the first curve that gave it."""
    alike: dict[tuple[str, type[Warning]], dict[int, str]] = {}
    for number, messages in messages_by_curve.items():
        for text, category in messages:
            opening = " ".join(re.findall(r"[A-Za-z]+", text)[:4])
            alike.setdefault((opening, category), {}).setdefault(number, text)
    for (_, category), texts in alike.items():
        first, *others = texts
        message = f"In {name(ids, [first])}: {texts[first]}"
        if not are_renumbered and re.search(_NAMED_ROWS, texts[first]):
            message += " Rows are counted within that curve."
        if others:
            message += f" The like holds for {name(ids, others)}."
        warn(message, category)


def warn_of_failures(errors: dict[int, Exception], ids: Array, outcome: str) -> None:
    """Name the curves that failed. If all did, the cause is common to them, so raise it."""
    if not errors:
        return
    numbers = list(errors)
    if len(errors) == len(ids):
        raise errors[numbers[0]]
    warn(f"{outcome} for {name(ids, numbers)}. In {name(ids, numbers[:1])}: {errors[numbers[0]]}")


def name(ids: Array, numbers: list[int] | Array) -> str:
    return SeriesIndex(ids, None).name(np.asarray(numbers))
