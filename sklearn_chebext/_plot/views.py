"""The numbers behind the plots."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._assumptions import PowerLawDecay, as_list
from .._base.enclosures import EnclosureMixin
from .._base.estimator import Regressor
from .._base.extrapolator import BaseExtrapolator
from .._base.polynomial import PolynomialMixin
from .._compat.format_1 import upgrade_view
from .._extrapolator import ChebyshevExtrapolator
from .._forecaster import ChebyshevForecaster
from .._grouped_extrapolator import GroupedExtrapolator
from .._input.columns import (
    AWARE,
    DURATION,
    NUMBER,
    Column,
    absent_rows,
    as_array,
    column_names,
    is_lone_column,
    library_of,
    read_column,
    read_named_column,
    take_rows,
)
from .._input.new_points import at_shares, cells
from .._input.record import names_of
from .._input.training import read_targets
from .._input.zones import plain_zone, zone_of
from .._polynomial.pilot import highest_degree
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms
from .._utils.messages import ExtrapolationWarning, silenced
from .._wrappers.features import transform
from .._wrappers.unwrapping import Unwrapped, unwrap
from .certified import certified_band
from .grid import (
    default_margins,
    drawable,
    find_crossing,
    margin_to_show,
    places_on,
    read_margins,
    shares_of_grid,
)
from .groups import choose_curve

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
    extend: float | tuple[float, float] | None,
    confidence: float,
    at: Mapping[int | str, Any] | None,
    with_enclosure: bool,
    level: float | None,
    direction: str | None,
) -> FitView:
    """Evaluate the model along one column. See ``ExtrapolationDisplay.from_estimator``."""
    steps, model = _unwrap(estimator)
    chosen = None
    if isinstance(model, GroupedExtrapolator):
        chosen = choose_curve(model, _transform(steps, X), y, target, at)
        X = chosen.X
        y = chosen.y
        steps, model = ([], chosen.model) if chosen.is_pooled else _unwrap(chosen.model)
        feature = target = 0
        at = None
    X, column, values, rows = _samples(X, y, feature, target)
    if with_enclosure and not isinstance(model, EnclosureMixin):
        raise ValueError(f"{type(model).__name__} has no enclosure. Leave enclosure=False.")
    if level is None and direction is not None:
        raise ValueError(f"direction={direction!r} says how a level is crossed. Give level too.")
    if level is not None and steps:
        raise ValueError(
            "level needs a model that was fitted on X itself, and not on a transform of it."
        )

    # Choose how far to go past each edge. A level is looked for on the right only.
    if extend is None:
        left, right = default_margins(model, column, _transform(steps, take_rows(X, rows)))
        if chosen and chosen.is_pooled and level is None:
            right = max(right, chosen.margin)
    else:
        left, right = read_margins(extend)
    horizon = None
    if level is not None:
        left = 0.0
        question = {"level": level, "direction": direction, "confidence": confidence}
        found = find_crossing(model, column, None if extend is None else right, target, **question)
        if extend is None and (needed := margin_to_show(found, column)) > right:
            if isinstance(model, ChebyshevForecaster):
                horizon = drawable(at_shares(column, np.array([1 + right])))[0]
            right = needed

    is_certified = hasattr(model, "certified_") and bool(np.ravel(model.certified_)[target])
    grid, coarse_grid = _grids(model, column, left, right)
    middle_row = rows[np.argsort(column.values)[len(rows) // 2]]

    def along(points: Column) -> Any:
        """Return the model's input at these points, with the other columns held fixed."""
        n_points = len(points.values)
        table = _with_column(take_rows(X, np.full(n_points, middle_row)), feature, points)
        for other, value in (at or {}).items():
            read_named_column(X, other)  # refuses a column that is not there
            fixed = read_column(as_array([value] * n_points, "at"), "at")
            table = _with_column(table, other, fixed)
        for step in steps:  # which refuses a row that is clipped
            table = transform(step, table)
        return table

    def of_target(table: Array) -> Array:
        return table.reshape(len(table), -1)[:, target]

    # The plot goes past the data on purpose, so warnings about that are silenced.
    X_grid = along(grid)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        if is_certified:
            proved = Unwrapped(model, X_grid, steps).allowing_for_rounding()
            prediction, low, high, bound, ends = certified_band(
                proved, target, X_grid, along(coarse_grid), confidence, with_enclosure
            )
        else:
            prediction = of_target(model.predict(X_grid))
            low, high = map(of_target, model.predict_interval(X_grid, confidence=confidence))
            has_bound = hasattr(model, "predict_bound")
            bound = of_target(model.predict_bound(X_grid)) if has_bound else None
            ends = map(of_target, model.predict_enclosure(X_grid)) if with_enclosure else None
        if X.shape[1] > 1:  # take the other columns' effect out of the samples
            fitted = model.predict(_transform(steps, take_rows(X, rows)))
            values = values - of_target(fitted) + of_target(model.predict(along(column)))

    is_in_reach = np.ones(len(prediction), bool)
    if isinstance(model, BaseExtrapolator):
        (is_far,) = model._evaluate(X_grid, lambda part, at: [part.predictor.is_out_of_reach(at)])
        is_in_reach = ~of_target(is_far)
    # Only a model that predicts by its polynomial everywhere has a reach.
    has_reach = isinstance(model, PolynomialMixin) and not any(
        part.predictor.predicts_centre for part in model._parts
    )
    unnamed = f"x{feature}" if X.shape[1] > 1 else "x"
    x_label = feature if isinstance(feature, str) else _label(X, feature, unnamed)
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
        has_reach=has_reach,
        enclosure=(drawable(grid), *ends) if with_enclosure else None,
        certified=is_certified,
        x_label=x_label + (" (seconds)" if column.kind == DURATION else ""),
        y_label=_label(y, target, "y") + (" (other columns held fixed)" if X.shape[1] > 1 else ""),
        zone=zone_of(plain_zone(column.zone)) if column.kind == AWARE else None,
        crossing=None if level is None else (level, places_on(found, grid)),
        horizon=horizon,
        shows_left=extend is not None,
        others=chosen.others if chosen else (),
        title=chosen.name if chosen else "",
    )


