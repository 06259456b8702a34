"""The summary of a table of related curves."""

from typing import Any

import numpy as np

from .._grouped.curve import FittedCurve
from .._input.columns import read_column
from .._input.spelling import spell_values
from .._utils.messages import Text, counted, extent, listed, short_name
from .page import (
    CONFIDENCE,
    ESTIMATED,
    MOST_SHOWN,
    Ranges,
    page,
    past_edge,
    range_table,
    rows_each,
    spell_at,
    spell_ids,
    title,
    with_zone,
)


def summarise_grouped(model: Any) -> Text:
    """Describe a fitted ``GroupedExtrapolator`` that has ids."""
    axis = model._shared.axis
    x_name = short_name(model._shared.x_type.name or "x")
    id_name = short_name(model._id_type.name or "id")
    names = spell_ids(model.ids_)
    records = {number: record for number, record in enumerate(model._records) if record}
    failed = [name for number, name in enumerate(names) if number not in records]
    n_pooled = sum(bool(record.continuations) for record in records.values())
    first, last = spell_at(axis, [-1, 1])
    n_rows = [record.n_rows for record in records.values()]
    longest = model.estimators_[list(records)[np.argmax(n_rows)]]

    def curves_with(attribute: str) -> str:
        """Name the curves whose estimator lists some rows in this attribute."""
        found = [names[k] for k in records if len(getattr(model.estimators_[k], attribute, []))]
        return f"in {listed(found)}" if found else ""

    status = "Not certified: every range is estimated."
    if n_certified := model.certified_.sum():
        status = (
            f"The enclosures of {n_certified:,} of the curves are certified, "
            "if what was stated is true. The table below is estimated."
        )
    pooling = "none: each curve is predicted alone"
    if n_pooled:
        pooling = f"others that reach further inform {counted(n_pooled, 'curve')}"
        status += " A pooled range holds only so far as the curves are alike."
    facts = {
        "Rows": f"{sum(n_rows):,} used, {extent(n_rows, '{:,}'.format)} in a curve",
        "Span": f"{with_zone(x_name, axis.zone)} from {first} to {last}",
        "Not fitted": f"{listed(failed)}, whose answers are NaN" if failed else "",
        "Outliers": curves_with("outliers_"),
        "Jumps": curves_with("jumps_"),
        "Fit": f"{longest!r} for each curve; see estimators_ for its summary",
        "Pooling": pooling,
        "Status": status,
    }

    # Show the curves that end first, since those are the ones that people ask about.
    shown = sorted(records, key=lambda number: records[number].x[-1])[:MOST_SHOWN]
    curves = [_ranges(model._curve(k), names[k], rows_each(len(shown))) for k in shown]
    where = "Ahead" if len(shown) == len(names) else f"Ahead, for the {len(shown)} that end first"
    heading = title(model, [short_name(model._y_name)], [x_name])
    heading += f", for {counted(len(names), 'curve')} by {id_name}"
    return page(heading, facts, range_table(f"{where}: {ESTIMATED}", curves, id_name, x_name))


def _ranges(curve: FittedCurve, name: str, rows: list[int]) -> Ranges:
    axis = curve.shared.axis
    first, last = curve.record.x[[0, -1]]
    # One row has no span of its own, and takes half of the table's.
    points = past_edge(axis, first if first < last else last - 1, last)[rows]
    X = curve.shared.as_X(axis.to_unit(read_column(points, "X")))
    low, high = curve.predict_interval(X, confidence=CONFIDENCE)
    return Ranges(name, spell_values(points), curve.predict(X), low, high, [""] * len(rows))
