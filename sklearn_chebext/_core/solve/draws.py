"""Notice rows that a stream has seen before. Their noise is no fresh draw."""

from typing import TypedDict

import numpy as np

from .. import Array
from .subsample import hash_rows

# More fingerprints notice rarer repeats, and take 16 bytes each.
_REMEMBERED = 4096
# Shrinking one fingerprint of each chunk ranks it before those of single rows.
_CHUNK_SHIFT = np.uint64(20)


class Draws(TypedDict):
    """The least fingerprints of one target's rows so far, and in how many chunks each came.

    ``n_unknown`` more chunks left no fingerprints, and each may have held any row.
    """

    keys: Array
    counts: Array
    n_unknown: int


def unknown_draws(n_chunks: int = 1) -> Draws:
    return Draws(keys=np.empty(0, np.uint64), counts=np.empty(0, int), n_unknown=n_chunks)


def fingerprint(x: Array, y: Array) -> Draws:
    """Remember one chunk, whatever the order of its rows."""
    keys = hash_rows((np.vstack([x, y]) + 0.0).view(np.uint64))
    if len(keys) > _REMEMBERED:
        keys = np.partition(keys, _REMEMBERED)[:_REMEMBERED]
    keys = np.unique(np.append(keys, keys.min() >> _CHUNK_SHIFT))[:_REMEMBERED]
    return Draws(keys=keys, counts=np.ones(len(keys), int), n_unknown=0)


def merge_draws(first: Draws, second: Draws) -> Draws:
    keys, place = np.unique(np.append(first["keys"], second["keys"]), return_inverse=True)
    counts = np.bincount(place, np.append(first["counts"], second["counts"])).astype(int)
    kept = np.argsort(-counts, kind="stable")[:_REMEMBERED]  # a repeat is never forgotten
    return Draws(
        keys=keys[kept], counts=counts[kept], n_unknown=first["n_unknown"] + second["n_unknown"]
    )
