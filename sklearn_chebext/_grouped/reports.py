"""Tell of many curves' warnings and failures in few warnings."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._input.ids import spell_id
from .._utils.arrays import Array
from .._utils.messages import Message, silenced, warn
from .._utils.text import listed


def attempt(
    consequence: str, job: Callable[..., Any], *arguments: Any
) -> tuple[Any, list[Message]]:
    """Return one curve's result or error, and its warnings. An error is told as one too."""
    try:
        with silenced() as messages:
            return job(*arguments), messages
    except (ValueError, ArithmeticError) as error:
        return error, [(f"{error} {consequence}", UserWarning)]


def gather(
    attempts: Sequence[tuple[Any, list[Message]]], ids: Array, rows: Sequence[Array] = ()
) -> list[Any]:
    """Return each curve's result, or None, and give each kind of warning once.

    ``rows`` has the table's numbers of the rows that each curve was given, if it was given any.
    """
    results, messages_by_curve = zip(*attempts, strict=True)
    if all(isinstance(result, Exception) for result in results):  # the cause is common to them
        results[0].args = (_renumbered(str(results[0]), rows, 0),)
        raise results[0]

    # Warnings that open with the same four words are of one kind.
    alike: dict[tuple[Any, ...], dict[int, str]] = {}
    for number, messages in enumerate(messages_by_curve):
        for text, category in messages:
            kind = category, *re.findall("[A-Za-z]+", text)[:4]
            alike.setdefault(kind, {}).setdefault(number, text)
    for (category, *_), texts in alike.items():
        first, *others = texts
        message = f"In {name_series(ids[[first]])}: {_renumbered(texts[first], rows, first)}"
        warn(
            f"{message} The like holds for {name_series(ids[others])}." if others else message,
            category,
        )
    return [None if isinstance(result, Exception) else result for result in results]


def _renumbered(text: str, rows: Sequence[Array], number: int) -> str:
    """Restate "row 3" or "rows 3, 7" of one curve by the table's numbers."""

    def in_table(row: re.Match[str]) -> str:
        return str(np.take(rows[number], int(row[0]), mode="clip"))

    named_rows = r"\brows? \d+(, \d+)*"
    return (
        re.sub(named_rows, lambda named: re.sub(r"\d+", in_table, named[0]), text) if rows else text
    )


def name_series(ids: Array) -> str:
    return f"series {listed(map(spell_id, ids), 8)}"
