"""What every summary says of its table: the names, the rows left out, and the jumps."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input.spelling import spell_values
from .._input.zones import zone_of
from .._utils.arrays import Array
from .._utils.text import counted, extent, listed, or_numbered, short_name, significant
from .page import MOST_SHOWN


class Names(NamedTuple):
    """The names of X's columns, and of y's."""

    x: list[str]
    y: list[str]

    @classmethod
    def of(cls, model: Any, n_targets: int) -> "Names":
        record = model._training_record
        x = record.x_names if record else getattr(model, "feature_names_in_", [])
        y = record.y_names if record else []
        names = or_numbered(x, "x", model.n_features_in_), or_numbered(y, "y", n_targets)
        return cls(*(list(map(short_name, each)) for each in names))


def title(model: Any, y_names: list[str], x_names: list[str]) -> str:
    return f"{type(model).__name__} of {listed(y_names)} against {listed(x_names)}"


def spell_ids(ids: Array) -> list[str]:
    return [short_name(each) for each in (spell_values(ids) if ids.dtype.kind in "Mm" else ids)]


def with_zone(name: str, zone: str | int | None) -> str:
    """Add to a column's name the time zone that its dates are written in, if it has one."""
    return name if zone is None else f"{name} ({zone_of(zone)})"


def by_target(value: Any) -> list[Any]:
    """List a fitted attribute that is itself a list only if there are several targets."""
    return value if isinstance(value, list) else [value]


def row_facts(model: Any, span: str) -> dict[str, str]:
    """Say how many rows were used, over what span, and which were not."""
    record = model._training_record
    outliers = by_target(model.outliers_)
    n_outliers = list(map(len, outliers))
    found = (
        f"{counted(sum(n_outliers), 'outlier')} ({_row_numbers(outliers)})"
        if any(n_outliers)
        else ""
    )
    if not record:  # the saved model did not count its rows
        return {"Span": span, "Outliers": found}

    n_used = record.n_rows - record.n_missing - record.n_unweighted - record.n_undated
    counts = {
        "with a missing value": (record.n_missing.sum(), "row" if len(n_used) == 1 else "cell"),
        "with no weight": (record.n_unweighted, "row"),
        "with no usable time": (record.n_undated, "row"),
    }
    left_out = [f"{counted(n, noun)} {reason}" for reason, (n, noun) in counts.items() if n]
    if found and record.drops_outliers:
        n_used = n_used - n_outliers
        left_out.append(found)
    rows = extent(n_used, "{:,}".format)
    if left_out:
        rows += f" used of {record.n_rows:,}"
    if len(n_used) > 1:
        rows += ", for each target"
    kept = f"{found}, kept in the fit" if found and not record.drops_outliers else ""
    return {"Rows": rows, "Span": span, "Left out": "; ".join(left_out) or "none", "Outliers": kept}


def _row_numbers(rows_by_target: list[Array]) -> str:
    rows = np.unique(np.concatenate(rows_by_target))
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(map(str, rows), total=len(rows))}"


def describe_jumps(model: Any, aligned: Iterable[tuple[float, str, str]], n_aligned: int) -> str:
    """Name the jumps. Of one that was not aligned, only the row is known.

    One that was has a size, the x by which it was over, and any name of its series.
    """
    rows = by_target(getattr(model, "jumps_", []))
    n_found = sum(map(len, rows))
    if not n_found:
        return ""
    if not n_aligned:
        return f"{n_found:,} (before {_row_numbers(rows)}), not aligned"
    texts = (f"{signed(size)} at {x}{name and ' in '}{name}" for size, x, name in aligned)
    text = f"{listed(texts, total=n_aligned)}; earlier rows were shifted to meet the latest"
    if n_found > n_aligned:
        text += f"; {n_found - n_aligned:,} more not aligned"
    return text


def signed(change: float, digits: int = 2) -> str:
    return f"{'+' if change > 0 else ''}{significant(change, digits)}"


def heaviest(kinds: Sequence[str], weights: Array) -> str:
    """Name the kinds of member that carry the most weight, with their shares."""
    distinct, kind_of_member = np.unique(kinds, return_inverse=True)
    shares = np.bincount(kind_of_member, weights) / weights.sum()
    order = np.argsort(-shares, kind="stable")[:MOST_SHOWN]
    return listed(f"{distinct[k]} ({shares[k]:.0%})" for k in order if shares[k] >= 0.005)
