"""What all summaries share: a title, facts about the table, and how the range widens at round x."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input.axis import Axis
from .._input.columns import AWARE, DURATION, NUMBER, TICKS
from .._input.spelling import clock_reading, longest_unit, spell_values
from .._input.zones import zone_of
from .._utils.arrays import Array
from .._utils.messages import (
    NEAREST,
    OUTWARDS,
    Text,
    counted,
    extent,
    first_place,
    listed,
    or_numbered,
    short_name,
    significant,
    table,
    to_place,
)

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


# The table's points lie so many steps past the edge. A step is about a twentieth of the span.
_MULTIPLES = np.array([0, 1, 2, 5, 10])


def value_at(axis: Axis, x: float) -> Any:
    """Map a point of [-1, 1] back, and round off the digits that are only noise."""
    value = axis.interval(x, x)[0]
    if axis.in_months:
        return (value + np.timedelta64(1, "D")).astype("M8[M]")
    if axis.kind == NUMBER and abs(x) != 1:
        return round(value.item(), 12 - first_place(axis.high / 2 - axis.low / 2))
    return value


def spell_at(axis: Axis, x: list[float]) -> list[str]:
    """Write points of [-1, 1] in the axis's own units."""
    return spell_values(value_at(axis, each) for each in x)


def past_edge(axis: Axis, first: float, last: float, room: float = np.inf) -> Any:
    """Return five round values from the edge on, given the samples' span on [-1, 1].

    The fourth is at most about ``room`` from the edge, on that scale.
    """
    ends = axis.interval(last, last + min((last - first) / 20, room / 6), outwards=True)

    # Numbers: round the edge and the step at the step's first digit.
    if axis.kind == NUMBER:
        edge, end = ends.tolist()
        digits = -first_place(end - edge)
        step = round(end - edge, digits)
        values = [round(round(edge, digits) + k * step, digits) for k in _MULTIPLES.tolist()]
        return np.nan_to_num(values)  # which clips at the largest float

    # Times: count on the local clock, in the longest unit of which the step is at least half.
    edge, end = map(clock_reading, ends)
    unit = "D" if axis.in_months else longest_unit(2 * (end - edge))
    start = np.array(-(-edge // TICKS[unit]), f"{'m' if axis.kind == DURATION else 'M'}8[{unit}]")
    step = (end - edge) / TICKS[unit]
    if axis.kind != DURATION and (axis.in_months or (unit == "D" and step > 15)):
        start = (start - 1).astype("M8[M]") + 1
        step /= 30
    times = start + max(round(step), 1) * _MULTIPLES
    if axis.kind != AWARE:
        return times
    import pandas as pd

    local = pd.DatetimeIndex(times).tz_localize(ends[0].tzinfo, False, "shift_forward")
    return local.to_numpy(object)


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
