"""The numbers behind the plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import Regressor
from .._base.extrapolator import BaseExtrapolator
from .._base.polynomial import PolynomialMixin
from .._base.stated import EnclosureMixin
from .._compat.format_1 import upgrade_view
from .._extrapolator import ChebyshevExtrapolator
from .._forecaster import ChebyshevForecaster
from .._grouped.curve import FittedCurve
from .._grouped.table import is_present, read_long_table
from .._grouped_extrapolator import GroupedExtrapolator
from .._input.axis import stack_exactly
from .._input.columns import (
    DURATION,
    Column,
    as_array,
    column_names,
    is_lone_column,
    library_of,
    read_named_column,
    take_rows,
)
from .._input.ids import places_among, spell_id
from .._input.record import names_of
from .._input.series import read_with_gaps
from .._input.training import Points, map_points, read_features
from .._input.zones import plain_zone, zone_of
from .._polynomial.degree import highest_degree
from .._report.extrapolator import ENCLOSURE_CONFIDENCE
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms
from .._utils.messages import or_numbered
from .._utils.ranges import to_farther_end
from .._wrappers.steps import transform
from .._wrappers.unwrapping import Unwrapped, unwrap
from .grid import (
    crossing_in_view,
    default_margins,
    drawable,
    make_grid,
    margin_to_show,
    past_the_edge,
    read_margins,
)


def certified_band(
    model: Any, target: int, X_grid: Any, X_coarse: Any, confidence: float, needs_enclosure: bool
) -> tuple[Any, ...]:
    """Return the prediction, the interval's two ends, the bound and the enclosure on the grid.

    The solver is used only on the coarse grid, and the assumptions' own limits in between.
    """
    part, position = model._by_target(lambda part, position: (part, position))[target]
    part = part.select(position)

    def points(X: Any) -> Points:
        columns = read_features(model, X, reset=False)
        return Points(part.axes, columns, map_points(part.axes, columns), model._earlier_rounding)

    # A transformer may have turned the grid round.
    grid = points(X_grid)
    step = -1 if grid.x[0, 0] > grid.x[0, -1] else 1
    rising = grid.take(np.arange(grid.x.shape[1])[::step])

    def at_corners(known: Points | None) -> Array:
        """Give each point the ends of both its cells, so that straight lines hold each cell."""
        by_cell = part.uncertainty.proof.over_cells(rising, known, ENCLOSURE_CONFIDENCE)
        low, high = np.pad(by_cell[:, ::step], [(0, 0), (1, 1)], "edge")
        return np.array([np.minimum(low[:-1], low[1:]), np.maximum(high[:-1], high[1:])])

    # A sharp bound needs no solver. Any other is measured from the enclosure.
    is_sharp = part.uncertainty.has_sharp_bound
    around = at_corners(None if is_sharp else points(X_coarse))
    enclosure = at_corners(points(X_coarse)) if is_sharp and needs_enclosure else around

    found = part.predictor.predictive(grid.x)
    if part.predictor.predicts_centre:
        found = found.within(*around)
    prediction = found.centre if part.predictor.predicts_centre else part.predictor.predict(grid)
    low, high = np.clip(found.interval(prediction, confidence), *part.predictor.value_limits)
    bound = to_farther_end(prediction[0], *around)
    return prediction[0], low[0], high[0], bound, enclosure


# More faint curves than this would only darken the picture.
_MOST_OTHERS = 100


def choose_curve(
    model: Any, X: Any, y: Any, target: int, at: Mapping[Any, Any] | None
) -> tuple[FittedCurve, Any, Any, list[tuple[Array, Array]], str]:
    """Take the curve whose id is in ``at``, or else the one at position ``target`` of the ids.

    Return it with its own X and y, the others' samples for matplotlib, and its name.
    """
    if at and list(at) == [model.id_column]:
        (target,) = places_among(np.array(list(at.values())), model.ids_)
    elif at or target not in range(len(model.ids_)):
        raise ValueError(
            f"Choose a curve by at={{{model.id_column!r}: its id}}, or by its position among the "
            f"{len(model.ids_)} ids, and not by at={at!r} and target={target!r}."
        )
    name = f"{model._id_type.name or 'id'} {spell_id(model.ids_[target])}"

    table = read_long_table(model, X, reset=False)
    (values,) = read_with_gaps(y, len(table.ids))
    _, *rows_by_curve = table.rows_by_id(model.ids_, ~np.isnan(values))
    rows = rows_by_curve.pop(target)
    if not (rows.size and (curve := model._curve(target))):
        raise ValueError(f"The curve of {name} was not fitted, or X lacks it. Choose another.")

    # Join each other curve's samples in the order of x.
    shown = filter(len, rows_by_curve[:: len(rows_by_curve) // _MOST_OTHERS + 1])
    in_order = (each[np.argsort(table.x.values[each])] for each in shown)
    others = [(drawable(table.x.take(each)), values[each]) for each in in_order]
    return curve, take_rows(table.X, rows), take_rows(as_array(y, "y"), rows), others, name


# Points across the samples' span: for a smooth line, and where each point costs an enclosure.
_GRID_POINTS = 1001
_COARSE_POINTS = 121


@dataclass(frozen=True)
class FitView:
    """A fit along one column. ``bound`` is None for a model that has none.

    ``enclosure`` is a grid, with the low and the high ends on it. ``crossing`` is
    a level, with where the curve reaches it: the best guess, and the low and the high end.
    ``horizon`` is where a forecaster's backtest ends, if the plot was extended past that.
    ``shows_left`` says whether the vertical axis makes room for what is left of the samples.
    ``others`` are the x and y of related curves, and ``title`` then names this one.
    """

    x: Array
    y: Array
    grid: Array
    prediction: Array
    low: Array
    high: Array
    confidence: float
    bound: Array | None
    is_in_reach: Array
    has_reach: bool
    enclosure: tuple[Array, ...] | None
    certified: bool
    x_label: str
    y_label: str
    zone: Any
    crossing: tuple[float, Array] | None = None
    horizon: Any = None
    shows_left: bool = True
    others: Sequence[tuple[Array, Array]] = ()
    title: str = ""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_view(state))


@dataclass(frozen=True)
class CoefficientView:
    """The sizes of a generous fit's coefficients of degree 1, 2, and so on."""

    sizes: Array
    envelope: Array
    noise_floor: float
    degree: int
    rho: float
    certified: bool


