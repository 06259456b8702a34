"""Hold out the rims of the data, and score every degree from one factorisation a fold."""

import numpy as np

from .. import Array, chebyshev
from ..solve.basis import orthonormalise
from ..solve.least_squares import factorise
from ..solve.samples import Samples, y_map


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


def box_splits(columns: list[Array], n_splits: int, fraction: float) -> list[tuple[Array, Array]]:
    """Hold out successive rims of all the columns that have many values, whatever their order."""
    ranks = [np.unique(column, return_inverse=True)[1] for column in columns]
    most = max(rank.max() for rank in ranks)
    ranks = [rank for rank in ranks if 2 * rank.max() >= most]
    if len(ranks) == 1 or most < 2:
        return rim_splits(ranks[0], n_splits, fraction, "both")
    outward = np.max([np.abs(2 * rank - rank.max()) / rank.max() for rank in ranks], axis=0)
    return rim_splits(outward, n_splits, 2 * fraction, "right")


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
