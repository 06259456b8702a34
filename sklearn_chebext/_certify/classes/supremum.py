"""A true limit on the largest value of an analytic function, which no grid alone could give.

On each panel the function is replaced by its Chebyshev interpolant, whose error follows from a
limit on the function in an ellipse (Trefethen, *Approximation Theory and Approximation Practice*,
Theorem 8.2). In the angle, the interpolant is a cosine series, and between two angles it can rise
above its chord only as far as its second derivative allows.
"""

from collections.abc import Callable

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import Array

DEGREE = 26
RHO = 4.4
"""Each panel's degree, and its ellipse."""
LONG_AXIS = (RHO + 1 / RHO) / 2
"""The farthest that the ellipse is from its panel's centre, in half-widths."""
REMAINDER = 4 * RHO**-DEGREE / (RHO - 1)
"""The interpolant's error, for a function of size 1 in the ellipse."""
VALUE_ROUNDING = 1e-11
"""Limits what rounding adds, for each unit of the terms' sizes. A term's exponent is at most 200
and errs by 50 eps of itself, and interpolation magnifies that less than fourfold."""

# The discrete cosine transform, from values at the Chebyshev points to coefficients.
_K = np.arange(DEGREE + 1)
_ANGLES = np.pi * _K / DEGREE
_HALVED = np.where(_K % DEGREE, 1.0, 0.5)
_TO_SERIES = 2 / DEGREE * _HALVED[:, None] * np.cos(np.outer(_K, _ANGLES)) * _HALVED
# These set only how close the limit comes: cells on a panel, their splitting, and its rounds.
_CELLS = 64
_SPLIT = 16
_ROUNDS = 3
_MOST_CELLS = 64
# Each peak that is reported becomes a column of a linear programme.
_MOST_PEAKS = 8
_GRID = np.linspace(0, np.pi, _CELLS + 1)
_ON_GRID = np.cos(np.outer(_K, _GRID))


def nodes(edges: Array) -> Array:
    """Return the Chebyshev points of the panels between these edges, shape (panel, node)."""
    return _place(edges, np.arange(len(edges) - 1)[:, None], _ANGLES)


def _place(edges: Array, panel: Array, angle: Array) -> Array:
    return edges[panel] + np.diff(edges)[panel] * (1 + np.cos(angle)) / 2


def _peaks(edges: Array, grid: Array, least: float) -> Array:
    """Return where the highest local maxima above ``least`` are, of values on each panel's grid."""
    # Put the values in the order of the argument, which falls as the angle rises.
    along = np.pad(grid[:, ::-1].ravel(), 1, constant_values=-np.inf)
    is_peak = (along[1:-1] > np.maximum(along[2:], least)) & (along[1:-1] >= along[:-2])
    peaks = np.flatnonzero(is_peak)
    peaks = peaks[np.argsort(-along[peaks + 1])[:_MOST_PEAKS]]
    panel, node = np.divmod(peaks, _CELLS + 1)
    return _place(edges, panel, _GRID[::-1][node])


def supremum(
    edges: Array, values: Array, errors: Array, measure: Callable[[Array], Array], enough: float
) -> tuple[float, Array]:
    """Limit a convex ``measure`` of a function, from its ``values`` at the nodes.

    ``errors`` limit each panel's distance from its interpolant. Cells are split until the limit is
    within ``enough`` of a value that is reached, or of 0. Also return where the peaks above 0 are.
    """
    # Interpolate on each panel. ``bend`` limits the second derivative in the angle.
    series = values @ _TO_SERIES
    bend = np.abs(series) @ _K**2
    grid = measure(series @ _ON_GRID)
    if not np.isfinite(bend + errors).all():
        return np.inf, np.empty(0)
    places = _peaks(edges, grid, enough)

    # A cell is a stretch of angle. It has a panel, a start, and the larger of its ends' values.
    step = np.pi / _CELLS
    panel, start = np.divmod(np.arange(len(grid) * _CELLS), _CELLS)
    start = start * step
    ends = np.maximum(grid[:, 1:], grid[:, :-1]).ravel()
    largest = -np.inf
    for _ in range(_ROUNDS):
        limits = ends + bend[panel] * step**2 / 8 * rounding.SAFETY
        # Settle every cell but those whose limits are well above any value seen.
        unsure = np.flatnonzero(limits > max(ends.max(), 0) + enough)
        unsure = unsure[np.argsort(-limits[unsure])[:_MOST_CELLS]]
        largest = max(largest, np.delete(limits + errors[panel], unsure).max(initial=-np.inf))
        if not unsure.size:
            return largest, places
        # Split the others, and evaluate the interpolant at the new ends.
        step /= _SPLIT
        angles = start[unsure, None] + step * np.arange(_SPLIT + 1)
        grid = measure((np.cos(angles[..., None] * _K) @ series[panel[unsure], :, None])[..., 0])
        panel = np.repeat(panel[unsure], _SPLIT)
        start = angles[:, :-1].ravel()
        ends = np.maximum(grid[:, 1:], grid[:, :-1]).ravel()
        best = ends.argmax()
        if ends[best] > enough:
            places = np.append(places, _place(edges, panel[best], start[best] + step / 2))
    # The cells that are left after the last round count as they are.
    limits = ends + bend[panel] * step**2 / 8 * rounding.SAFETY + errors[panel]
    return max(largest, limits.max()), places
