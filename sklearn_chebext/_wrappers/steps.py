"""Send X through a pipeline's transformers, and bring a range back through those of y.

A transformer that clips or bins puts a row from past the edge onto the edge. The last step would
then give the edge's narrow range for it, so such a transformer is noticed.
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
from sklearn.preprocessing import FunctionTransformer, QuantileTransformer
from sklearn.utils import check_array

from .._utils.arrays import Array
from .._utils.messages import silenced, warn_at_rows
from .maps import UNLIMITED, maps_of, own_map, single_steps, used_branches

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
        low = step.data_min_
        high = step.data_max_
    elif isinstance(step, preprocessing.MaxAbsScaler) and getattr(step, "clip", False):
        low = -step.max_abs_
        high = step.max_abs_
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


N_SAMPLES = 33
"""Points across each range: enough to see a fold or a pole, and quick beside a prediction."""


def invert_range(transformers: list[Any], ends: Array) -> Array:
    """Undo the transformers, last first. ``ends`` has shape (2, n_samples, n_targets).

    NaN ends, as of a row without x, stay NaN.
    """
    is_absent = np.isnan(ends).any(axis=0)
    had_limit = np.isfinite(ends).any(axis=0)
    for transformer in reversed(transformers):
        maps = maps_of(transformer)
        if maps is None:
            ends = _sampled_inverse(transformer, ends)
        for each in reversed(maps or []):
            ends = each.preimage(ends)
        if isinstance(transformer, FunctionTransformer):
            _require_inverse(transformer, ends.mean(axis=0))

    warn_at_rows(
        had_limit & (ends == UNLIMITED).all(axis=0),
        "nothing limits y, since the inverse of its transformer has a pole, or no finite value, "
        "in the range. Predict nearer the data.",
    )
    return np.where(is_absent, np.nan, ends)


def _require_inverse(transformer: FunctionTransformer, y: Array) -> None:
    """Raise if ``inverse_func`` is seen not to undo ``func`` at these values of y."""
    y = y[np.isfinite(y).all(axis=1)]
    own = own_map(transformer)
    back = np.reshape(np.asarray(own.inverse(own.forward(y.copy()))), y.shape) if len(y) else y
    # The tolerances are those of scikit-learn's own check_inverse.
    if np.any(np.isfinite(back) & ~np.isclose(back, y)):
        raise ValueError(
            "inverse_func does not undo func, so a range that came back through it would not be "
            "a range of y. Give the exact inverse."
        )


def inverse(transformer: Any, z: Array) -> Array:
    """Call ``inverse_transform`` on a copy, and return shape (n_samples, n_targets)."""
    return as_columns(transformer.inverse_transform(z.copy()))


def as_columns(values: Any) -> Array:
    """Return shape (n_samples, n_targets)."""
    return np.asarray(values, float).reshape(len(values), -1)


def _sampled_inverse(transformer: Any, ends: Array) -> Array:
    """Send the ends through an inverse that seems strictly monotone between them, or else raise."""
    # An infinite range cannot be sampled, so its row stays unlimited.
    found = UNLIMITED * np.ones(ends.shape)
    rows = np.flatnonzero(np.isfinite(ends[1] - ends[0]).all(axis=1))
    if not len(rows):
        return found

    # Sample each range, (N_SAMPLES, n_rows, n_targets), widely enough that rounding is no fold.
    start, stop = ends[:, rows]
    wider = np.maximum(stop, start + NUDGE * np.maximum(np.abs(start), 1))
    samples = np.array([inverse(transformer, z) for z in np.linspace(start, wider, N_SAMPLES)])
    is_sound = np.abs(np.sign(np.diff(samples, axis=0)).sum(axis=0)) == N_SAMPLES - 1
    if isinstance(transformer, QuantileTransformer):
        # All that lies past the training range is squeezed into the outermost quantiles.
        quantiles = transformer.quantiles_
        is_sound = (quantiles[1] < samples[0]) & (samples[-1] < quantiles[-2])

    # Moving one transformed target must move only its own column of y.
    is_sound &= samples[0].shape == start.shape
    for is_moved in np.eye(start.shape[1], dtype=bool) if is_sound.all() else ():
        moved = inverse(transformer, np.where(is_moved, wider, start))
        is_sound &= is_moved | (moved == samples[0])
    if not is_sound.all():
        raise ValueError(
            f"At row {rows[is_sound.all(axis=1).argmin()]}, the inverse of y's "
            f"{type(transformer).__name__} is not monotone inside the range, is NaN, clips it or "
            "mixes the targets. So the range cannot be brought back to y's units. Predict nearer "
            "the data, or transform each target by a scaler, a logarithm or PowerTransformer."
        )
    found[:, rows] = np.sort([samples[0], inverse(transformer, stop)], axis=0)
    return found
