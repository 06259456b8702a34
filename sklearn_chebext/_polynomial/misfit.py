"""Whether a fit follows its samples."""

from collections.abc import Callable

import numpy as np

from .._lstsq.samples import Samples
from .._lstsq.solution import Basis
from .._utils.arrays import Array, chunks
from .._utils.holdout import edge_depth

R2_TOLERANCE = 0.05
"""A fit follows its samples if its leave-one-out R² is within this of the best stable degree's."""
# Past this condition number a fit swings between sparse points, and its detail is noise.
_STABLE_CONDITION = 300
# Residuals are structure if they are this share of y's half-range, and this many times the
# roughness of the data. Lower values would also warn of noise and of random walks.
_VISIBLE_RESIDUAL, _TIMES_ROUGHNESS = 0.01, 3.5
# A third of the span is a plateau if y's deviation there is below this share of its half-range.
_FLAT = 0.05
# A fit misses a plateau by this many of those deviations, plus this share of the half-range.
_PLATEAU_DEVIATIONS, _PLATEAU_MARGIN = 3, 0.03
# Fewer points cannot tell a misfit from noise.
_FEWEST_POINTS = 8


def last_stable_degree(basis: Basis, samples: Samples) -> int:
    sizes = np.linalg.norm(basis.matrix, axis=0) * np.sqrt(samples.totals.total_weight)
    return int(basis.grades[np.logical_and.accumulate(sizes < _STABLE_CONDITION).sum() - 1])


def leave_one_out_squares(basis: Basis, samples: Samples, targets: Array, top: int) -> Array:
    """Return the squared errors of predicting each observation from the others, by degree."""
    counts, weight = basis.counts[: top + 1], samples.weights
    functions = basis.values(samples.x)[: counts[-1]]
    leverage = np.cumsum(functions**2, axis=0)[counts - 1] * weight
    # A point that stands for several observations keeps the others when one is left out.
    share = np.minimum(len(weight) / samples.totals.n_observations, 1)
    squares = np.empty((top + 1, len(targets)))
    for part in chunks(len(targets), functions.size, least=1):
        some = targets[part]
        fits = np.cumsum(basis.projection[: counts[-1], some, None] * functions[:, None], axis=0)
        missed = (fits[counts - 1] - samples.y[some]) ** 2 * weight
        missed += samples.pure_error[some, None] / len(weight)
        kept = np.maximum(1 - leverage[:, None] * share[some, None], 1e-6)
        squares[:, part] = (missed / kept**2 + (kept < 1e-5) * basis.rss[0, some, None]).sum(axis=2)
    return squares


def follows(basis: Basis, samples: Samples, degree: Array) -> Array:
    """Mark the degrees that follow each target, shape (basis.degree + 1, n_targets).

    Where a target's own ``degree`` plainly does, the others are not examined, and are unmarked.
    """
    stable, every = last_stable_degree(basis, samples), np.arange(len(degree))
    marks = np.arange(basis.degree + 1)[:, None] == degree
    allowance = R2_TOLERANCE * basis.rss[0]
    # The largest leverage limits the leave-one-out errors, which spares most targets the work.
    leverage = np.cumsum(basis.values(samples.x) ** 2, axis=0)[basis.counts - 1] * samples.weights
    most = basis.rss[degree, every] / np.maximum(1 - leverage.max(axis=1)[degree], 1e-6) ** 2
    if (targets := np.flatnonzero(most > basis.rss[stable] + allowance)).size:
        squares = leave_one_out_squares(basis, samples, targets, basis.degree)
        marks[:, targets] = squares <= squares[: stable + 1].min(axis=0) + allowance[targets]
    return marks


def leaves_structure(samples: Samples, squares: Array) -> Array:
    """Mark the targets of one column whose residual ``squares`` are far above their roughness."""
    x, y = samples.x[0], samples.y
    if len(x) < _FEWEST_POINTS:
        return np.zeros(len(y), bool)
    left = (squares - samples.pure_error) / samples.totals.total_weight
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    roughness = np.mean((y[:, 1:-1] - y[:, :-2] - share * (y[:, 2:] - y[:, :-2])) ** 2, axis=1)
    return left > np.maximum(_VISIBLE_RESIDUAL**2, _TIMES_ROUGHNESS**2 * roughness)


def misses_plateau(samples: Samples, fit: Callable[[Array], Array]) -> Array:
    """Mark the targets of one column that are level toward an end, where ``fit(x)`` is not."""
    x, is_missed = samples.x[0], np.zeros(len(samples.y), bool)
    for side in (-1, 1) if len(x) >= _FEWEST_POINTS else ():
        depth = edge_depth(x, side)
        is_near = depth <= max(1 / 3, np.sort(depth)[2]) + 1e-9
        level, deviation = samples.y[:, is_near].mean(axis=1), samples.y[:, is_near].std(axis=1)
        values = fit(np.linspace(x[is_near][0], x[is_near][-1], 16))
        missed = np.sqrt(np.mean((values - level[:, None]) ** 2, axis=1))
        allowed = _PLATEAU_DEVIATIONS * deviation + _PLATEAU_MARGIN
        is_missed |= (deviation < _FLAT) & (missed > allowed)
    return is_missed
