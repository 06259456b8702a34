"""Whether a fit follows its samples."""

from collections.abc import Callable

import numpy as np

from .._lstsq.samples import Samples
from .._lstsq.solution import Basis, Polynomial
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.chebyshev import evaluate_series
from .degree import score_degrees
from .pilot import PilotFit

R2_TOLERANCE = 0.05
"""A fit follows its samples if its leave-one-out R² is within this of the best stable degree's."""
# Past this condition number a fit swings between sparse points, and its detail is noise.
_STABLE_CONDITION = 300
# An error is a misfit if it is this share of y's half-range, and this many times the scatter of
# the data. Lower values would also warn of noise and of random walks.
_VISIBLE_ERROR = 0.01
_TIMES_SCATTER = 3.5
# A third of the span is a plateau if y's deviation there is below this share of its half-range.
_FLAT = 0.05
# Fewer points cannot tell a misfit from noise.
_FEWEST_POINTS = 8


def last_stable_degree(basis: Basis, samples: Samples) -> int:
    """Return the last degree at which a fit does not swing between sparse points."""
    return basis.stable_degree(samples.totals.total_weight, _STABLE_CONDITION)


def leave_one_out_squares(basis: Basis, samples: Samples, targets: Array, top: int) -> Array:
    """Return the PRESS statistic of each degree, shape (top + 1, len(targets))."""
    return score_degrees(basis, samples, targets, top, np.square)


def _pseudo_residuals(x: Array, y: Array) -> tuple[Array, Array]:
    """Return each inner y less the line through its neighbours, and the right one's share in it."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return y[..., 1:-1] - (1 - share) * y[..., :-2] - share * y[..., 2:], share


def leaves_structure(samples: Samples, squares: Array) -> Array:
    """Mark the targets of one column whose residual ``squares`` are far above their roughness."""
    x = samples.x[0]
    y = samples.y
    if len(x) < _FEWEST_POINTS:
        return np.zeros(len(y), bool)
    lack_of_fit = (squares - samples.pure_error) / samples.totals.total_weight
    roughness = np.mean(_pseudo_residuals(x, y)[0] ** 2, axis=1)
    return lack_of_fit > np.maximum(_VISIBLE_ERROR**2, _TIMES_SCATTER**2 * roughness)


def leaves_only_noise(rows: TargetRows, polynomial: Polynomial, deviation: Array) -> bool:
    """Whether the ``deviation`` of one target's residuals is about that of its noise alone.

    Along one column, the noise shows in each residual's distance from the line through its
    neighbours (Gasser, Sroka and Jennen-Steinmetz, 1986). A table has no such measure.
    """
    x = rows.x
    if x.ndim > 1 or len(x) < _FEWEST_POINTS:
        return True
    residual = rows.y - (polynomial(x[None])[0] - rows.offset) / rows.scale
    off_line, share = _pseudo_residuals(x, residual)
    variance = 1 / rows.weight
    of_off_line = variance[1:-1] + (1 - share) ** 2 * variance[:-2] + share**2 * variance[2:]
    noise = (np.sum(off_line**2 / of_off_line) + rows.pure_error) / (rows.n - 2)
    scale = polynomial.scale[0] / rows.scale
    return bool((deviation[0] * scale) ** 2 <= 2 * max(noise, rows.floor**2))


def misses_plateau(samples: Samples, fit: Callable[[Array], Array]) -> Array:
    """Mark the targets that are level toward an end of [-1, 1], where ``fit(x)`` is not."""
    x = samples.x[0]
    is_missed = np.zeros(len(samples.y), bool)
    if len(x) < _FEWEST_POINTS:
        return is_missed
    for outward in (-x, x):
        # Take the outer third of the span, and at least three points.
        is_near = outward >= min(1 / 3 - 1e-9, np.sort(outward)[-3])
        y = samples.y[:, is_near]
        sigma = y.std(axis=1)
        if sigma.min() < _FLAT:
            # Evaluate the fit on an even grid, since it may swing between the samples.
            grid = np.linspace(x[is_near][0], x[is_near][-1], 16)
            errors = fit(grid) - y.mean(axis=1, keepdims=True)
            allowed = _TIMES_SCATTER * (sigma + _VISIBLE_ERROR)
            is_missed |= (sigma < _FLAT) & (np.mean(errors**2, axis=1) > allowed**2)
    return is_missed


def polynomial_misses(pilot: PilotFit, degree: Array) -> Array:
    """Mark the targets of one column that the polynomials of these degrees miss."""
    basis = pilot.basis
    degree = np.minimum(degree, basis.degree)
    is_missed = leaves_structure(pilot.samples, basis.rss[degree, np.arange(len(degree))])
    is_missed |= misses_plateau(
        pilot.samples, lambda x: evaluate_series(basis.coefficients(degree), x)
    )
    return is_missed & ~pilot.spectrum.is_polynomial
