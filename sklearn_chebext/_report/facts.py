"""What every summary says of its table: the names, the rows left out, and the jumps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input.record import Record
from .._utils.arrays import Array
from .._utils.text import Fact, counted, extent, listed, short_name, significant

MOST_SHOWN = 3
"""How many targets, series, columns or jumps a summary names."""


class Names(NamedTuple):
    """The names of X's columns, and of y's."""

    x: list[str]
    y: list[str]

    @classmethod
    def of(cls, model: Any, n_targets: int) -> "Names":
        """Columns that had no name are called x and y, with their number if there are several."""
        record = model._training_record
        x = record.x_names if record else getattr(model, "feature_names_in_", [])
        y = record.y_names if record else []
        return cls(_or_numbered(x, "x", model.n_features_in_), _or_numbered(y, "y", n_targets))

    def some_targets(self, targets: Sequence[int]) -> str:
        return listed((self.y[target] for target in targets), MOST_SHOWN)


def _or_numbered(names: Sequence[str], letter: str, count: int) -> list[str]:
    if len(names):
        return [short_name(name) for name in names]
    return [letter] if count == 1 else [f"{letter}{k}" for k in range(count)]


def title(model: Any, y_names: list[str], x_names: list[str]) -> str:
    y = listed(y_names) if len(y_names) <= MOST_SHOWN else counted(len(y_names), "target")
    x = listed(x_names) if len(x_names) <= MOST_SHOWN else counted(len(x_names), "column")
    return f"{type(model).__name__} of {y} against {x}"


def by_target(value: Any) -> list[Any]:
    """List a fitted attribute that is itself a list only if there are several targets."""
    return value if isinstance(value, list) else [value]


def drops_outliers(model: Any) -> bool:
    return (
        model._training_record.drops_outliers
        if model._training_record
        else model.outliers == "drop"
    )


def row_facts(model: Any, span: str) -> list[Fact]:
    """Say how many rows were used, over what span, and which were not."""
    record: Record | None = model._training_record
    outliers = by_target(model.outliers_)
    is_dropped = drops_outliers(model)
    if record is None:
        rows = "not counted by the release that saved this model"
        reasons = []
    else:
        n_dropped = np.array([len(each) * is_dropped for each in outliers])
        n_used = record.n_rows - record.n_missing - record.n_unweighted - record.n_undated
        rows = _spell_used(n_used - n_dropped, record.n_rows)
        reasons = _unusable(record)

    # Outliers are a reason for leaving rows out only if they were dropped.
    kept = ""
    if any(map(len, outliers)):
        n_outliers = sum(map(len, outliers))
        if is_dropped:
            reasons.append(f"{counted(n_outliers, 'outlier')} ({_row_numbers(outliers)})")
        else:
            kept = f"{n_outliers:,} ({_row_numbers(outliers)}), kept in the fit"
    left_out = "; ".join(reasons) or ("none" if record else "")
    return [
        Fact("Rows", rows),
        Fact("Span", span),
        Fact("Left out", left_out),
        Fact("Outliers", kept),
    ]


def _spell_used(n_used: Array, n_rows: int) -> str:
    text = extent(n_used, "{:,}".format)
    if np.any(n_used < n_rows):
        text += f" used of {n_rows:,}"
    return text if len(n_used) == 1 else f"{text}, for each target"


def _unusable(record: Record) -> list[str]:
    noun = "row" if len(record.n_missing) == 1 else "cell"
    reasons = [
        (int(record.n_missing.sum()), noun, "with a missing value"),
        (record.n_unweighted, "row", "with no weight"),
        (record.n_undated, "row", "with no usable time"),
    ]
    return [f"{counted(count, noun)} {reason}" for count, noun, reason in reasons if count]


def _row_numbers(rows_by_target: list[Array]) -> str:
    rows = np.unique(np.concatenate(rows_by_target))
    shown = map(str, rows[: MOST_SHOWN + 1])
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(shown, MOST_SHOWN + 1, len(rows))}"


class Shift(NamedTuple):
    """A jump that was aligned: its size, the x by which it was over, and any name of its series."""

    size: float
    x: str
    series: str


def jump_fact(model: Any, first_shifts: list[Shift], n_aligned: int) -> Fact:
    """Name the jumps. Of one that was not aligned, only the row is known."""
    rows = by_target(getattr(model, "jumps_", []))
    n_found = sum(map(len, rows))
    if not n_found:
        return Fact("Jumps", "")
    if not n_aligned:
        return Fact("Jumps", f"{n_found:,} (before {_row_numbers(rows)}), not aligned")
    texts = []
    for size, x, series in first_shifts:
        sign = "+" if size > 0 else ""
        texts.append(f"{sign}{significant(size)} at {x}" + (f" in {series}" if series else ""))
    text = f"{listed(texts, MOST_SHOWN, n_aligned)}; earlier rows were shifted to meet the latest"
    if n_found > n_aligned:
        text += f"; {n_found - n_aligned:,} more not aligned"
    return Fact("Jumps", text)


def heaviest(kinds: Sequence[str], weights: Array) -> str:
    """Name the kinds of member that carry the most weight, with their shares."""
    distinct, kind_of_member = np.unique(kinds, return_inverse=True)
    shares = np.bincount(kind_of_member, weights) / weights.sum()
    order = np.argsort(-shares, kind="stable")[:MOST_SHOWN]
    return listed(f"{distinct[k]} ({shares[k]:.0%})" for k in order if shares[k] >= 0.005)
