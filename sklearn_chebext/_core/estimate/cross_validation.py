"""Hold out the rims of the data, and score every degree from one factorisation a fold."""

import numpy as np

from .. import Array, chebyshev
from ..solve.basis import orthonormalise
from ..solve.least_squares import factorise
from ..solve.samples import Samples, y_map
from ..terms import Terms

# A fold must keep this many levels of a column, and rows for each term of a quadratic.
_FEWEST_LEVELS, _ROWS_A_TERM = 5, 1.5
# A prime number of folds seldom falls in step with the levels of a grid.
_MOST_FOLDS, _FEWEST_ROWS = 11, 4


def rim_splits(x: Array, n_splits: int, fraction: float, side: str) -> list[tuple[Array, Array]]:
    """Hold out successive rims of 1-D x, outermost first, while two distinct x remain inside."""
    distinct, rank = np.unique(x, return_inverse=True)
    from_right = len(distinct) - 1 - rank
    depth = {"left": rank, "right": from_right, "both": np.minimum(rank, from_right)}[side]
    size = max(1, round(fraction * len(distinct)))
    possible = (len(distinct) - 2) // (size * (2 if side == "both" else 1))
    rim = depth // size
    return [
        (np.flatnonzero(rim > k), np.flatnonzero(rim == k)) for k in range(min(n_splits, possible))
    ]


def default_splits(
    x: Array, terms: Terms, n_splits: int, fraction: float
) -> list[tuple[Array, Array]]:
    """Hold out edges while enough is left to fit a curve, and else rows from all over."""
    ranks = np.array([np.unique(column, return_inverse=True)[1] for column in x])
    levels, n_rows = ranks.max(axis=1) + 1, x.shape[1]

    def is_enough(train: Array) -> bool:
        left = np.array([np.count_nonzero(np.bincount(rank)) for rank in ranks[:, train]])
        has_levels = np.all(left >= np.minimum(levels, _FEWEST_LEVELS))
        return bool(has_levels and len(train) >= _ROWS_A_TERM * terms.size(2))

    if levels.max() == 1 or n_rows < _FEWEST_ROWS:
        return []
    splits = _box_splits(ranks[2 * (levels - 1) >= levels.max() - 1], n_splits, fraction)
    if splits := [split for split in splits if is_enough(split[0])]:
        return splits
    fold = np.empty(n_rows, int)
    fold[np.lexsort(ranks)] = np.arange(n_rows) % _MOST_FOLDS
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]


def _box_splits(ranks: Array, n_splits: int, fraction: float) -> list[tuple[Array, Array]]:
    """Hold out successive rims of all the columns at once, whatever their order."""
    if len(ranks) == 1:
        return rim_splits(ranks[0], n_splits, fraction, "both")
    most = ranks.max(axis=1, keepdims=True)
    outward = np.abs(2 * ranks - most) / most
    distance = outward.max(axis=0)
    if np.mean(distance == 1) > 3 * fraction:  # so many rows are on the rim that corners must do
        distance = (outward**2).sum(axis=0).round(9)
    splits: list[tuple[Array, Array]] = []
    inside = np.arange(len(distance))
    while len(splits) < n_splits and len(inside):
        cut = np.sort(distance[inside])[
            -min(max(round(2 * fraction * len(distance)), 1), len(inside))
        ]
        inside, test = inside[distance[inside] < cut], inside[distance[inside] >= cut]
        splits.append((inside, test))
    return splits


def held_out_errors(
    train: Samples, x: Array, y: Array, weight: Array, degrees: Array, power: int
) -> tuple[Array, Array]:
    """Return the weighted mean of |error / scale| ** power, (degree, target), and the scale."""
    top = min(int(degrees.max()), train.x.shape[1] - 1)
    basis = orthonormalise(factorise(train, top, top)[0])
    offset, scale = y_map(train.totals["low"], train.totals["high"])
    y, weight = (y.T - offset) / scale, weight / weight.max()
    total = np.zeros((top + 1, len(scale)))
    for part in chebyshev.chunks(len(weight), len(basis.matrix) * len(scale), least=16):
        total += weight[part] @ np.abs(basis.predictions(x[:, part], top) - y[part]) ** power
    return total[np.minimum(degrees, top)] / weight.sum(), scale
