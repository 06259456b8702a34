"""Turn the arguments of ``fit`` and ``predict`` into clean arrays on [-1, 1]."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core import EPS, Array
from .axis import Axis, given_axes, span_of, to_unit
from .blocks import Block
from .columns import (
    NUMBER,
    Column,
    absent_rows,
    as_array,
    is_finite,
    is_lone_column,
    read_column,
    read_columns,
    with_readable_names,
)
from .error_bars import positive_bars, read_bars
from .precision import point_rounding, unit_rounding, warn_if_misread


@dataclass(frozen=True)
class Points:
    """The rows to predict, and their places x on some axes."""

    axes: list[Axis]
    columns: list[Column]
    x: Array

    def rounding(self) -> Array:
        """Return how far the type that each coordinate came in may have moved it."""
        return np.array(list(map(point_rounding, self.axes, self.columns, self.x)))


def read_features(estimator: Any, X: Any, *, reset: bool) -> list[Column]:
    """Read X, and record or check its width and its column names."""
    if not reset:
        check_is_fitted(estimator)
    table = as_array(X, "X")
    if is_lone_column(table):  # it has no name to go by
        if not reset and estimator.n_features_in_ != 1:
            raise ValueError(f"X has 1 feature, but {estimator.n_features_in_} were fitted.")
        if reset:
            estimator.n_features_in_ = 1
            vars(estimator).pop("feature_names_in_", None)
        return read_columns(table)
    is_table = len(table.shape) == 2 and 0 not in table.shape
    if is_table and reset and type(table) is np.ndarray:  # spares the search for column names
        estimator.n_features_in_ = table.shape[1]
        vars(estimator).pop("feature_names_in_", None)
    elif is_table:
        validate_data(estimator, with_readable_names(table), reset=reset, skip_check_array=True)
    return read_columns(table)


def require_one_column(estimator: Any, n_columns: int, what: str = "") -> None:
    if n_columns != 1:
        raise ValueError(
            f"{type(estimator).__name__}{what} needs exactly one column, but X has "
            f"{n_columns} features. Fit on one of them, as in X[:, [0]]."
        )


def read_targets(y: Any, n_rows: int, omit: bool | None) -> tuple[Array, Array | None, Array]:
    """Return y as (n_targets, n_rows), its absent cells, and each target's precision."""
    y = as_array(y, "y")
    if len(y.shape) not in (1, 2) or y.shape[0] != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: y must have shape ({n_rows},) or "
            f"({n_rows}, n_targets), not {y.shape}."
        )
    if type(y) is np.ndarray and y.dtype == float and y.size:
        values = y.reshape(n_rows, -1).T
        if is_finite(y):
            return values, None, np.full(len(values), EPS)
        if omit and not np.isinf(y).any():
            return np.nan_to_num(values), np.isnan(values), np.full(len(values), EPS)
    columns = [read_column(y, "y")] if len(y.shape) == 1 else read_columns(y, "y")
    for column in columns:
        if column.kind != NUMBER:
            raise ValueError(f"y holds {column.kind}. Convert it to numbers in a unit you choose.")
    absent = None
    if absent_rows(columns, "y", omit) is not None:
        gaps = (absent_rows([column], "y", omit) for column in columns)
        absent = np.array([np.zeros(n_rows, bool) if rows is None else rows for rows in gaps])
    values = np.array([column.values for column in columns], float)
    return values, absent, np.array([max(column.precision, EPS) for column in columns])


def read_weights(sample_weight: Any, n_rows: int, omit: bool | None) -> Array | None:
    """Return the weights, with 0 for the absent ones."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    data = as_array(sample_weight, "sample_weight")
    if data.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), not {data.shape}.")
    column = read_column(data, "sample_weight")
    absent_rows([column], "sample_weight", omit)
    weight = column.values.astype(float, copy=False)
    if column.kind != NUMBER:
        raise ValueError(f"sample_weight holds {column.kind}. Give it as numbers.")
    if weight.min() < 0:
        row = int(np.argmax(weight < 0))
        raise ValueError(
            f"Negative values in sample_weight, first {weight[row]} in row {row}. "
            "Weights are frequencies: give 0 to leave a row out."
        )
    return weight


def read_supervised(
    estimator: Any, X: Any, y: Any, *, reset: bool
) -> tuple[list[Column], Array, Array | None, Array]:
    """Read X's columns and y as ``read_targets`` does; with ``reset``, note if y is 1-D."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    columns, y = read_features(estimator, X, reset=reset), as_array(y, "y")
    if reset:
        estimator._y_is_1d = len(y.shape) == 1
    return columns, *read_targets(y, len(columns[0].values), estimator._omits_missing_y())


