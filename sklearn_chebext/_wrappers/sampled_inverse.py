"""The range of any target transformer's inverse, from samples of it. This is no proof."""

from typing import Any

import numpy as np
from sklearn.preprocessing import QuantileTransformer

from .._utils.arrays import Array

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
