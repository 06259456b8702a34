"""Whether a fit follows its samples."""

from collections.abc import Callable

import numpy as np

from .._lstsq.samples import Samples
from .._lstsq.solution import Basis, Polynomial
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array, chunks
from .._utils.holdout import edge_depth

R2_TOLERANCE = 0.05
"""A fit follows its samples if its leave-one-out R² is within this of the best stable degree's."""
# Past this condition number a fit swings between sparse points, and its detail is noise.
_STABLE_CONDITION = 300
# Residuals are structure if they are this share of y's half-range, and this many times the
# roughness of the data. Lower values would also warn of noise and of random walks.
_VISIBLE_RESIDUAL = 0.01
_TIMES_ROUGHNESS = 3.5
# A third of the span is a plateau if y's deviation there is below this share of its half-range.
_FLAT = 0.05
# A fit misses a plateau by this many of those deviations, plus this share of the half-range.
_PLATEAU_DEVIATIONS = 3
_PLATEAU_MARGIN = 0.03
# Fewer points cannot tell a misfit from noise.
_FEWEST_POINTS = 8


def last_stable_degree(basis: Basis, samples: Samples) -> int:
    """Return the degree of the last orthonormal function before the first ill-conditioned one."""
    condition = np.linalg.norm(basis.matrix, axis=0) * np.sqrt(samples.totals.total_weight)
    n_stable = np.logical_and.accumulate(condition < _STABLE_CONDITION).sum()
    return int(basis.grades[n_stable - 1])


def leave_one_out_squares(basis: Basis, samples: Samples, targets: Array, top: int) -> Array:
    """Sum the squared errors of predicting each observation from the others.

    This is the PRESS statistic: each error is the residual over 1 - leverage, so nothing is
    refitted. The result has shape (top + 1, len(targets)), with a row for each degree.
    """
    counts = basis.counts[: top + 1]
    weight = samples.weights
    functions = basis.values(samples.x)[: counts[-1]]  # (function, point)
    leverage = np.cumsum(functions**2, axis=0)[counts - 1] * weight  # (degree, point)
    # A point that stands for several observations keeps the others when one is left out.
    share = np.minimum(len(weight) / samples.totals.n_observations, 1)
    squares = np.empty((top + 1, len(targets)))
    for part in chunks(len(targets), functions.size, least=1):
        some = targets[part]
        fits = np.cumsum(basis.projection[: counts[-1], some, None] * functions[:, None], axis=0)
        errors = (fits[counts - 1] - samples.y[some]) ** 2 * weight  # (degree, target, point)
        errors += samples.pure_error[some, None] / len(weight)
        divisor = np.maximum(1 - leverage[:, None] * share[some, None], 1e-6)
        errors /= divisor**2
        # The others say nothing of a point of leverage 1, so it costs y's whole sum of squares.
        errors += np.where(divisor < 1e-5, basis.rss[0, some, None], 0.0)
        squares[:, part] = errors.sum(axis=2)
    return squares


def leaves_structure(samples: Samples, squares: Array) -> Array:
    """Mark the targets of one column whose residual ``squares`` are far above their roughness."""
    x = samples.x[0]
    y = samples.y
    if len(x) < _FEWEST_POINTS:
        return np.zeros(len(y), bool)
    lack_of_fit = (squares - samples.pure_error) / samples.totals.total_weight
    # The roughness is the mean squared distance of a sample from the line through its neighbours.
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    roughness = np.mean((y[:, 1:-1] - y[:, :-2] - share * (y[:, 2:] - y[:, :-2])) ** 2, axis=1)
    return lack_of_fit > np.maximum(_VISIBLE_RESIDUAL**2, _TIMES_ROUGHNESS**2 * roughness)


def leaves_only_noise(rows: TargetRows, polynomial: Polynomial, deviation: Array) -> bool:
    """Whether the ``deviation`` of one target's residuals is about that of its noise alone.

    Along one column, the noise shows in each residual's distance from the line through its
    neighbours (Gasser, Sroka and Jennen-Steinmetz, 1986). A table has no such measure.
    """
    x = rows.x
    if x.ndim > 1 or len(x) < _FEWEST_POINTS:
        return True
    residual = rows.y - (polynomial(x[None])[0] - rows.offset) / rows.scale
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    off_line = residual[1:-1] - (1 - share) * residual[:-2] - share * residual[2:]
    variance = 1 / rows.weight
    of_off_line = variance[1:-1] + (1 - share) ** 2 * variance[:-2] + share**2 * variance[2:]
    noise = (np.sum(off_line**2 / of_off_line) + rows.pure_error) / (rows.n - 2)
    scale = polynomial.scale[0] / rows.scale
    return bool((deviation[0] * scale) ** 2 <= 2 * max(noise, rows.floor**2))


def misses_plateau(samples: Samples, fit: Callable[[Array], Array]) -> Array:
    """Mark the targets of one column that are level toward an end, where ``fit(x)`` is not."""
    x = samples.x[0]
    is_missed = np.zeros(len(samples.y), bool)
    if len(x) < _FEWEST_POINTS:
        return is_missed
    for side in (-1, 1):
        # Take the outer third of the span, and at least three points.
        depth = edge_depth(x, side)
        is_near = depth <= max(1 / 3, np.sort(depth)[2]) + 1e-9
        near_y = samples.y[:, is_near]
        deviation = near_y.std(axis=1)
        is_flat = deviation < _FLAT
        if not is_flat.any():
            continue

        # Evaluate the fit on an even grid, since it may swing between the samples.
        values = fit(np.linspace(x[is_near][0], x[is_near][-1], 16))
        distance = np.sqrt(np.mean((values - near_y.mean(axis=1, keepdims=True)) ** 2, axis=1))
        allowed = _PLATEAU_DEVIATIONS * deviation + _PLATEAU_MARGIN
        is_missed |= is_flat & (distance > allowed)
    return is_missed