def fit_view(
    estimator: Any,
    X: Any,
    y: Any,
    feature: int | str,
    target: int,
    at: Mapping[int | str, Any] | None,
    extend: float | tuple[float, float] | None,
    with_enclosure: bool,
    question: dict[str, Any],
) -> FitView:
    """Evaluate the model along one column. ``question`` has the arguments of ``crossing``."""
    level = question["level"]
    confidence = question["confidence"]
    steps, model = _unwrap(estimator)
    others: Sequence[tuple[Array, Array]] = ()
    title = ""
    if isinstance(model, GroupedExtrapolator):
        curve, X, y, others, title = choose_curve(model, _transform(steps, X), y, target, at)
        steps, model = ([], curve) if curve.record.continuations else _unwrap(curve.estimator)
        feature = target = 0
        at = None
    X, column, values = _samples(X, y, feature, target)
    if with_enclosure and not isinstance(model, EnclosureMixin):
        raise ValueError(f"{type(model).__name__} has no enclosure. Leave enclosure=False.")
    if level is not None and steps:
        raise ValueError(
            "level needs a model that was fitted on X itself, and not on a transform of it."
        )

    # Choose how far to go past each edge. A level is looked for on the right only.
    X_model = _transform(steps, X)
    is_default = extend is None
    left, right = default_margins(model, column, X_model) if is_default else read_margins(extend)
    crossing = horizon = None
    if level is not None:
        left = 0.0
        found = crossing_in_view(model, column, None if is_default else right, target, question)
        if is_default and (needed := margin_to_show(*found)) > right:
            if isinstance(model, ChebyshevForecaster):
                (horizon,) = drawable(past_the_edge(column, right))
            right = needed
        crossing = level, drawable(past_the_edge(column, np.minimum(found, right)))

    def of_target(table: Array) -> Array:
        return table.reshape(len(table), -1)[:, target]

    def along(points: Column) -> Any:
        """Return the model's input at these points, with the other columns held fixed."""
        table = take_rows(X, np.full(len(points.values), order[len(order) // 2]))
        for name, value in {feature: points.cells(), **(at or {})}.items():
            table = _with_column(table, name, np.full(len(points.values), value))
        return _transform(steps, table)

    # Take the other columns' effect out of the samples. A row that lacks one of them becomes NaN.
    order = np.argsort(column.values)
    y_label = names_of(y)[target] if names_of(y) else "y"
    if X.shape[1] > 1:
        residuals = values - of_target(model.predict(X_model))
        order = order[~np.isnan(residuals[order])]
        values = residuals + of_target(model.predict(along(column)))
        y_label += " (other columns held fixed)"

    # Evaluate the fit and its ranges.
    grid = make_grid(model, column, (left, right), _GRID_POINTS, 2 * _GRID_POINTS)
    X_grid = along(grid)
    is_certified = hasattr(model, "certified_") and bool(np.ravel(model.certified_)[target])
    if is_certified:
        proved = Unwrapped(model, X_grid, steps).allowing_for_rounding()
        coarse = make_grid(model, column, (left, right), _COARSE_POINTS, _COARSE_POINTS // 2)
        prediction, low, high, bound, ends = certified_band(
            proved, target, X_grid, along(coarse), confidence, with_enclosure
        )
    else:
        prediction = of_target(model.predict(X_grid))
        low, high = map(of_target, model.predict_interval(X_grid, confidence=confidence))
        bound = of_target(model.predict_bound(X_grid)) if hasattr(model, "predict_bound") else None
        ends = map(of_target, model.predict_enclosure(X_grid)) if with_enclosure else None
    is_in_reach = np.ones(len(prediction), bool)
    if isinstance(model, BaseExtrapolator):
        (is_far,) = model._evaluate(X_grid, lambda part, at: [part.predictor.is_out_of_reach(at)])
        is_in_reach = ~of_target(is_far)

    x_names = or_numbered(names_of(X), "x", X.shape[1])
    x_label = feature if isinstance(feature, str) else x_names[feature]
    return FitView(
        x=drawable(column),
        y=values,
        grid=drawable(grid),
        prediction=prediction,
        low=low,
        high=high,
        confidence=confidence,
        bound=bound,
        is_in_reach=is_in_reach,
        # Only a model that predicts by its polynomial everywhere has a reach.
        has_reach=isinstance(model, PolynomialMixin)
        and not any(part.predictor.predicts_centre for part in model._parts),
        enclosure=(drawable(grid), *ends) if with_enclosure else None,
        certified=is_certified,
        x_label=x_label + (" (seconds)" if column.kind == DURATION else ""),
        y_label=y_label,
        zone=zone_of(plain_zone(column.zone)),
        crossing=crossing,
        horizon=horizon,
        shows_left=not is_default,
        others=others,
        title=title,
    )


def coefficient_view(
    estimator: Any, X: Any, y: Any, feature: int | str, target: int
) -> CoefficientView:
    """Refit at a generous degree, to show the coefficients against the model's envelope."""
    steps, model = _unwrap(estimator)
    if isinstance(model, GroupedExtrapolator):
        raise ValueError("Coefficients belong to one curve. Plot one of estimators_.")
    X, _, values = _samples(X, y, feature, target)
    if isinstance(feature, str):
        feature = _position_after(steps, column_names(X), feature)
    X = as_array(_transform(steps, X), "X")
    n_rows, n_columns = X.shape

    # Other models have no rho and Q, so a default polynomial fit supplies them.
    if not isinstance(model, PolynomialMixin):
        model = ChebyshevExtrapolator(nan_policy="omit").fit(X, values)
        target = 0
    degree, rho, Q, is_certified = (
        np.ravel(each)[target].item()
        for each in (model.degree_, model.rho_, model.Q_, model.certified_)
    )
    # Under a decay or a shape, rho and Q are estimates even if the model is certified.
    premises = model._by_target(lambda part, _: part.predictor.model.premises)[target]

    stable = min(highest_degree(Terms(n_columns), n_rows), n_rows // (2 * n_columns))
    generous = ChebyshevExtrapolator(
        max(degree, stable, 1), domain=model.domain, noise="gaussian", nan_policy="omit"
    ).fit(X, values)
    sizes = np.abs(generous.coef_[1:].reshape(n_columns, -1)[feature])
    envelope = 2 * np.exp(np.log(Q) - np.log(rho) * np.arange(1, len(sizes) + 1))

    # The noise floor is a coefficient's standard error, and at least y's rounding.
    variance = np.nansum((values - generous.predict(X)) ** 2) / max(n_rows - len(generous.coef_), 1)
    floor = max(np.sqrt(2 * variance / n_rows), EPS * np.abs(values).max() / 8)
    return CoefficientView(
        sizes, envelope, floor, degree, rho, is_certified and premises.is_complete
    )


def _position_after(steps: list[Any], names: list[Any], feature: str) -> int:
    """Follow a named column through the transformers."""
    for step in steps:
        if hasattr(step, "get_feature_names_out"):
            names = list(step.get_feature_names_out(names))
    # A ColumnTransformer writes "step__" before each name.
    names = [name if name == feature else str(name).rpartition("__")[2] for name in names]
    if feature not in names:
        raise ValueError(
            f"feature={feature!r} is none of the model's columns {names}. Give its position."
        )
    return names.index(feature)


def _unwrap(estimator: Any) -> tuple[list[Any], Any]:
    """Return the transformers in front of the final regressor, and that regressor."""
    check_is_fitted(estimator)
    found = unwrap(estimator, None, "predict_interval")
    estimator = found.model
    if found.target_wrappers or not isinstance(estimator, Regressor):
        raise TypeError(
            "The display needs a regressor of sklearn_chebext, or a Pipeline or refitted search "
            "that ends in one, with no transform of y."
        )
    if isinstance(estimator, ChebyshevForecaster) and estimator.n_features_in_ > 1:
        raise ValueError(
            "The display draws a forecaster of one series, with no id_column and no regressors. "
            "Fit one series, or plot the result of forecast(as_frame=True)."
        )
    if isinstance(estimator, PolynomialMixin):
        estimator = estimator._with(out_of_reach="ignore")
    return found.x_transformers, estimator


def _transform(steps: list[Any], X: Any) -> Any:
    for step in steps:  # which refuses a row that is clipped
        X = transform(step, X)
    return X


def _samples(X: Any, y: Any, feature: int | str, target: int) -> tuple[Any, Column, Array]:
    """Return X as a table, its column and the target, at the rows that have both of those."""
    X = as_array(X, "X")
    column = read_named_column(X, feature)
    values = read_with_gaps(y, len(column.values))
    if not 0 <= target < len(values):
        raise ValueError(f"target={target} is none of the {len(values)} targets of y.")
    rows = np.flatnonzero(is_present(column) & ~np.isnan(values[target]))
    table = column.cells()[:, None] if is_lone_column(X) else X
    return take_rows(table, rows), column.take(rows), values[target, rows]


def _with_column(table: Any, feature: Any, values: Array) -> Any:
    """Return the table with other values in one column."""
    read_named_column(table, feature)  # refuses a column that is not there
    if library_of(table):
        frame = nw.from_native(table)
        name = feature if isinstance(feature, str) else frame.columns[feature]
        data = values.tolist() if values.dtype == object else values
        series = nw.new_series(name, data, backend=frame.implementation)
        return frame.with_columns(series).to_native()
    columns = list(table.T)
    columns[feature] = values
    return stack_exactly(columns).T if table.dtype == object else np.column_stack(columns)
