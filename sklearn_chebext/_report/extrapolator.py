"""The summary of an extrapolator: its span, its certificate, and its ranges past the edge."""

from collections import defaultdict
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from .._assumptions import Assumption, DampedModes
from .._input.axis import is_duration
from .._input.columns import read_column
from .._input.spelling import spell_values
from .._input.training import Points, map_points
from .._predictors.polynomial import PolynomialPredictor
from .._queries.part import Part
from .._queries.statement import Statement
from .._utils.arrays import Array
from .._utils.chebyshev import reach
from .._utils.messages import Text, counted, extent, in_full, listed
from .page import (
    CONFIDENCE,
    ESTIMATED,
    MOST_SHOWN,
    Names,
    Ranges,
    by_target,
    describe_jumps,
    page,
    past_edge,
    range_table,
    row_facts,
    rows_each,
    spell_at,
    title,
    value_at,
    with_zone,
)

ENCLOSURE_CONFIDENCE = 0.95


def describe_noise(model: Any, statement: Statement) -> str:
    """Give the noise as it was stated, or else as it was estimated."""
    if statement.has_bars:
        return "stated for each row by y_error"
    if statement.noise_level is None:
        text = f"estimated: standard deviation {extent(model._by_target(model._noise_deviation))}"
        if hasattr(model, "noise_level_") and not statement.gaussian:
            text += f" (noise_level_ is {extent(model.noise_level_)})"
        return text
    level = in_full(statement.noise_level)
    if statement.gaussian:
        return f"stated: independent Gaussian errors of standard deviation {level}"
    return "stated: no error but rounding" if level == "0" else f"stated: no error above {level}"


def describe_status(
    model: Any, statement: Statement, is_certified: Array, y_names: list[str]
) -> str:
    condition = "provided that what was stated of the curve and the noise is true"
    if statement.gaussian:
        condition += f", with a probability of {ENCLOSURE_CONFIDENCE:.0%} at each point"
    if is_certified.all():
        return f"Certified, {condition}."
    reason = model._obstacle_to_certificate()
    reason = reason or _why_not(model, statement, ~is_certified, y_names)
    if not is_certified.any():
        return f"Not certified: every range is estimated. {reason}"
    return (
        f"Certified for {is_certified.sum():,} of {len(is_certified):,} targets, {condition}. "
        f"The other ranges are estimated. {reason}"
    )


def describe_premises(model: Any, statement: Statement) -> str:
    """Say what was stated of the curve, and on which interval."""
    ends = np.ravel(model.domain_)
    domain = " to ".join(spell_values(ends)) if len(ends) == 2 else "domain_"
    if statement.assume:
        text = " and ".join(map(_spell_assumption, statement.assume))
        counts_from_start = any(isinstance(each, DampedModes) for each in statement.assume)
        return f"{text}, on {domain}" if counts_from_start else text
    constants = {"rho": statement.rho, "Q": statement.Q}
    text = listed(f"{name}={in_full(value)}" for name, value in constants.items() if value)
    if not text:
        return ""
    text += f", in an ellipse around {domain}"
    order = model._interaction_order()
    if model._obstacle_to_certificate() or order >= model.n_features_in_:
        return text
    return f"{text}; no term has more than {counted(order, 'column')}"


def _why_not(model: Any, statement: Statement, is_estimated: Array, y_names: list[str]) -> str:
    """Give each target that is not certified the first reason that applies to it."""
    needs = {"noise_level": statement.has_noise, "assume or rho and Q": statement.has_smoothness}
    lacking = [need for need, is_met in needs.items() if not is_met]
    record = model._training_record
    drops_outliers = record.drops_outliers if record else model.outliers == "drop"

    def reason(target: int) -> str:
        """Braces mark where the sentence names its targets."""
        if target in statement.refuted:
            return f"The data refute what was stated{{}}. {statement.finding}".strip()
        if target in statement.straying:
            return "The data stray far from what was assumed{}."
        if lacking:
            return f"A certificate needs {', and '.join(lacking)}."
        if drops_outliers and len(by_target(model.outliers_)[target]):
            return "The certificate{} was withdrawn, since outliers were left out."
        return "An earlier release withdrew or refused the certificate{}. Refit to see why."

    names_by_reason = defaultdict(list)
    for target in np.flatnonzero(is_estimated).tolist():
        names_by_reason[reason(target)].append(y_names[target])
    return " ".join(
        sentence.replace("{}", f" for {listed(names)}" if len(names) < len(y_names) else "")
        for sentence, names in names_by_reason.items()
    )


def _spell_assumption(assumption: Assumption) -> str:
    """Write it as its call, with readable durations and without the defaults."""
    given = {name: value for name, value in vars(assumption).items() if value is not None}
    arguments = [f"{name}={_spell_argument(value)}" for name, value in given.items()]
    return f"{type(assumption).__name__}({', '.join(arguments)})"


def _spell_argument(value: Any) -> str:
    if isinstance(value, tuple | list | np.ndarray):
        return f"({', '.join(map(_spell_argument, value))})"
    return spell_values([value])[0] if value is None or is_duration(value) else in_full(value)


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
