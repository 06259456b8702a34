"""Send X through a pipeline's transformers, and notice one that hides how far away a row is.

A transformer that clips or bins puts a row from past the edge onto the edge. The last step would
then give the edge's narrow range for it.
"""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import check_array

from .._utils.arrays import Array
from .._utils.messages import silenced, warn_at_rows
from .certificate import used_branches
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
        if len(rows := _clipped_rows(step, X)):
            raise ValueError(
                f"{type(step).__name__} clips {len(rows)} of {np.shape(X)[0]} rows, first row "
                f"{rows[0]}, to the edge of the training data, so their range would be the edge's "
                "and too narrow. Use a step that does not clip, such as StandardScaler, or none."
            )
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
        for name, branch, columns in used_branches(step):
            # One name or position, outside a list, gives a 1-D column.
            positions = step._transformer_to_input_indices[name]
            yield branch, _select(step, X, positions[0] if np.isscalar(columns) else positions)


def _select(step: ColumnTransformer, X: Any, positions: Any) -> Any:
    """Take the columns that had these positions in ``fit``. A data frame is matched by name."""
    if isinstance(X, list | tuple):
        X = np.array(X, object)
    if not (hasattr(X, "columns") and hasattr(step, "feature_names_in_")):
        return (X.tocsr() if sparse.issparse(X) else getattr(X, "iloc", X))[:, positions]
    names = np.asarray(step.feature_names_in_[positions]).tolist()
    # narwhals refuses repeated names, even of unused columns.
    return X[names] if hasattr(X, "iloc") else nw.from_native(X)[names].to_native()


def _clipped_rows(step: Any, X: Any) -> Any:
    """Index the rows that a step is known to move onto the edge of its training data."""
    if hasattr(step, "_clipped_rows"):  # ChebyshevFeatures, which may hold dates
        return step._clipped_rows(X)
    if isinstance(step, preprocessing.MinMaxScaler) and step.clip:
        low, high = step.data_min_, step.data_max_
    elif isinstance(step, preprocessing.MaxAbsScaler) and getattr(step, "clip", False):
        low, high = -step.max_abs_, step.max_abs_
    elif isinstance(step, preprocessing.QuantileTransformer):
        low, high = step.quantiles_[[0, -1]]
    elif isinstance(step, preprocessing.KBinsDiscretizer):
        low, high = np.transpose([edges[[0, -1]] for edges in step.bin_edges_])
    elif isinstance(step, preprocessing.SplineTransformer) and step.extrapolation == "constant":
        low, high = np.transpose([each.t[[each.k, -each.k - 1]] for each in step.bsplines_])
    else:
        return []
    values = _dense(check_array(X, accept_sparse=True, dtype=float, ensure_all_finite=False))
    return np.flatnonzero(((values < low) | (values > high)).any(axis=1))


def _warn_of_flat_rows(step: Any, X: Any, transformed: Any) -> None:
    """Warn where a user's own transformer gives the same for a slightly larger and smaller row."""
    is_known = type(step).__module__.startswith(("sklearn.", "sklearn_chebext"))
    if is_known and not getattr(step, "func", None):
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
