"""Score every degree on held-out rows, from one factorisation of each fold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._input.training import Block, map_points, place
from .._lstsq.samples import Samples, span_map
from .._lstsq.solution import Basis, fit_all_degrees, least_squares
from .._utils.arrays import EPS, Array, chunks
from .._utils.holdout import edge_folds


def score_weights(block: Block) -> Array:
    """Return each row's weight in a score, which is its frequency over its bar squared."""
    weight = np.ones(block.y.shape[1]) if block.weight is None else block.weight
    return weight if block.bars is None else weight * (block.bars.min() / block.bars) ** 2


def score_fold(
    block: Block, degrees: Array, power: int, order: int, unit: Array, fold: tuple[Array, Array]
) -> Array:
    """Return each degree's mean of |error / unit| ** power on a fold's test rows."""
    train, test = map(block.take, fold)
    placed = place(train.columns)
    samples = train.samples(placed, order)
    totals = samples.totals
    top = min(int(degrees.max()), totals.n_points - 1)
    basis = least_squares(samples, top, top).basis
    x = map_points(placed.axes, test.columns)
    y = (test.y.T - totals.offset) / totals.scale
    errors = _held_out_errors(basis, top, x, y, score_weights(test), power)
    return errors[np.minimum(degrees, top)] * (totals.scale / unit) ** power


def degree_for_edges(samples: Samples, highest: Array) -> Array:
    """Return each target's degree, up to its ``highest``, that best predicts held-out edges."""
    top = int(highest.max())
    losses = []
    for train, test in edge_folds(samples.x, samples.terms):
        rows = samples.take(train)
        centre, half = span_map(np.array([rows.x.min(axis=1), rows.x.max(axis=1)]))
        basis = fit_all_degrees(replace(rows, x=(rows.x - centre) / half), samples.terms, top)
        x = (samples.x[:, test] - centre) / half
        loss = _held_out_errors(basis, top, x, samples.y[:, test].T, samples.weights[test], 2)
        losses.append(np.where(np.arange(top + 1)[:, None] <= highest, loss, np.inf))
    return best_degree(np.arange(top + 1), np.array(losses), 2) if losses else highest


def best_degree(degrees: Array, losses: Array, power: float) -> Array:
    """Return each target's lowest degree whose loss is, to rounding, the least."""
    if not len(losses):  # too few points to hold any out: stay nearest to a line
        return np.full(losses.shape[2], degrees[np.abs(degrees - 1.1).argmin()])
    error = np.nan_to_num(losses.mean(axis=0), nan=np.inf) ** (1 / power)
    ties = error <= error.min(axis=0) * (1 + 1e-9) + 256 * EPS
    return np.where(ties, degrees[:, None], degrees.max()).min(axis=0)


def tabulate_scores(degrees: Array, scores: Sequence[Array]) -> dict[str, Any]:
    """Lay out each target's (fold, degree) scores as ``GridSearchCV`` does.

    A target with too few rows for the last degrees repeats the highest that it tried.
    """
    scores = [table.take(range(len(degrees)), axis=1, mode="clip") for table in scores]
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
    basis: Basis, top: int, x: Array, y: Array, weight: Array, power: int
) -> Array:
    """Return the weighted mean of |error| ** power, (degree, target). y is (point, target)."""
    weight = weight / weight.max()
    total = np.zeros((top + 1, y.shape[1]))
    for part in chunks(len(weight), len(basis.matrix) * y.shape[1], least=16):
        total += weight[part] @ np.abs(basis.predictions(x[:, part], top) - y[part]) ** power
    return total / weight.sum()