def _grids(model: Any, column: Column, left: float, right: float) -> tuple[Column, Column]:
    """Return the points at which to draw the fit, and the fewer ones for a solver."""
    fine = at_shares(column, shares_of_grid(left, right, _GRID_POINTS, 2 * _GRID_POINTS))
    coarse = at_shares(column, shares_of_grid(left, right, _COARSE_POINTS, _COARSE_POINTS // 2))
    assumed = as_list(getattr(model, "assume", None))
    if any(isinstance(each, PowerLawDecay) for each in assumed):
        fine = fine.take(fine.values > 0)
        coarse = coarse.take(coarse.values > 0)
    return fine, coarse


def _label(data: Any, position: int, default: str) -> str:
    names = names_of(data)
    return names[position] if names else default


def coefficient_view(
    estimator: Any, X: Any, y: Any, feature: int | str, target: int
) -> CoefficientView:
    """Refit at a generous degree, to show the coefficients against the model's envelope."""
    steps, model = _unwrap(estimator)
    if isinstance(model, GroupedExtrapolator):
        raise ValueError("Coefficients belong to one curve. Plot one of estimators_.")
    X, _, values, rows = _samples(X, y, feature, target)
    names = column_names(X)
    X = as_array(_transform(steps, take_rows(X, rows)), "X")
    index = _position_after(steps, names, feature) if isinstance(feature, str) else feature

    # Other models have no rho and Q, so a default polynomial fit supplies them.
    if not isinstance(model, PolynomialMixin):
        model = ChebyshevExtrapolator(nan_policy="omit").fit(X, values)
        target = 0
    degree = np.ravel(model.degree_)[target]
    rho = np.ravel(model.rho_)[target]
    Q = np.ravel(model.Q_)[target]
    # Under a decay or a shape, rho and Q are estimates even if the model is certified.
    premises = model._by_target(lambda part, _: part.predictor.model.premises)[target]
    certified = np.ravel(model.certified_)[target] and premises.is_complete

    stable = min(highest_degree(Terms(X.shape[1]), len(rows)), len(rows) // (2 * X.shape[1]))
    options = {"domain": model.domain, "noise": "gaussian", "nan_policy": "omit"}
    with silenced():  # the model's own fit has said all that
        generous = ChebyshevExtrapolator(int(max(degree, stable, 1)), **options).fit(X, values)
    sizes = np.abs(generous.coef_[1:].reshape(X.shape[1], -1)[index])

    # The noise floor is a coefficient's standard error, and at least y's rounding.
    residuals = values - generous.predict(X)
    variance = np.nansum(residuals**2) / max(len(rows) - len(generous.coef_), 1)
    noise_floor = max(np.sqrt(2 * variance / len(rows)), EPS * np.abs(values).max() / 8)
    return CoefficientView(
        sizes=sizes,
        envelope=2 * np.exp(np.log(Q) - np.log(rho) * np.arange(1, len(sizes) + 1)),
        noise_floor=float(noise_floor),
        degree=int(degree),
        rho=float(rho),
        certified=bool(certified),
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
    if isinstance(estimator, ChebyshevForecaster) and estimator.ids_ is not None:
        raise ValueError(
            "A forecaster with an id_column holds many series. Fit and plot one of them."
        )
    if isinstance(estimator, ChebyshevForecaster) and estimator._timelines[0].known is not None:
        raise ValueError(
            "A forecaster with regressors needs their future values, which the display does not "
            "have. Plot the result of forecast(X=...) instead."
        )
    if isinstance(estimator, PolynomialMixin):
        estimator = estimator._with(out_of_reach="ignore")
    return found.x_transformers, estimator


def _transform(steps: list[Any], X: Any) -> Any:
    for step in steps:
        X = step.transform(X)
    return X


def _samples(X: Any, y: Any, feature: int | str, target: int) -> tuple[Any, Column, Array, Array]:
    """Return X, and the column, the target and the indices of the rows that have both."""
    X = as_array(X, "X")
    if is_lone_column(X):
        lone = read_column(X, "X")
        absent = absent_rows([lone], "X", True)
        X = np.ma.array(cells(lone), mask=False if absent is None else absent)[:, None]
    column = read_named_column(X, feature)
    values, absent, _ = read_targets(y, X.shape[0], True)
    if not 0 <= target < len(values):
        raise ValueError(f"target={target} is none of the {len(values)} targets of y.")
    present = np.ones(X.shape[0], bool) if absent is None else ~absent[target]
    no_x = absent_rows([column], "X", True)
    if no_x is not None:
        present &= ~no_x
    rows = np.flatnonzero(present)
    return X, column.take(rows), values[target, rows], rows


def _with_column(table: Any, feature: int | str, points: Column) -> Any:
    """Return the table with the points in place of one column."""
    values = cells(points)
    library = library_of(table)
    if library:
        name = feature if isinstance(feature, str) else column_names(table)[feature]
        data = values.tolist() if points.kind == AWARE else values
        if library != "pandas":
            series = nw.new_series(name, data, backend=nw.get_native_namespace(table))
            return nw.from_native(table).with_columns(series).to_native()
        table = table.reset_index(drop=True)
        table[name] = data
        return table
    if table.shape[1] == 1:
        return values[:, None]
    table = table.astype(float if points.kind == NUMBER and table.dtype.kind != "O" else object)
    table[:, feature] = list(values)
    return table
