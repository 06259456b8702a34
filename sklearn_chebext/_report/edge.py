"""An extrapolator's span, and its ranges past the edge."""

import numpy as np

from .._input.columns import Column
from .._input.spelling import spell_column, with_zone
from .._input.training import Points, map_points
from .._predictors.polynomial import PolynomialPredictor
from .._queries.part import Part
from .._queries.uncertainty import Certified
from .._utils.arrays import Array
from .._utils.chebyshev import reach
from .._utils.text import listed
from .facts import MOST_SHOWN, Names
from .places import middle_of, past_edge, spell_at
from .ranges import ESTIMATED, INTERVAL_CONFIDENCE, Ranges, range_table, rows_each

ENCLOSURE_CONFIDENCE = 0.95


def sample_span(part: Part) -> Array:
    """Return the samples' ends on [-1, 1], shape (2, column). Only a ``domain`` is wider."""
    if isinstance(part.predictor, PolynomialPredictor):
        return part.predictor.model.span
    is_varying = [not axis.is_point for axis in part.axes]
    return np.outer([-1.0, 1.0], is_varying)


def spell_span(parts: list[Part], names: Names, *, of_domain: bool = False) -> str:
    """Write the span of the first columns, from the first row of any target to the last."""
    texts = []
    for column, name in enumerate(names.x[:MOST_SHOWN]):
        ends = []
        for side, outermost in enumerate((min, max)):
            # Targets have axes of their own only if these span their samples.
            part = outermost(parts, key=lambda each: _end(each, column, side))
            x = 2 * side - 1 if of_domain else sample_span(part)[side, column]
            ends.append((part.axes[column], x))
        (axis, first), (last_axis, last) = ends
        if axis == last_axis:
            start, stop = spell_at(axis, [first, last])
        else:
            (start,) = spell_at(axis, [first])
            (stop,) = spell_at(last_axis, [last])
        label = with_zone(name, axis.zone)
        texts.append(f"{label} at {start}" if start == stop else f"{label} from {start} to {stop}")
    return listed(texts, MOST_SHOWN, len(names.x))


def _end(part: Part, column: int, side: int) -> tuple[float, float]:
    """Return a key that sorts parts by one end of their samples."""
    axis = part.axes[column]
    return (axis.low, axis.high)[side], sample_span(part)[side, column]


def edge_ranges(targets: list[Part], names: Names) -> dict[tuple[int, int], Ranges]:
    """Return the ranges of the first few targets, or else along the first few columns.

    Each part has one target. A key is the number of a target, and that of a column.
    """
    pairs = []
    for part in targets:
        first, last = sample_span(part)
        varying = np.flatnonzero(first < last).tolist()
        pairs += [(part, column) for column in varying[: MOST_SHOWN if len(names.y) == 1 else 1]]
    found = {}
    for part, column in pairs:
        target = int(part.targets[0])
        labels = [each[k] for each, k in zip(names, (column, target), strict=True) if len(each) > 1]
        name = " by ".join(reversed(labels))
        found[target, column] = _ranges(part, column, rows_each(len(pairs)), name)
    return found


def _ranges(part: Part, column: int, rows: list[int], name: str) -> Ranges:
    """Move one column past its edge, and hold the others at the middle of their span."""
    span = sample_span(part)
    columns: list[Column] = []
    for k, (axis, (first, last)) in enumerate(zip(part.axes, span.T, strict=True)):
        if k == column:
            columns.append(past_edge(axis, first, last, _room(part, last)).take(rows))
        else:
            columns.append(middle_of(axis, first, last).take([0] * len(rows)))
    points = Points(part.axes, columns, map_points(part.axes, columns))

    if isinstance(part.uncertainty, Certified):
        value, low, high = _certified(part, part.uncertainty, points)
    else:
        guess, predictive = part.distribution(points)
        value = guess[0]
        ends = np.array(predictive.interval(guess, INTERVAL_CONFIDENCE))[:, 0]
        low, high = ends.clip(*part.predictor.value_limits)

    # A polynomial's guess may lie outside its enclosure, which can be far narrower than its bound.
    is_far = part.predictor.is_out_of_reach(points)[0]
    is_off = part.uncertainty.is_certified & ((value < low) | (value > high))
    notes = np.select([is_far, is_off], ["out of reach", "guess is off"], "").tolist()
    x = spell_column(columns[column])
    return Ranges(name, x, value, low, high, notes, part.uncertainty.is_certified)


def _certified(part: Part, certified: Certified, points: Points) -> tuple[Array, Array, Array]:
    """Return the guess and the enclosure, which is the slow part and so is found only once."""
    value = part.predictor.predict(points)[0]
    if not certified.proof.rows:  # an old model has only its bound
        bound = part.bound(points, ENCLOSURE_CONFIDENCE)[0]
        return value, np.nextafter(value - bound, -np.inf), np.nextafter(value + bound, np.inf)
    low, high = part.enclosure(points, ENCLOSURE_CONFIDENCE)[:, 0]
    if part.predictor.predicts_centre:
        value = np.fmin(np.fmax(value, low), high)
    return value, low, high


def _room(part: Part, edge: float) -> float:
    """Return how far past the edge a certificate by ``rho`` holds. Other ranges go on."""
    if isinstance(part.uncertainty, Certified):
        ellipse = part.uncertainty.proof.ellipse
        if ellipse and not ellipse.speed_limit:
            room = float(reach(ellipse.checked.constants.rho[0])) - edge
            return room if room > 0 else np.inf
    return np.inf


def edge_table(found: dict[tuple[int, int], Ranges], names: Names) -> list[str]:
    """Return the caption and the table, or nothing if no column varies."""
    if not found:
        return []
    curves = list(found.values())
    kinds = []
    if any(curve.is_certified for curve in curves):
        kinds.append("certified range of the noise-free curve (predict_enclosure)")
    if not all(curve.is_certified for curve in curves):
        kinds.append(ESTIMATED)

    where = "Past the edge"
    n_shown = len({target for target, _ in found})
    if n_shown < len(names.y):
        where += f", for {n_shown} of {len(names.y):,} targets"
    if len(names.x) > 1:
        where += ", with the other columns at the middle of their span"
    x_heading = "at" if len(names.x) > 1 else names.x[0]
    name_heading = "target" if len(names.y) > 1 else "column"
    return range_table(f"{where}: {', or '.join(kinds)}", curves, name_heading, x_heading)
