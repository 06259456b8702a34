"""Score every degree on held-out rows, from one factorisation of each fold."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._lstsq.samples import Samples
from .._lstsq.solution import least_squares
from .._utils.arrays import EPS, Array, chunks
from .._validation.training import Block, map_points, place


def score_fold(
    block: Block, train: Array, test: Array, degrees: Array, power: int, order: int
) -> tuple[Array, Array]:
    """Fit on some of a block's rows, and return ``_held_out_errors`` on others."""
    weight = np.ones(block.y.shape[1]) if block.weight is None else block.weight
    if block.bars is not None:
        weight = weight * (block.bars.min() / block.bars) ** 2
    inside = block.take(train)
    placed = place(inside.columns)
    samples = inside.samples(placed, order)
    x_test = map_points(placed.axes, [column.take(test) for column in block.columns])
    return _held_out_errors(samples, x_test, block.y[:, test], weight[test], degrees, power)


def best_degree(degrees: Array, losses: Array, power: float) -> Array:
    """Return each target's lowest degree whose loss is, to rounding, the least."""
    if not len(losses):  # too few points to hold any out: stay nearest to a line
        return np.full(losses.shape[2], degrees[np.abs(degrees - 1.1).argmin()])
    error = np.nan_to_num(losses.mean(axis=0), nan=np.inf) ** (1 / power)
    ties = error <= error.min(axis=0) * (1 + 1e-9) + 256 * EPS
    return np.where(ties, degrees[:, None], degrees.max()).min(axis=0)


def tabulate_scores(degrees: Array, scores: list[Array]) -> dict[str, Any]:
    """Lay out each target's (fold, degree) scores as ``GridSearchCV`` does."""
    n_folds = min(map(len, scores))
    by_fold = np.mean([table[:n_folds] for table in scores], axis=0)
    mean = by_fold.sum(axis=0) / n_folds
    return {
        "params": [{"degree": degree} for degree in degrees.tolist()],
        "param_degree": degrees,
        **{f"split{k}_test_score": fold for k, fold in enumerate(by_fold)},
        "mean_test_score": mean,
        "std_test_score": np.sqrt(((by_fold - mean) ** 2).sum(axis=0) / n_folds),
        "rank_test_score": rankdata(np.nan_to_num(-mean, nan=np.inf), "min").astype(np.int32),
        "mean_test_score_by_target": np.transpose(
            [table.sum(axis=0) / len(table) for table in scores]
        ),
    }


def _held_out_errors(
    train: Samples, x: Array, y: Array, weight: Array, degrees: Array, power: int
) -> tuple[Array, Array]:
    """Return the weighted mean of |error / scale| ** power, (degree, target), and the scale."""
    top = min(int(degrees.max()), train.x.shape[1] - 1)
    basis = least_squares(train, top, top).basis
    scale = train.totals.scale
    y = (y.T - train.totals.offset) / scale
    weight = weight / weight.max()
    total = np.zeros((top + 1, len(scale)))
    for part in chunks(len(weight), len(basis.matrix) * len(scale), least=16):
        total += weight[part] @ np.abs(basis.predictions(x[:, part], top) - y[part]) ** power
    return total[np.minimum(degrees, top)] / weight.sum(), scale
