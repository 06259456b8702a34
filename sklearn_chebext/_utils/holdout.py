"""Hold out the rows nearest an edge, so that a fit to the others is tested on extrapolation.

Every backtest and splitter measures how deep each row lies, and holds out the shallow ones.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .chebyshev import Terms

# The margin keeps a row that lies on a cut on one side of it, however x was rounded.
_MARGIN = 5e-7

N_LAYERS = 3
LAYER_SHARE = 0.08
"""By default so many layers are held out, each this share of a column at each end."""
MOST_COLUMNS = 12
"""More backtested columns choose better on wide tables, and cost time."""
PROBES = 1 + np.array([0.04, 0.08, 0.12, 0.16])
"""The points past an edge at which an extrapolation is scored."""
# A fold must keep this many levels of a column, and rows for each term of a quadratic.
_FEWEST_LEVELS = 5
_ROWS_A_TERM = 1.5
# A prime number of folds seldom falls in step with the levels of a grid.
_MOST_FOLDS = 11
# With fewer rows than this, none can be spared.
_FEWEST_ROWS = 4


def edge_depth(x: Array, side: int) -> Array:
    """Return the distance from the left (-1) or the right (1) edge, as a share of the span."""
    return np.abs(x - (x.max() if side > 0 else x.min())) / np.ptp(x)


def held_out(depth: Array, limit: Array | float) -> Array:
    """Mark the rows that are less deep than the limit; an array of limits adds leading axes."""
    return depth < np.expand_dims(limit, -1) - _MARGIN


def edge_splits(x: Array, n_splits: int, fraction: float, side: str) -> list[tuple[Array, Array]]:
    """Hold out successive layers of 1-D x, outermost first, while two distinct x remain inside."""
    distinct, rank = np.unique(x, return_inverse=True)
    from_right = len(distinct) - 1 - rank
    depth = {"left": rank, "right": from_right, "both": np.minimum(rank, from_right)}[side]
    deepest = (len(distinct) - 2) // (2 if side == "both" else 1)
    size = step = max(1, round(fraction * len(distinct)))

    # R² has no value on one row. If the x are too few for layers of two, those overlap.
    if np.any(np.bincount(depth // size)[:n_splits] < 2):
        size = 2
        step = 2 if 2 * n_splits <= deepest else 1

    starts = range(0, deepest - size + 1, step)[:n_splits]
    return [
        (np.flatnonzero(depth >= k + size), np.flatnonzero((k <= depth) & (depth < k + size)))
        for k in starts
    ]


def count_levels(x: Array) -> Array:
    """Count the distinct values of each column."""
    return 1 + np.count_nonzero(np.diff(np.sort(x)), axis=1)


def edge_folds(x: Array, terms: Terms) -> list[tuple[Array, Array]]:
    """Hold out edges while enough is left to fit a curve, and else rows from all over."""
    levels = count_levels(x)
    if levels.max() == 1 or x.shape[1] < _FEWEST_ROWS:
        return []
    # Only columns with about half as many levels as the richest, or more, have edges to hold out.
    rich = x[2 * (levels - 1) >= levels.max() - 1]
    if len(rich) == 1:
        layers = edge_splits(rich[0], N_LAYERS, LAYER_SHARE, "both")
    else:
        # A row's distance from the centre is nearly that of its most extreme column, by rank. The
        # 16-norm breaks the ties of a grid, so that its corners are held out first.
        ranks = np.array([np.unique(column, return_inverse=True)[1] for column in rich])
        distance = np.linalg.norm(2 * ranks / ranks.max(axis=1, keepdims=True) - 1, 16, axis=0)
        layers = edge_splits(distance.round(9), N_LAYERS, 2 * LAYER_SHARE, "right")
    splits = [
        (train, test)
        for train, test in layers
        if len(train) >= _ROWS_A_TERM * terms.size(2)
        and all(count_levels(x[:, train]) >= np.minimum(levels, _FEWEST_LEVELS))
    ]
    return splits or _dealt(np.lexsort(x), x.shape[1])


def inner_folds(x: Array) -> list[tuple[Array, Array]]:
    """Hold out rows from all over, but none that alone is at the end of a column."""
    is_end = x == np.array([x.min(axis=1), x.max(axis=1)])[..., None]
    if x.shape[1] < _FEWEST_ROWS or is_end.all():
        return []
    is_lone_end = is_end[is_end.sum(axis=2) == 1].any(axis=0)
    order = np.lexsort((*x, x.sum(axis=0).round(9)))  # whatever the order of the columns
    return _dealt(order if is_lone_end.all() else order[~is_lone_end[order]], x.shape[1])


def _dealt(rows: Array, n_rows: int) -> list[tuple[Array, Array]]:
    """Deal some rows out to the folds' tests in turn."""
    tests = [np.sort(rows[k::_MOST_FOLDS]) for k in range(min(_MOST_FOLDS, len(rows)))]
    return [(np.delete(np.arange(n_rows), test), test) for test in tests]


class EdgeHoldOuts(NamedTuple):
    """Each hold-out's rows and (side, column), their mean depths, and each column's levels."""

    rows: list[Array]
    places: list[tuple[int, int]]
    depth: Array
    levels: Array

    @property
    def caps(self) -> Array:
        """The highest degree of each column that is still determined with one level held out."""
        return np.maximum(self.levels - 2, np.minimum(self.levels - 1, 1))


def hold_out_edges(x: Array) -> EdgeHoldOuts:
    """Hold out each end of each column of a table in turn."""
    levels = count_levels(x)
    edges = EdgeHoldOuts([], [], np.full((2, len(x)), LAYER_SHARE), levels)
    for column in np.flatnonzero(levels > 2)[:MOST_COLUMNS].tolist():
        for side in (0, 1):
            depth = edge_depth(x[column], 2 * side - 1)
            # Rows that tie at the cut go out together.
            limit = min(LAYER_SHARE, np.quantile(depth, 2 * LAYER_SHARE)) + 2 * _MARGIN
            is_out = held_out(depth, limit)
            gap = depth[~is_out].min() - depth[is_out].mean()
            edges.depth[side, column] = gap * np.ptp(x[column])
            edges.rows.append(np.flatnonzero(is_out))
            edges.places.append((side, column))
    return edges
