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

# The interpolant's terms are cos(k angle), and its nodes are at equal steps of the angle.
_K = np.arange(DEGREE + 1)
_ANGLES = np.pi * _K / DEGREE
_HALVED = np.where(_K % DEGREE, 1.0, 0.5)
_TO_SERIES = 2 / DEGREE * _HALVED[:, None] * np.cos(np.outer(_K, _ANGLES)) * _HALVED
# These set only how close the limit comes: the cells into which each round cuts a stretch of angle,
# and how many of them may go on to the next round.
_CELLS = (64, 16, 16, 16)
_MOST_STRETCHES = 64
# Each peak that is reported becomes a column of a linear programme.
_MOST_PEAKS = 8


def nodes(edges: Array) -> Array:
    """Return the Chebyshev points of the panels between these edges, shape (panel, node)."""
    return _place(edges, np.arange(len(edges) - 1)[:, None], _ANGLES)


def _place(edges: Array, panel: Array, angle: Array) -> Array:
    return edges[panel] + np.diff(edges)[panel] * (1 + np.cos(angle)) / 2


def _peaks(values: Array, least: float) -> Array:
    """Index the highest local maxima above ``least``."""
    padded = np.concatenate([[least], values, [least]])
    peaks = np.flatnonzero((values > np.maximum(padded[2:], least)) & (values >= padded[:-2]))
    return peaks[np.argsort(-values[peaks])[:_MOST_PEAKS]]


def supremum(
    edges: Array, values: Array, errors: Array, measure: Callable[[Array], Array], enough: float
) -> tuple[float, Array]:
    """Limit a convex ``measure`` of a function, from its ``values`` at the nodes.

    ``errors`` limit each panel's distance from its interpolant. Cells are split until the limit is
    within ``enough`` of a value that is reached, or of 0. Also return where the peaks above 0 are.
    """
    # Interpolate on each panel. ``curvature`` limits the second derivative in the angle.
    series = values @ _TO_SERIES
    curvature = np.abs(series) @ _K**2
    if not np.isfinite(curvature + errors).all():
        return np.inf, np.empty(0)

    # A stretch has a panel and a starting angle. The first stretches are the whole panels, in the
    # order of rising angle, which is that of a falling argument.
    panel = np.arange(len(series))[::-1]
    start = np.zeros(len(series))
    step = np.pi
    settled = -np.inf
    places: list[Array] = []
    for n_cells in _CELLS:
        # Evaluate at the cells' ends, by cos(a + b) = cos a cos b - sin a sin b.
        step /= n_cells
        a = np.outer(start, _K)
        b = np.outer(_K, step * np.arange(n_cells + 1))
        own = series[panel]
        grid = measure(own * np.cos(a) @ np.cos(b) - own * np.sin(a) @ np.sin(b))
        ends = np.maximum(grid[:, 1:], grid[:, :-1])

        # Report the peaks of the first round, and the best cell of each later one.
        if not places:
            stretch, end = np.divmod(_peaks(grid.ravel(), enough), n_cells + 1)
            places.append(_place(edges, panel[stretch], step * end))
        elif grid.max() > enough:
            stretch, cell = np.divmod([ends.argmax()], n_cells)
            places.append(_place(edges, panel[stretch], start[stretch] + step * cell + step / 2))

        # Settle every cell but those whose limits are well above any value seen.
        limits = ends + curvature[panel, None] * step**2 / 8 * rounding.SAFETY
        unsure = np.flatnonzero(limits > max(grid.max(), 0) + enough)
        unsure = unsure[np.argsort(-limits.flat[unsure])[:_MOST_STRETCHES]]
        limits += errors[panel, None]
        settled = np.delete(limits, unsure).max(initial=settled)
        if not unsure.size:
            break
        stretch, cell = np.divmod(unsure, n_cells)
        panel = panel[stretch]
        start = start[stretch] + step * cell
    # The cells that are left after the last round count as they are.
    return limits.max(initial=settled), np.concatenate(places)
