"""Split a table by id, fit each curve alone, and then pool them. Their warnings are merged."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._input.columns import as_array, take_rows
from .._input.ids import spell_id
from .._input.series import read_with_gaps
from .._input.training import read_bars, read_weights
from .._screen.jumps import LASTING
from .._utils.arrays import Array
from .._utils.messages import Message, listed, silenced, warn
from .alignment import Family
from .curve import CurveRecord, combine, is_certified, own_band, own_prediction, unwrapped
from .outline import Band, Outline, choose_knots, knot_values
from .table import LongTable, SharedAxis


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


class CurveRows(NamedTuple):
    """The arguments of one curve's ``fit``, and its rows as floats.

    ``x`` is on the shared axis. ``numbers`` count rows in the table.
    """

    arguments: tuple[Any, Any]
    options: dict[str, Array]
    x: Array
    y: Array
    weight: Array
    numbers: Array


class FittedAlone(NamedTuple):
    """A curve's estimator, and its outline from each side at which it may be pooled."""

    estimator: Any
    record: CurveRecord
    outlines: dict[int, Outline]


def split_rows(
    table: LongTable, ids: Array, x: Array, y: Any, options: dict[str, Any]
) -> list[CurveRows]:
    """Return each id's rows that have an x and a y. ``options`` are the other arguments of fit."""
    n_rows = len(x)
    y = as_array(y, "y")
    values, *other_targets = read_with_gaps(y, n_rows)
    if other_targets:
        raise ValueError(
            f"With id_column, y must be one column, but its shape is {y.shape}. Fit each target on "
            "its own."
        )

    # A row's weight in its curve's outline is its frequency over its squared error bar.
    weight: Any = np.ones(n_rows)
    by_row: dict[str, Any] = {}
    if "sample_weight" in options:
        weight = by_row["sample_weight"] = read_weights(options["sample_weight"], n_rows, omit=None)
    if "y_error" in options:
        # Each estimator refuses a bad bar, unless its row is a gap.
        (bars,) = read_bars(options["y_error"], 1, n_rows, unused=np.ones((1, n_rows), bool))
        by_row["y_error"] = bars
        if np.any(bars > 0):  # a bar counts as at least a thousandth of the median one
            weight = weight / np.fmax(bars / np.median(bars[bars > 0]), 1e-3) ** 2

    return [
        CurveRows(
            (take_rows(table.X, rows), take_rows(y, rows)),
            {name: cells[rows] for name, cells in by_row.items()},
            x[rows],
            values[rows],
            weight[rows],
            rows,
        )
        for rows in table.rows_by_id(ids, ~np.isnan(values))[1:]
    ]


def sides_to_pool(curves: list[CurveRows]) -> list[int]:
    """Return the sides, -1 for the left and 1 for the right, at which some curve is shorter."""
    ends = [[rows.x.min(), rows.x.max()] for rows in curves if len(rows.x)]
    starts_differ, ends_differ = np.ptp(ends or [[0, 0]], axis=0) > 1e-3
    if starts_differ:  # a curve that starts later is also younger at its right edge
        return [-1, 1]
    return [1] if ends_differ else []


def fit_alone(
    estimator: Any, fallback: Any, rows: CurveRows, shared: SharedAxis, sides: list[int]
) -> FittedAlone:
    """Fit one curve. If it is to be pooled, one or two rows are enough, by the ``fallback``."""
    arguments, options, x, y, weight, _ = rows
    is_used = weight > 0
    if not is_used.any():
        raise ValueError("It has no row with an x, a y and some weight.")
    knots = choose_knots(x[is_used])
    try:
        fitted = clone(estimator).fit(*arguments, **options)
    except ValueError:
        if not sides or len(knots) > 2:
            raise
        fitted = clone(fallback).fit(*arguments, **options)
    inner = unwrapped(fitted)
    if inner.is_frozen:
        raise ValueError(
            "estimator is frozen, so it would answer for curves that it never saw. Pass the "
            "estimator inside the FrozenEstimator."
        )

    # Outline the rows that the estimator trusted, by its fit. The first 4% of the span matter only
    # on the left, and an estimator may do extra work to predict there.
    order = np.argsort(x)
    fit = np.interp(knots, x[order], y[order])
    is_asked = (knots > knots[0] + 0.04 * np.ptp(knots)) | (-1 in sides)
    if sides and is_asked.any():
        smooth = own_prediction(fitted, shared.as_X(knots[is_asked]))
        fit[is_asked] = np.where(np.isfinite(smooth), smooth, fit[is_asked])
    is_outlier = np.isin(np.arange(len(y)), getattr(inner.model, "outliers_", []))
    values = knot_values(knots, fit, x, y, weight * ~is_outlier)
    at_ends = [is_used & (x == end) for end in knots[[0, -1]]]
    ends = np.array([y[at].mean() if is_outlier[at].all() else np.nan for at in at_ends])
    record = CurveRecord(knots, values, int(is_used.sum()), is_certified(fitted), [], ends)

    # Read the estimator past each edge, from a fiftieth of its span to ten of the table's. A level
    # that has not lasted is not pooled.
    outlines = {}
    distances = np.append(0, np.geomspace((np.ptp(knots) or 2) / 50, 20, 79))
    if all(np.sum(x >= x[row]) >= LASTING for row in np.ravel(getattr(inner.model, "jumps_", []))):
        for side in sides:
            own = own_band(fitted, shared.as_X(knots[::side][-1] + side * distances))
            outlines[side] = Outline(side * knots[::side], values[::side], Band(distances, own))
    return FittedAlone(fitted, record, outlines)


def pool_all(curves: list[FittedAlone], side: int) -> None:
    """Add to the curves' records their continuations at one side."""
    if curves := [curve for curve in curves if curve.outlines]:
        family = Family([curve.outlines[side] for curve in curves], side)
        for target, curve in enumerate(curves):
            if bands := list(family.bands(target)):
                curve.record.continuations.append(combine(curve.outlines[side], bands, side))
