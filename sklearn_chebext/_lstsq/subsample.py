"""Stand in for many rows by a few: a subsample, or a quadrature rule.

A subsample is picked by a hash of x, so that the order of the rows is immaterial. For one column,
each window of x can instead be replaced by the Gauss quadrature of its points, with the values of
a local polynomial fit at the nodes. The noise then averages out as it would in the full fit, and
what the local fits miss joins the pure error.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._utils.arrays import Array, chunks
from .._utils.chebyshev import Terms, vandermonde
from .samples import SMALL, Rows, Samples, Totals

# The increment and the first multiplier of the SplitMix64 generator, which mix bits well.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SECOND_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
# The nodes of each window's quadrature; its local fit has as many coefficients.
_NODES = 8


def chosen_points(x: Array) -> Array:
    """Index, in sorted order, the ``SMALL`` distinct points whose hashes are least."""
    chosen = least_hashes(x, SMALL)
    return chosen[np.lexsort(x[::-1, chosen])]


def least_hashes(x: Array, count: int) -> Array:
    """Index the points whose hashes are least, in the order of their hashes."""
    count = min(count, x.shape[1])
    keys = np.empty(x.shape[1], np.uint64)
    for part in chunks(len(keys), 4 * len(x)):
        keys[part] = _hash(x[:, part])
    chosen = np.flatnonzero(keys <= np.partition(keys, count - 1)[count - 1])
    # Equal hashes are ordered by x, so that the order of the rows plays no part.
    return chosen[np.lexsort((*x[:, chosen], keys[chosen]))[:count]]


def _hash(x: Array) -> Array:
    # Drop the last bits, which a shift or a rescaling of x changes.
    return hash_rows(((x + 3) * 2.0**36).astype(np.uint64))


def hash_rows(columns: Array) -> Array:
    """Mix columns of 64-bit words into one word a row."""
    keys = np.zeros(columns.shape[1], np.uint64)
    for column in columns:
        keys = (keys ^ column) * _HASH_MULTIPLIER
        keys = (keys ^ (keys >> np.uint64(29))) * _SECOND_MULTIPLIER
    return keys


def subsample(rows: Rows, totals: Totals, terms: Terms) -> Samples:
    """Return the chosen points as a sample in its own right."""
    kept = rows.take(chosen_points(rows.x))
    n_targets, n_kept = kept.y.shape
    totals = replace(
        totals,
        n_points=n_kept,
        n_observations=np.full(n_targets, n_kept),
        noise_weight=float(kept.weights @ kept.profiles**2),
        total_weight=float(kept.weights.sum()),
    )
    return Samples(kept.x, kept.y, kept.weight, kept.profile, np.zeros(n_targets), totals, terms)


def compress(samples: Samples, n_windows: int = 96) -> Samples:
    """Return samples that are few enough to be fitted many times over."""
    if samples.x.shape[1] <= SMALL:
        return samples
    if len(samples.x) > 1:
        return subsample(samples, samples.totals, samples.terms)
    is_even = samples.jitter is not None and samples.jitter < 1e-14
    few, missed, spread = by_quadrature(samples, n_windows, is_even)
    totals = replace(samples.totals, spread=samples.totals.spread + spread)
    pure_error = samples.pure_error + missed
    return Samples(few.x, few.y, few.weight, None, pure_error, totals, samples.terms)


def by_quadrature(rows: Rows, n_windows: int, is_even: bool = False) -> tuple[Rows, Array, Array]:
    """Replace the rows of one column by the quadrature nodes of each window.

    Also return each target's sum of squares about the local fits, and its largest gap to them.
    """
    x = rows.x[0]
    y = rows.y
    weight = rows.weight
    n_points = len(x)
    pieces = []
    order = None
    if is_even:
        # Equal windows share one rule. Only the leftover points need one of their own.
        length = max(n_points // n_windows, 2 * _NODES)
        end = n_points - n_points % length
        blocks = y[:, :end].reshape(len(y), -1, length)
        pieces.append(_quadrature(x[:length], blocks, None, x[:end:length] - x[0]))
        cuts = np.array([end, n_points])
    else:
        # Cut at Chebyshev points, so that windows are narrow near the edges.
        order = np.argsort(x)
        low, high = x[order[[0, -1]]]
        shares = np.sin(np.linspace(0, np.pi / 2, n_windows + 1)[1:-1]) ** 2
        inner = np.searchsorted(x, low + (high - low) * shares, sorter=order)
        cuts = np.concatenate([[0], inner, [n_points]])
    for start, stop in pairwise(np.unique(cuts)):
        part = slice(start, stop) if order is None else order[start:stop]
        local = None if weight is None else weight[part]
        pieces.append(_quadrature(x[part], y[:, part][:, None], local, np.zeros(1)))
    nodes, values, weights, pure_error, spread = zip(*pieces, strict=True)
    few = Rows(np.concatenate(nodes)[None], np.hstack(values), np.concatenate(weights), None)
    return few, np.sum(pure_error, axis=0), np.max(spread, axis=0)


def _quadrature(x: Array, y: Array, weight: Array | None, shifts: Array) -> tuple[Array, ...]:
    """Compress windows that are shifted copies of x; y is (n_targets, n_windows, len(x)).

    Return the nodes, the values there, their weights, the pure error and the largest gap.
    """
    root = np.ones(len(x)) if weight is None else np.sqrt(weight)
    pure_error, spread = np.zeros((2, len(y)))
    if np.count_nonzero(np.diff(x)) < _NODES:
        return x, y[:, 0], root**2, pure_error, spread
    centre = (x[0] + x[-1]) / 2
    half = (x[-1] - x[0]) / 2
    local = (x - centre) / half

    # The Gauss nodes are the eigenvalues of multiplication by x in the orthonormal polynomials
    # (Golub and Welsch, 1969). After the rotation, each column of q is one node's Lagrange
    # polynomial, normalised, and ``mass`` squared is that node's weight.
    q = np.linalg.qr((vandermonde(local, _NODES - 1) * root).T)[0]
    nodes, rotation = np.linalg.eigh(q.T @ (local[:, None] * q))
    q = q @ rotation
    mass = root @ q
    projection = y @ (q * root[:, None])

    # Measure what the local fits miss.
    back = np.ascontiguousarray(q.T / root)
    for part in chunks(y.shape[1], len(y) * len(x), least=1):
        missed = projection[:, part] @ back
        missed -= y[:, part]
        weighted = missed if weight is None else missed * weight
        pure_error += np.einsum("ijk,ijk->i", missed, weighted)
        spread = np.maximum(spread, np.abs(missed, out=missed).max(axis=(1, 2)))
    return (
        np.add.outer(shifts, centre + half * nodes).ravel(),
        (projection / mass).reshape(len(y), -1),
        np.tile(mass**2, len(shifts)),
        pure_error,
        spread,
    )
