"""Split a table by id, fit each curve alone, and then pool them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone

from .._input.axis import Axis
from .._input.columns import as_array, take_rows
from .._input.ids import rows_of_each
from .._input.training import read_bars, read_targets, read_weights
from .._screen.jumps import LASTING
from .._utils.arrays import Array
from .._utils.messages import Message, run_jobs, silenced
from .alignment import Family
from .continuation import Continuation, combine
from .curve import CurveRecord
from .outline import Outline, choose_knots, knot_values, own_distances, unbiased_values
from .own import innermost, is_certified, is_frozen, own_interval, own_prediction
from .reports import renumbered
from .table import LongTable, SharedAxis

# Ends that differ by less than this share of the table's half-width are the same.
_SAME_END = 1e-3
# This share of a curve's span is its very start.
_START_SHARE = 0.04


class CurveRows(NamedTuple):
    """One id's rows as the user gave them, with their places on the shared axis and their weights.

    ``options`` holds any ``sample_weight`` and ``y_error``. ``numbers`` count rows in the table.
    """

    X: Any
    y: Any
    options: dict[str, Any]
    x: Array
    weight: Array
    numbers: Array


class FittedAlone(NamedTuple):
    """A curve's estimator and its outline from each side, or the ``error`` that stopped its fit."""

    estimator: Any = None
    record: CurveRecord | None = None
    outlines: dict[int, Outline] = {}
    messages: list[Message] = []
    error: Exception | None = None


def sides_to_pool(curves: list[CurveRows]) -> list[int]:
    """Return the sides, -1 for the left and 1 for the right, at which some curve is shorter."""
    ends = np.array([[rows.x.min(), rows.x.max()] for rows in curves if len(rows.x)])
    starts_differ, ends_differ = np.ptp(ends, axis=0) > _SAME_END
    if starts_differ:  # a curve that starts later is also younger at its right edge
        return [-1, 1]
    return [1] if ends_differ else []


def fit_alone(
    estimator: Any, fallback: Any, rows: CurveRows, shared: SharedAxis, sides: list[int]
) -> FittedAlone:
    """Fit one curve. With a ``fallback``, one or two rows are enough."""
    try:
        with silenced() as messages:
            rows, y = _without_gaps(rows)
            try:
                fitted = clone(estimator).fit(rows.X, rows.y, **rows.options)
            except ValueError:
                if fallback is None or len(np.unique(rows.x)) > 2:
                    raise
                fitted = clone(fallback).fit(rows.X, rows.y, **rows.options)
    except (ValueError, ArithmeticError) as error:
        ((text, _),) = renumbered([(str(error), UserWarning)], rows.numbers)
        return FittedAlone(error=error if text == str(error) else ValueError(text))

    if is_frozen(fitted):
        raise ValueError(
            "estimator is frozen, so it would answer for curves that it never saw. Pass the "
            "estimator inside the FrozenEstimator."
        )

    # Outline the rows that the estimator trusted.
    is_outlier = np.isin(np.arange(len(y)), getattr(innermost(fitted), "outliers_", []))
    weight = np.where(is_outlier, 0, rows.weight)
    jumps = np.ravel(getattr(innermost(fitted), "jumps_", []))
    is_unsettled = any(np.sum(rows.x >= rows.x[row]) < LASTING for row in jumps)
    is_used = rows.weight > 0
    x = rows.x[is_used]
    knots = choose_knots(x)
    order = np.argsort(rows.x)
    fit = np.interp(knots, rows.x[order], y[order])
    # The very start matters only on the left, and an estimator may do extra work to predict there.
    is_asked = (knots > knots[0] + _START_SHARE * np.ptp(knots)) | (-1 in sides)
    if sides and is_asked.any():
        smooth = own_prediction(fitted, shared.as_X(knots[is_asked]))
        fit[is_asked] = np.where(np.isfinite(smooth), smooth, fit[is_asked])
    values = knot_values(knots, fit, rows.x, y, weight)

    unbiased = unbiased_values(knots, values, rows.x, y, weight)
    outlines = {}
    distances = own_distances(knots)
    for side in [] if is_unsettled else sides:  # a level that has not lasted is not pooled
        X_past = shared.as_X(knots[::side][-1] + side * distances)
        own = np.vstack([own_prediction(fitted, X_past), own_interval(fitted, X_past)])
        outlines[side] = Outline(
            side * knots[::side], values[::side], len(knots), distances, own, unbiased[::side]
        )
    at_ends = [is_used & (rows.x == end) for end in (x.min(), x.max())]
    ends = np.array([y[at].mean() if is_outlier[at].all() else np.nan for at in at_ends])
    record = CurveRecord(knots, values, len(x), is_certified(fitted), outlying_ends=ends)
    return FittedAlone(fitted, record, outlines, renumbered(messages, rows.numbers))


