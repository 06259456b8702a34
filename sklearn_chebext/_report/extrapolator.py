"""The summary of an extrapolator: its span, and its ranges past the edge."""

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from .._input.columns import read_column
from .._input.spelling import spell_values
from .._input.training import Points, map_points
from .._predictors.polynomial import PolynomialPredictor
from .._queries.part import Part
from .._queries.statement import Statement
from .._utils.arrays import Array
from .._utils.chebyshev import reach
from .._utils.text import Text, listed
from .certificate import ENCLOSURE_CONFIDENCE, describe_noise, describe_premises, describe_status
from .facts import Names, describe_jumps, row_facts, title, with_zone
from .page import CONFIDENCE, ESTIMATED, MOST_SHOWN, Ranges, page, range_table, rows_each
from .places import past_edge, spell_at, value_at


def summarise_extrapolator(model: Any, statement: Statement) -> Text:
    """Describe a fitted extrapolator, given what was stated when it was fitted."""
    targets = model._by_target(lambda part, position: (part, position))
    names = Names.of(model, len(targets))
    is_certified = np.array(model.certified_, ndmin=1)

    # Show the first few targets, among which is the first of each kind, or else a few columns.
    firsts = dict.fromkeys([is_certified.argmax(), is_certified.argmin(), *range(len(targets))])
    shown = sorted(list(firsts)[:MOST_SHOWN])
    slices = [
        (target, column)
        for target in shown
        for column in np.flatnonzero(np.ptp(_span(targets[target][0]), axis=0))[
            : MOST_SHOWN // len(shown)
        ]
    ]

    # The table comes first, since an empty enclosure in it refutes the certificate.
    curves = []
    for target, column in slices:
        labels = [each[k] for each, k in [(names.y, target), (names.x, column)] if len(each) > 1]
        curve = _ranges(
            Part.select(*targets[target]), column, rows_each(len(slices)), " by ".join(labels)
        )
        if np.any(curve.low > curve.high):
            is_certified[target] = False
            statement = replace(statement, refuted=[*statement.refuted, int(target)])
        else:
            curves.append(curve)

    premises = describe_premises(model, statement)
    if premises and not model._training_record:
        premises += " (the parameters when saved; the model has no record of its fit)"
    facts = row_facts(model, _spell_span(model._parts, names)) | {
        "Jumps": _describe_jumps(model, names),
        "Fit": model._describe_fit(),
        "Noise": describe_noise(model, statement),
        "Stated": premises,
        "Status": describe_status(model, statement, is_certified, names.y),
    }
    return page(title(model, names.y, names.x), facts, _table(curves, names) if curves else [])


def _span(part: Part) -> Array:
    """Return the samples' ends on [-1, 1], shape (2, column). Only a ``domain`` is wider."""
    if isinstance(part.predictor, PolynomialPredictor):
        return part.predictor.model.span
    is_varying = [not axis.is_point for axis in part.axes]
    return np.outer([-1.0, 1.0], is_varying)


def _spell_span(parts: list[Part], names: Names) -> str:
    """Write the span of the first columns, from the first row of any target to the last."""
    texts = []
    for column, name in enumerate(names.x[:MOST_SHOWN]):
        ends = {(part.axes[column], x) for part in parts for x in _span(part)[:, column]}
        values = [value_at(*end) for end in ends]
        start, stop = spell_values([min(values), max(values)])
        label = with_zone(name, parts[0].axes[column].zone)
        texts.append(f"{label} at {start}" if start == stop else f"{label} from {start} to {stop}")
    return listed(texts, total=len(names.x))


def _describe_jumps(model: Any, names: Names) -> str:
    aligned: list[tuple[float, str, str]] = []
    for part in model._parts:
        if jumps := getattr(part.predictor, "jumps", None):
            name = names.y[part.targets[0]] if len(names.y) > 1 else ""
            aligned += zip(jumps.sizes, spell_at(part.axes[0], jumps.ends), repeat(name))
    return describe_jumps(model, aligned, len(aligned))


def _ranges(part: Part, column: int, rows: list[int], name: str) -> Ranges:
    """Move one column past its edge, and hold the others at the middle of their span."""
    span = _span(part)
    first, last = span[:, column]
    values = [
        np.array([value_at(axis, middle)] * len(rows))
        for axis, middle in zip(part.axes, span.mean(axis=0), strict=True)
    ]
    # A certificate by rho holds only up to its reach. Other ranges go on.
    proof = getattr(part.uncertainty, "proof", None)
    room = 0.0
    if proof and proof.ellipse and not proof.ellipse.speed_limit:
        room = float(reach(proof.ellipse.checked.constants.rho[0])) - last
    values[column] = past_edge(part.axes[column], first, last, room if room > 0 else np.inf)[rows]
    columns = [read_column(each, "X") for each in values]
    points = Points(part.axes, columns, map_points(part.axes, columns))

    # An enclosure is slow, so it is found only once. A model saved without its rows has none.
    is_certified = proof is not None and bool(proof.rows)
    if is_certified:
        (value,) = part.predictor.predict(points)
        low, high = part.enclosure(points, ENCLOSURE_CONFIDENCE)[:, 0]
        if part.predictor.predicts_centre:
            value = np.fmin(np.fmax(value, low), high)
    else:
        (value,), predictive = part.distribution(points)
        ends = predictive.interval(value, CONFIDENCE)
        (low,), (high,) = np.clip(ends, *part.predictor.value_limits)

    # A polynomial's guess may lie outside its enclosure, which can be far narrower than its bound.
    (is_far,) = part.predictor.is_out_of_reach(points)
    notes = np.select(
        [is_far, (value < low) | (value > high)], ["out of reach", "guess is off"], ""
    )
    return Ranges(name, spell_values(values[column]), value, low, high, list(notes), is_certified)


def _table(curves: list[Ranges], names: Names) -> list[str]:
    certified = "certified range of the noise-free curve (predict_enclosure)"
    kinds = sorted({certified if curve.is_certified else ESTIMATED for curve in curves})
    where = "Past the edge"
    if len(names.y) > len(curves):
        where += f", for {len(curves)} of {len(names.y):,} targets"
    x_heading = names.x[0]
    if len(names.x) > 1:
        where += ", with the other columns at the middle of their span"
        x_heading = "at"
    return range_table(f"{where}: {', or '.join(kinds)}", curves, "", x_heading)
