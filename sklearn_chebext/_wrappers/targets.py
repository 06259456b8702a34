"""Bring a range back through the transformers of y."""

from typing import Any

import numpy as np
from sklearn.preprocessing import FunctionTransformer, QuantileTransformer

from .._utils.arrays import Array
from .._utils.messages import warn_at_rows
from .maps import maps_of


def invert_range(transformers: list[Any], ends: Array) -> Array:
    """Undo the transformers, last first. ``ends`` has shape (2, n_samples, n_targets).

    NaN ends, as of a row without x, stay NaN.
    """
    is_absent = np.isnan(ends).any(axis=0)
    had_limit = np.isfinite(ends).any(axis=0)
    for transformer in reversed(transformers):
        maps = maps_of(transformer)
        if maps is None:
            ends = sampled_inverse(transformer, ends)
        for each in reversed(maps or []):
            ends = each.preimage(ends)
        if isinstance(transformer, FunctionTransformer):
            _require_inverse(transformer, ends.mean(axis=0))

    warn_at_rows(
        had_limit & np.isneginf(ends[0]) & np.isposinf(ends[1]),
        "nothing limits y, since the inverse of its transformer has a pole, or no finite value, "
        "in the range. Predict nearer the data.",
    )
    return np.where(is_absent, np.nan, ends)


def _require_inverse(transformer: FunctionTransformer, y: Array) -> None:
    """Raise if ``inverse_func`` is seen not to undo ``func`` at these values of y."""
    y = y[np.isfinite(y).all(axis=1)]
    if len(y) == 0:
        return
    # The functions are called directly, since the transformer's methods refuse infinities.
    back = y.copy()
    if transformer.func is not None:
        back = transformer.func(back, **(transformer.kw_args or {}))
    if transformer.inverse_func is not None:
        back = transformer.inverse_func(back, **(transformer.inv_kw_args or {}))
    back = np.reshape(np.asarray(back), y.shape)

    # The tolerances are those of scikit-learn's own check_inverse.
    if (np.isfinite(back) & ~np.isclose(back, y)).any():
        raise ValueError(
            "inverse_func does not undo func, so a range that came back through it would not be "
            "a range of y. Give the exact inverse."
        )


N_SAMPLES = 33
"""Points across each range: enough to see a fold or a pole, and quick beside a prediction."""
LEAST_WIDTH = 1e-6
"""A range is sampled at least this widely, relative to its size, lest rounding look like a fold."""


def sampled_inverse(transformer: Any, ends: Array) -> Array:
    """Send the ends through an inverse that seems monotone between them, or else raise."""
    found = np.full_like(ends, np.inf)
    found[0] = -np.inf

    # An infinite range cannot be sampled, so its row stays unlimited.
    rows = np.flatnonzero(np.isfinite(ends[1] - ends[0]).all(axis=1))
    if len(rows):
        start, stop = ends[:, rows]
        _require_monotone(transformer, start, stop, rows)
        found[:, rows] = np.sort([inverse(transformer, start), inverse(transformer, stop)], axis=0)
    return found


def inverse(transformer: Any, z: Array) -> Array:
    """Call ``inverse_transform`` on a copy, and return shape (n_samples, n_targets)."""
    return np.asarray(transformer.inverse_transform(z.copy()), dtype=float).reshape(len(z), -1)


def _require_monotone(transformer: Any, start: Array, stop: Array, rows: Array) -> None:
    """Sample the inverse across each range. ``rows`` are their numbers, for the message."""
    margin = LEAST_WIDTH * np.maximum(np.abs(start), 1)
    grid = np.linspace(start, np.maximum(stop, start + margin), N_SAMPLES)
    _require_separate_targets(transformer, grid[0], grid[-1])

    # The samples have shape (N_SAMPLES, n_rows, n_targets).
    samples = np.array([inverse(transformer, z) for z in grid])
    for is_marked, flaw in _flaws(transformer, samples):
        if is_marked.any():
            raise ValueError(
                f"At row {rows[np.nonzero(is_marked)[0][0]]}, the inverse of y's "
                f"{type(transformer).__name__} {flaw}, so the range cannot be brought back to "
                "y's units. Predict nearer the data, or transform y by a scaler, a logarithm or "
                "PowerTransformer."
            )


def _require_separate_targets(transformer: Any, start: Array, stop: Array) -> None:
    """Raise unless moving one transformed target leaves all other columns of y as they were."""
    before = inverse(transformer, start)
    for target in range(start.shape[1]):
        moved = start.copy()
        moved[:, target] = stop[:, target]
        has_changed = np.abs(inverse(transformer, moved) - before) > 0
        if before.shape != start.shape or np.delete(has_changed, target, axis=1).any():
            raise ValueError(
                f"y's {type(transformer).__name__} mixes the targets, so the ends of their ranges "
                "are not ends in y's units. Transform each target on its own."
            )


def _flaws(transformer: Any, samples: Array) -> list[tuple[Any, str]]:
    """Mark, with shape (n_rows, n_targets), each way in which the ends would mislead."""
    steps = np.diff(samples, axis=0)
    turns = (steps > 0).any(axis=0) & (steps < 0).any(axis=0)
    is_clipped = (steps[0] == 0) | (steps[-1] == 0)
    if isinstance(transformer, QuantileTransformer):
        # All that lies past the training range is squeezed into the outermost quantiles.
        quantiles = transformer.quantiles_
        is_clipped = (samples[0] <= quantiles[1]) | (samples[-1] >= quantiles[-2])
    return [
        (~np.isfinite(samples).all(axis=0), "is NaN or infinite inside the range"),
        (turns, "is not monotone inside the range"),
        (is_clipped, "clips the range"),
    ]