def read_training(
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    y_error: Any = None,
    *,
    reset: bool = True,
) -> list[Block]:
    """Read the arguments of ``fit``. Without ``reset``, a target may have no usable row."""
    omit = estimator._omits_missing()
    columns, values, absent, precision = read_supervised(estimator, X, y, reset=reset)
    n_targets, n_rows = values.shape
    weight = read_weights(sample_weight, n_rows, omit)
    unusable = unusable_rows(columns, weight, omit, allow_none=not reset)
    whole = Block(np.arange(n_targets), n_rows, slice(None), columns, values, precision, weight)
    if unusable is not None:
        whole = whole.take(np.flatnonzero(~unusable))
    blocks = [whole]
    if absent is not None:
        if reset:
            require_some_rows(absent[:, whole.rows])
        blocks = whole.without(absent[:, whole.rows])
    if y_error is not None:
        blocks = _with_bars(blocks, y_error, values.shape)
    for column in blocks[0].columns:
        warn_if_misread(column)
    return blocks


def _with_bars(blocks: list[Block], y_error: Any, shape: tuple[int, int]) -> list[Block]:
    unused = np.ones(shape, bool)
    for block in blocks:
        unused[np.ix_(block.targets, np.arange(block.n_rows)[block.rows])] = False
    bars = read_bars(y_error, *shape, unused)
    if len(bars) > 1:  # each target has weights of its own
        blocks = [own.select(one) for own in blocks for one in np.arange(len(own.y))[:, None]]
    return [
        replace(own, bars=positive_bars(bars[own.targets[0] % len(bars), own.rows], own.y))
        for own in blocks
    ]


def require_some_rows(absent: Array) -> None:
    if (is_empty := absent.all(axis=1)).any():
        raise ValueError(
            f"Target {is_empty.argmax()} of y is missing in every usable row. Drop it."
        )


def unusable_rows(
    columns: list[Column], weight: Array | None, omit: bool | None, *, allow_none: bool = False
) -> Array | None:
    """Mark the rows that have no x or no weight."""
    unusable = absent_rows(columns, "X", omit)
    if weight is not None and not weight.all():
        if not weight.any() and not allow_none:
            raise ValueError("sample_weight is zero in every row. Give some row a positive weight.")
        unusable = weight == 0 if unusable is None else unusable | (weight == 0)
    if unusable is not None and unusable.all() and not allow_none:
        raise ValueError("X has no row left that can be fitted: all are missing or unweighted.")
    return unusable


def place(columns: list[Column], domain: Any) -> tuple[list[Axis], Array, float]:
    """Choose the axes. Return them, the points on [-1, 1], and how rounded those are."""
    axes = [span_of(c) for c in columns] if domain is None else given_axes(domain, columns)
    return axes, *place_on(axes, columns, domain)


def place_on(axes: list[Axis], columns: list[Column], domain: Any) -> tuple[Array, float]:
    """Map training points to known axes, which must hold them."""
    x = map_points(axes, columns)
    rounding = [unit_rounding(axis, column) for axis, column in zip(axes, columns, strict=True)]
    if domain is not None:
        for index, points in enumerate(x):
            overshoot = max(-points.min(), points.max(), 1) - 1
            if overshoot > rounding[index]:
                raise ValueError(
                    f"Column {index} of X, in usable row {np.abs(points).argmax()}, is outside "
                    f"domain={domain!r}. "
                    "Widen domain, or leave it None to span the data."
                )
            rounding[index] += overshoot
        np.clip(x, -1, 1, out=x)
    return x, max(rounding)


def map_points(axes: list[Axis], columns: list[Column], absent: Array | None = None) -> Array:
    """Return the points on the axes' scale, shape (n_columns, n_rows); absent rows get 0."""
    mapped = [to_unit(axis, column) for axis, column in zip(axes, columns, strict=True)]
    x = mapped[0][None] if len(mapped) == 1 else np.array(mapped)
    if absent is not None:
        x[:, absent] = 0
    return x


def check_confidence(confidence: Any) -> None:
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise ValueError(f"confidence={confidence!r} must lie between 0 and 1, as 0.9 does.")