def _without_gaps(rows: CurveRows) -> tuple[CurveRows, Array]:
    """Leave out the rows that have no y. Also return y as floats."""
    is_used = rows.weight > 0
    if is_used.any():
        (y,), absent, _ = read_targets(rows.y, len(rows.x), omit=True)
        kept = np.arange(len(y)) if absent is None else np.flatnonzero(~absent[0])
        is_used = is_used[kept]
    if not is_used.any():
        raise ValueError("It has no row with an x, a y and some weight.")
    if absent is None:
        return rows, y
    options = {name: values[kept] for name, values in rows.options.items()}
    complete = CurveRows(
        X=take_rows(rows.X, kept),
        y=take_rows(rows.y, kept),
        options=options,
        x=rows.x[kept],
        weight=rows.weight[kept],
        numbers=rows.numbers[kept],
    )
    return complete, y[kept]


def pool_all(model: Any, curves: list[FittedAlone], sides: list[int]) -> list[CurveRecord]:
    """Return the curves' records with their continuations. ``model`` has n_jobs and verbose."""
    records = [curve.record for curve in curves if curve.record]
    places = [place for place, curve in enumerate(curves) if curve.outlines]
    if not places:
        return records
    # Work on a y of size 1, whose squares cannot overflow.
    unit = max(np.abs(record.y).max() for record in records) or 1.0
    families = {
        side: Family(
            [curves[place].outlines[side].over(unit) for place in places], has_ages=side > 0
        )
        for side in sides
    }

    # Each job gets all the outlines, so there are few jobs.
    n_batches = min(effective_n_jobs(model.n_jobs), len(places))
    batches = np.array_split(np.arange(len(places)), n_batches)
    jobs: list[Callable[[], Any]] = [partial(_pool_some, families, batch) for batch in batches]
    found = [each for batch in run_jobs(model, jobs, "pooling, batch") for each in batch]
    for place, continuations in zip(places, found, strict=True):
        records[place] = replace(
            records[place], continuations=[each.scaled(unit) for each in continuations]
        )
    return records


def _pool_some(families: dict[int, Family], targets: Array) -> list[list[Continuation]]:
    by_target = []
    for target in targets.tolist():
        continuations = []
        for side, family in families.items():
            if bands := list(family.bands(target)):
                outline = family.outlines[target]
                continuations.append(combine(outline, bands, side))
        by_target.append(continuations)
    return by_target


# An error bar counts as at least this share of the median one.
_LEAST_BAR = 1e-3


def rows_by_curve(
    table: LongTable, curve_of_row: Array, axis: Axis, y: Any, options: dict[str, Any]
) -> list[CurveRows]:
    """Return each id's rows that have an x."""
    n_rows = len(curve_of_row)
    y = as_array(y, "y")
    if y.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"With id_column, y must be one column of {n_rows} rows, as X has, but its shape is "
            f"{y.shape}. Fit each target on its own."
        )

    # A row's weight in its curve's outline is its frequency over its squared error bar.
    weight = np.ones(n_rows)
    by_row = {}
    if "sample_weight" in options:
        frequencies = read_weights(options["sample_weight"], n_rows, omit=None)
        assert frequencies is not None
        weight = by_row["sample_weight"] = frequencies
    if "y_error" in options:
        # Each estimator refuses a bad bar, unless its row is a gap.
        (bars,) = read_bars(options["y_error"], 1, n_rows, unused=np.ones((1, n_rows), bool))
        by_row["y_error"] = bars
        if np.any(bars > 0):
            weight = weight / np.fmax(bars / np.median(bars[bars > 0]), _LEAST_BAR) ** 2

    # A lone infinity is a fault of the table. A curve of nothing else is left to fail alone.
    if (cells := np.ravel(y)).dtype.kind == "f":
        has_values = np.bincount(curve_of_row, np.isfinite(cells)) > 0
        read_targets(np.where(has_values[curve_of_row], cells, np.nan), n_rows, omit=True)

    x = axis.to_unit(table.x)
    curves = []
    for rows in rows_of_each(curve_of_row):
        rows = rows[table.has_x[rows]]
        own_options = {name: values[rows] for name, values in by_row.items()}
        X = take_rows(table.X, rows)
        curves.append(CurveRows(X, take_rows(y, rows), own_options, x[rows], weight[rows], rows))
    return curves
