"""The few rows that a model keeps: for an ensemble to fit, and to look up error bars in.

A subsample is picked by a hash of x, so that the order of the rows is immaterial. For one column,
each window of x can instead be replaced by the Gauss quadrature of its points, with the values of
a local polynomial fit at the nodes. The noise then averages out as it would in the full fit, and
what the local fits miss joins the pure error.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import spatial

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


# More rows follow error bars that vary faster, and make a saved model larger.
_MOST_BARS = 512

# The ensemble's time grows with its rows; with fewer, long series would lose detail.
_MOST_ROWS = 400
_WINDOWS = 48
_MOST_WIDE_ROWS = 1024
# The largest noise allowed on the scaled y. Its fourth power is still far from overflow.
_MOST_NOISE = 1e12


@dataclass(frozen=True)
class Bars:
    """The profile of the error bars at some of the samples."""

    x: Array
    profile: Array


def keep_bars(samples: Samples | None) -> Bars | None:
    """Keep the profile at up to ``_MOST_BARS`` samples; None if no error bars were given."""
    if samples is None or samples.profile is None:
        return None
    # Thin by a stride, which is quick, then by hash, then evenly along the sorted points.
    step = samples.x.shape[1] // (16 * _MOST_BARS) + 1
    points = step * chosen_points(samples.x[:, ::step])
    points = points[np.unique(np.linspace(0, len(points) - 1, _MOST_BARS).round().astype(int))]
    return Bars(x=samples.x[:, points], profile=samples.profile[points])


def profile_at(bars: Bars | None, x: Array) -> Array:
    """Return the profile at x: interpolated for one column, else that of the nearest kept row."""
    if bars is None:
        return np.ones(x.shape[1])
    if len(x) == 1:
        return np.interp(x[0], bars.x[0], bars.profile)
    # The clip keeps squared distances from overflowing.
    _, nearest = spatial.KDTree(bars.x.T).query(np.clip(x.T, -1e100, 1e100))
    return bars.profile[nearest]


@dataclass(frozen=True)
class TargetRows:
    """Distinct points with the scaled y, from ``n`` observations.

    For one column x is 1-D and sorted. For several, any leading rows are a fair sample.
    The weights are such that the noise in a row of weight 1 is that of an observation whose
    profile is 1. ``pure_error`` is the weighted squares about these rows. ``floor`` is the least
    deviation that the noise can have, and ``rounding`` the part due to floating point.
    """

    x: Array
    y: Array
    weight: Array
    n: int
    pure_error: float
    floor: float
    rounding: float
    offset: float
    scale: float
    bars: Bars | None

    def on_scale_of_noise(self) -> "TargetRows":
        """Rescale a y that is so far below its noise that the noise's square could overflow."""
        if self.floor <= _MOST_NOISE:
            return self
        shrink = _MOST_NOISE / self.floor
        return replace(
            self,
            y=self.y * shrink,
            pure_error=self.pure_error * shrink**2,
            floor=_MOST_NOISE,
            scale=self.scale / shrink,
        )

    def compressed(self) -> "TargetRows":
        """Average the rows of one column down to as many as an ensemble can afford."""
        if len(self.x) <= _MOST_ROWS:
            return self
        few, missed, _ = by_quadrature(
            Rows(self.x[None], self.y[None], self.weight, None), _WINDOWS
        )
        pure_error = float(self.pure_error + missed[0])
        return replace(self, x=few.x[0], y=few.y[0], weight=few.weights, pure_error=pure_error)


def target_rows(
    samples: Samples, floor: Array, few: Samples | None = None, most: int = _MOST_WIDE_ROWS
) -> list[TargetRows]:
    """Keep a few rows of each target; ``few`` is a compressed copy, if there is one already."""
    bars = keep_bars(samples)
    is_curve = samples.terms.n_columns == 1
    if not is_curve:
        few = samples.take(least_hashes(samples.x, most))
    elif few is None:
        few = compress(samples, _WINDOWS)
    totals = samples.totals
    n = totals.n_observations
    rounding = totals.rounding_floor
    floor = np.maximum(floor, rounding)
    # Rescale the weights so that an observation whose profile is 1 has weight 1 on average.
    unit = n / totals.noise_weight

    found = []
    for k, y in enumerate(few.y):
        if is_curve and few.x.size < samples.x.size:  # the rows are averages
            y = _rounded_below_noise(y, few.pure_error[k] / totals.total_weight / n[k])
        rows = TargetRows(
            x=few.x[0] if is_curve else few.x,
            y=y,
            weight=few.weights * unit[k],
            n=int(n[k]),
            # Five digits, so that the last bits of a sum do not steer the ensemble.
            pure_error=float(f"{few.pure_error[k] * unit[k]:.5g}"),
            floor=float(floor[k]),
            rounding=float(rounding[k]),
            offset=float(totals.offset[k]),
            scale=float(totals.scale[k]),
            bars=bars,
        )
        found.append(rows.on_scale_of_noise())
    return found


def thinned(samples: Samples) -> Samples:
    """Return evenly strided rows, for a fit whose speed matters more than its interval."""
    n_points = samples.x.shape[1]
    if n_points <= SMALL:
        return samples
    count = _MOST_ROWS if samples.terms.n_columns == 1 else SMALL
    some = np.linspace(0, n_points - 1, count).astype(int)
    # Rows in the order of their x, each once.
    _, distinct = np.unique(samples.x[:, some], axis=1, return_index=True)
    return subsample(samples.take(some[distinct]), samples.totals, samples.terms)


def _rounded_below_noise(y: Array, variance: float) -> Array:
    """Round far below the noise, so that the last bits of an average do not steer the ensemble."""
    step = 2.0 ** np.floor(np.log2(np.sqrt(variance) / 16 + 1e-300))
    return np.round(y / step) * step if step > 1e-15 else y
