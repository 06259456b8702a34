"""Send X through a pipeline's transformers, and notice one that hides how far away a row is.

A transformer that clips or bins puts a row from past the edge onto the edge. The last step would
then give the edge's narrow range for it.
"""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import check_array

from .._utils.arrays import Array
from .._utils.messages import silenced, warn_at_rows
from .maps import single_steps

NUDGE = 1e-6
"""A relative change of X that is small, but that float32 still resolves."""


def transform(transformer: Any, X: Any) -> Any:
    """Return the transformed X. Raise if a row is clipped, and warn if it seems to be."""
    for step in single_steps(transformer):
        if hasattr(step, "fit_resample"):  # a sampler of imbalanced-learn acts only in fit
            continue
        # A step with copy=False would overwrite the rows before they are checked.
        transformed = step.transform(deepcopy(X))
        for branch, columns in _branches(step, X):
            transform(branch, columns)
        _refuse_clipped_rows(step, X)
        _warn_of_flat_rows(step, X, transformed)
        X = transformed
    return X


def _branches(step: Any, X: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the transformers inside a step, each with its input."""
    if isinstance(step, Pipeline):  # a subclass, which is run whole
        yield Pipeline(step.steps), X
    elif isinstance(step, FeatureUnion):
        for _, branch in step.transformer_list:
            yield branch, X
    elif isinstance(step, ColumnTransformer):
        for name, branch, columns in step.transformers_:
            outputs = step.output_indices_[name]
            if outputs.stop > outputs.start:
                yield branch, _select(X, columns, getattr(step, "feature_names_in_", None))


def _select(X: Any, columns: Any, names: Array | None) -> Any:
    """Take columns as ColumnTransformer does. ``names`` are those that it saw in fit."""
    is_pandas = hasattr(X, "iloc")  # narwhals refuses repeated names, even of unused columns
    table = X if is_pandas else nw.from_native(X, eager_only=True, pass_through=True)
    if not (is_pandas or isinstance(table, nw.DataFrame)):
        array = X.tocsr() if sparse.issparse(X) else X
        return (array if hasattr(array, "shape") else np.array(array, dtype=object))[:, columns]

    if isinstance(columns, slice):
        is_by_name = isinstance(columns.start, str) or isinstance(columns.stop, str)
    else:
        is_by_name = isinstance(np.ravel(columns)[0], str)
    if names is None:
        columns = np.arange(table.shape[1])[columns]
    elif not is_by_name:
        columns = names[columns]
    elif isinstance(columns, slice):  # a slice of names includes its last
        order = list(names)
        first = 0 if columns.start is None else order.index(columns.start)
        last = len(order) if columns.stop is None else order.index(columns.stop)
        columns = names[first : last + 1]
    columns = np.asarray(columns).tolist()
    if is_pandas:
        return X.iloc[:, columns] if names is None else X.loc[:, columns]
    return table[:, columns].to_native()


def _clipping_limits(step: Any) -> Any:
    """Return the low and the high end for each column, past which a step clips, or None."""
    if isinstance(step, preprocessing.MinMaxScaler) and step.clip:
        return step.data_min_, step.data_max_
    if isinstance(step, preprocessing.MaxAbsScaler) and getattr(step, "clip", False):
        return -step.max_abs_, step.max_abs_
    if isinstance(step, preprocessing.QuantileTransformer):
        return step.quantiles_[0], step.quantiles_[-1]
    if isinstance(step, preprocessing.KBinsDiscretizer):
        return np.transpose([edges[[0, -1]] for edges in step.bin_edges_])
    if isinstance(step, preprocessing.SplineTransformer) and step.extrapolation == "constant":
        return np.transpose([spline.t[[spline.k, -spline.k - 1]] for spline in step.bsplines_])
    return None


def _clipped_rows(step: Any, X: Any) -> Array:
    """Index the rows that a step is known to move onto the edge of its training data."""
    if hasattr(step, "_clipped_rows"):  # ChebyshevFeatures, which may hold dates
        return step._clipped_rows(X)
    limits = _clipping_limits(step)
    if limits is None:
        return np.empty(0, int)
    values = _dense(check_array(X, accept_sparse=True, dtype=float, ensure_all_finite=False))
    return np.flatnonzero(((values < limits[0]) | (values > limits[1])).any(axis=1))


def _refuse_clipped_rows(step: Any, X: Any) -> None:
    rows = _clipped_rows(step, X)
    if len(rows):
        raise ValueError(
            f"{type(step).__name__} clips {len(rows)} of {np.shape(X)[0]} rows, first row "
            f"{rows[0]}, to the edge of the training data, so their range would be the edge's and "
            "too narrow. Use a step that does not clip, such as StandardScaler, or none."
        )


def _warn_of_flat_rows(step: Any, X: Any, transformed: Any) -> None:
    """Warn where a user's own transformer gives the same for a slightly larger and smaller row."""
    is_function = isinstance(step, preprocessing.FunctionTransformer) and step.func is not None
    is_ours = hasattr(step, "_clipped_rows")
    if is_ours or (type(step).__module__.startswith("sklearn.") and not is_function):
        return
    values = _dense(X)
    if values.dtype.kind not in "iuf":  # dates and text cannot be nudged
        return
    rows = values if isinstance(X, list | tuple) else X
    is_flat = (values != 0).any(axis=1)  # a row of zeros is not moved
    for factor in (1 - NUDGE, 1 + NUDGE):
        try:
            with silenced():
                nudged = step.transform(rows * factor)
        except (KeyError, IndexError, TypeError, ValueError):  # it takes only codes or counts
            return
        is_flat &= (_dense(nudged) == _dense(transformed)).all(axis=1)
    warn_at_rows(
        is_flat,
        f"the output of {type(step).__name__} does not change with X. If it clips or bins, the "
        "range is that of the point it maps to, and may be far too narrow.",
    )


def _dense(X: Any) -> Array:
    """Return shape (n_samples, n_columns)."""
    values = X.toarray() if sparse.issparse(X) else np.asarray(X)
    return values.reshape(len(values), -1)
