"""Bring a range back through the transformers of y."""

from typing import Any

import numpy as np
from sklearn.preprocessing import FunctionTransformer, QuantileTransformer

from .._utils.arrays import Array
from .._utils.messages import warn_at_rows
from .features import NUDGE
from .maps import UNLIMITED, maps_of, own_map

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
