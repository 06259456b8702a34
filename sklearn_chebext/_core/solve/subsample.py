"""A subsample of bounded size that does not depend on the order of the rows."""

from dataclasses import replace

import numpy as np

from .. import Array, chebyshev
from .repeats import HASH_MULTIPLIER
from .samples import SMALL, Samples


def chosen_points(x: Array) -> Array:
    """Index, in sorted order, the ``SMALL`` distinct points whose hashes are least."""
    if x.shape[1] <= SMALL:
        return np.lexsort(x[::-1])
    chosen = least_hashes(x, SMALL)
    return chosen[np.lexsort(x[::-1, chosen])]


def least_hashes(x: Array, count: int) -> Array:
    """Index the points whose hashes are least, in the order of their hashes."""
    keys, count = np.empty(x.shape[1], np.uint64), min(count, x.shape[1])
    for part in chebyshev.chunks(len(keys), 4 * len(x)):
        keys[part] = _hash(x[:, part])
    chosen = np.flatnonzero(keys <= np.partition(keys, count - 1)[count - 1])
    return chosen[np.lexsort((*x[:, chosen], keys[chosen]))[:count]]


def _hash(x: Array) -> Array:
    # Drop the last bits, which a shift or a rescaling of x changes.
    return hash_rows(((x + 3) * 2.0**36).astype(np.uint64))


def hash_rows(columns: Array) -> Array:
    """Mix columns of 64-bit words into one word a row."""
    keys = np.zeros(columns.shape[1], np.uint64)
    for column in columns:
        keys = (keys ^ column) * HASH_MULTIPLIER
        keys = (keys ^ keys >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return keys


def subsample(samples: Samples) -> Samples:
    """Return the chosen points as a sample in its own right."""
    kept = samples.take(chosen_points(samples.x))
    n_kept, totals = kept.x.shape[1], samples.totals
    totals = totals | {
        "n_points": n_kept,
        "n_observations": np.full(len(kept.y), n_kept),
        "noise_weight": float(
            kept.weights @ np.square(np.ones(n_kept) if kept.profile is None else kept.profile)
        ),
        "total_weight": float(kept.weights.sum()),
    }
    return replace(kept, scatter=np.zeros(len(kept.y)), totals=totals)
