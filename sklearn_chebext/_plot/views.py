"""The numbers behind the plots."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._assumptions import BandLimited, DampedModes, PowerLawDecay, as_list
from .._base.enclosures import BaseCertified
from .._base.estimator import Regressor
from .._base.polynomial import BaseChebyshev
from .._extrapolator import ChebyshevExtrapolator
from .._forecaster import ChebyshevForecaster
from .._polynomial.degree import highest_degree
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms
from .._utils.messages import ExtrapolationWarning
from .._validation.columns import (
    AWARE,
    DURATION,
    NUMBER,
    TICKS,
    Column,
    absent_rows,
    as_array,
    column_names,
    is_lone_column,
    library_of,
    read_column,
    read_columns,
    read_named_column,
    take_rows,
)
from .._validation.training import read_targets
from .._validation.zones import aware_times, plain_zone, zone_of

_GRID_POINTS, _COARSE_POINTS = 1001, 121


@dataclass(frozen=True)
class FitView:
    """A fit along one column. ``bound`` is None for a model that has none.

    ``enclosure`` is a coarser grid, with the low and the high ends on it. ``crossing`` is
    a level, with where the curve reaches it: the best guess, and the low and the high end.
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
    enclosure: tuple[Array, Array, Array] | None
    certified: bool
    x_label: str
    y_label: str
    zone: Any
    crossing: tuple[float, Array] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Fill in what a display of the first saved format lacks."""
        bound = state["bound"]
        is_in_reach = np.ones(len(state["grid"]), bool) if bound is None else np.isfinite(bound)
        missing = {"is_in_reach": is_in_reach, "has_reach": bound is not None, "enclosure": None}
        vars(self).update(missing | state)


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
    extend: float | None,
    confidence: float,
    at: Mapping[int | str, Any] | None = None,
    with_enclosure: bool = False,
    level: float | None = None,
) -> FitView:
    steps, model = _unwrap(estimator)
    X, column, values, rows = _samples(X, y, feature, target)
    if extend is None:
        extend = _default_extension(model, _transform(steps, take_rows(X, rows)))
    if with_enclosure and not isinstance(model, BaseCertified):
        raise ValueError(f"{type(model).__name__} has no enclosure. Leave enclosure=False.")
    is_certified = bool(np.ravel(getattr(model, "certified_", [False] * (target + 1)))[target])
    grid, coarse = _grid(column, extend, _GRID_POINTS), _grid(column, extend, _COARSE_POINTS)
    assumed = as_list(getattr(model, "assume", None))
    if any(isinstance(each, PowerLawDecay) for each in assumed):
        grid, coarse = (points.take(points.values > 0) for points in (grid, coarse))
    # The bound of these needs an enclosure at each point.
    has_ellipse = all(isinstance(each, BandLimited | DampedModes) for each in assumed)
    if is_certified and not (isinstance(model, BaseChebyshev) and has_ellipse):
        grid = coarse
    typical = rows[np.argsort(column.values)[len(rows) // 2]]

    def along(points: Column) -> Any:
        table = _vary(take_rows(X, np.full(len(points.values), typical)), feature, points)
        for other, value in (at or {}).items():
            read_named_column(X, other)  # refuses a column that is not there
            table = _vary(
                table, other, read_column(as_array([value] * len(points.values), "at"), "at")
            )
        return _transform(steps, table)

    def of_target(table: Array) -> Array:
        return table.reshape(len(table), -1)[:, target]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        X_grid = along(grid)
        low, high = model.predict_interval(X_grid, confidence=confidence)
        prediction = of_target(model.predict(X_grid))
        if X.shape[1] > 1:  # take the other columns' effect out of the samples
            fitted = model.predict(_transform(steps, take_rows(X, rows)))
            values = values - of_target(fitted) + of_target(model.predict(along(column)))
        bound = of_target(model.predict_bound(X_grid)) if hasattr(model, "predict_bound") else None
    enclosure, is_far = None, np.zeros(len(prediction), bool)
    if isinstance(model, BaseChebyshev):
        is_far = of_target(
            model._evaluate(X_grid, lambda fit, points: [fit.is_out_of_reach(points)])[0]
        )
    if with_enclosure:
        lower, upper = model.predict_enclosure(along(coarse))
        enclosure = _drawable(coarse), of_target(lower), of_target(upper)
    names = column_names(X) or [f"x{k}" for k in range(X.shape[1])] * (X.shape[1] > 1) or ["x"]
    y_names = column_names(as_array(y, "y")) or [getattr(y, "name", None)] * (target + 1)
    x_label = str(feature if isinstance(feature, str) else names[feature])
    return FitView(
        x=_drawable(column),
        y=values,
        grid=_drawable(grid),
        prediction=prediction,
        low=of_target(low),
        high=of_target(high),
        confidence=confidence,
        bound=bound,
        is_in_reach=~is_far,
        has_reach=isinstance(model, BaseChebyshev),
        enclosure=enclosure,
        certified=is_certified,
        x_label=x_label + " (seconds)" * (column.kind == DURATION),
        y_label=str(y_names[target] or "y") + " (other columns held fixed)" * (X.shape[1] > 1),
        zone=zone_of(plain_zone(column.zone)) if column.kind == AWARE else None,
        crossing=None
        if level is None
        else (level, _crossing(steps, model, grid, target, level, confidence)),
    )


def _crossing(
    steps: list[Any], model: Any, grid: Column, target: int, level: float, confidence: float
) -> Array:
    """Return the crossing within the plot. An end that is past it is drawn at its border."""
    if steps or not hasattr(model, "crossing"):
        raise ValueError(
            "level needs AutoExtrapolator, a Chebyshev extrapolator or the forecaster, fitted "
            "on X itself and not on a transform of it."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        found = model.crossing(level, until=_cells(grid)[-1], confidence=confidence)
    places = np.full(3, _drawable(grid)[-1])
    for k, place in enumerate(np.ravel(each)[[target]] for each in found):
        if np.all(place == place) and not (place.dtype.kind == "f" and np.isinf(place[0])):
            places[k] = _drawable(read_column(place, "crossing"))[0]
    return places


def coefficient_view(
    estimator: Any, X: Any, y: Any, feature: int | str, target: int
) -> CoefficientView:
    steps, model = _unwrap(estimator)
    X, _, values, rows = _samples(X, y, feature, target)
    names, X = column_names(X), as_array(_transform(steps, take_rows(X, rows)), "X")
    index = _position_after(steps, names, feature) if isinstance(feature, str) else feature
    if not isinstance(model, BaseChebyshev):
        model, target = ChebyshevExtrapolator(nan_policy="omit").fit(X, values), 0
    degree, rho, Q, certified = (
        np.ravel(value)[target] for value in (model.degree_, model.rho_, model.Q_, model.certified_)
    )
    stable = min(highest_degree(Terms(X.shape[1]), len(rows)), len(rows) // (2 * X.shape[1]))
    options = {"domain": model.domain, "noise": "gaussian", "nan_policy": "omit"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the model's own fit has said all that
        generous = ChebyshevExtrapolator(int(max(degree, stable, 1)), **options).fit(X, values)
    sizes = np.abs(generous.coef_[1:].reshape(X.shape[1], -1)[index])
    residuals = values - generous.predict(X)
    variance = np.nansum(residuals**2) / max(len(rows) - len(generous.coef_), 1)
    return CoefficientView(
        sizes=sizes,
        envelope=2 * np.exp(np.log(Q) - np.log(rho) * np.arange(1, len(sizes) + 1)),
        noise_floor=float(max(np.sqrt(2 * variance / len(rows)), EPS * np.abs(values).max() / 8)),
        degree=int(degree),
        rho=float(rho),
        certified=bool(certified),
    )


def _position_after(steps: list[Any], names: list[Any], feature: str) -> int:
    """Follow a named column through the transformers."""
    for step in steps:
        if hasattr(step, "get_feature_names_out"):
            names = list(step.get_feature_names_out(names))
    names = [name if name == feature else str(name).rpartition("__")[2] for name in names]
    if feature not in names:
        raise ValueError(
            f"feature={feature!r} is none of the model's columns {names}. Give its position."
        )
    return names.index(feature)


def _unwrap(estimator: Any) -> tuple[list[Any], Any]:
    """Return the transformers in front of the final regressor, and that regressor."""
    check_is_fitted(estimator)
    steps = []
    while not isinstance(estimator, Regressor):
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            steps += [step for _, step in estimator.steps[:-1] if step not in (None, "passthrough")]
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                f"{type(estimator).__name__} is not a regressor of sklearn_chebext. Pass one, or "
                "a Pipeline or refitted search that ends in one."
            )
    if getattr(estimator, "ids_", None) is not None:
        raise ValueError(
            "A forecaster with an id_column holds many series. Fit and plot one of them."
        )
    if isinstance(estimator, BaseChebyshev):
        estimator = copy.copy(estimator).set_params(out_of_reach="ignore")
    return steps, estimator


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
        X = np.ma.array(_cells(lone), mask=False if absent is None else absent)[:, None]
    column = read_named_column(X, feature)
    values, absent, _ = read_targets(y, X.shape[0], True)
    if not 0 <= target < len(values):
        raise ValueError(f"target={target} is none of the {len(values)} targets of y.")
    present = np.ones(X.shape[0], bool) if absent is None else ~absent[target]
    if (no_x := absent_rows([column], "X", True)) is not None:
        present &= ~no_x
    rows = np.flatnonzero(present)
    return X, column.take(rows), values[target, rows], rows


def _default_extension(model: Any, X: Any) -> float:
    if not isinstance(model, ChebyshevForecaster):
        return 0.2
    return model._horizon / max(np.ptp(model._timelines[0].grid.positions(read_columns(X)[0])), 1)


def _grid(column: Column, extend: float, count: int) -> Column:
    """Return even points across the column, and as many again past each end."""
    if not extend > 0:
        raise ValueError(f"extend={extend!r} must be a positive share of the samples' span.")
    past = np.linspace(0, extend, count // 4)[1:]
    shares = np.concatenate([-past[::-1], np.linspace(0, 1, count), 1 + past])
    if column.tick > TICKS["us"]:  # a finer unit, so that points can fall between the samples
        column = column._replace(values=column.values * (column.tick // TICKS["us"]), unit="us")
    low, high = column.values.min().item(), column.values.max().item()
    offsets = shares * (high - low or 1)
    if column.kind == NUMBER and max(-low, high) < 2**53:
        return Column(low + offsets)
    return column._replace(values=low + offsets.round().astype(column.values.dtype))


def _cells(column: Column) -> Array:
    values = column.as_numpy()
    return aware_times(values, plain_zone(column.zone)) if column.kind == AWARE else values


def _vary(table: Any, feature: int | str, points: Column) -> Any:
    """Return the table with the points in place of one column."""
    values = _cells(points)
    if library := library_of(table):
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


def _drawable(column: Column) -> Array:
    if column.kind == DURATION:
        return column.values * (column.tick / TICKS["s"])
    return column.as_numpy()
