"""Derivatives, integrals and short series of a curve that is known only by its values."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import solve_triangular

from .arrays import Array

Curves = Callable[[Array], Array]
"""Maps 1-D x to values of shape (n_curves, n_points)."""

_NODES, _WEIGHTS = legendre.leggauss(8)
# A panel is halved until that changes its mean by less than this share of the curve's size, or
# until it has been halved so many times.
_TOLERANCE = 1e-7
_MOST_HALVINGS = 10


def differentiate(curves: Curves, x: Array, order: int, span: Array) -> Array:
    """Differentiate a local interpolant at each x. The span's ends may be corners."""
    # Rounding errors grow as 1 / radius^order, so higher orders take a wider window.
    past = np.abs(x - np.clip(x, *span))
    radius = (np.ptp(span) / 2 + past) * 1e-8 ** (1 / (order + 1)) / 2

    # Keep the window on x's own side of each end.
    corners = np.array([-np.inf, *span, np.inf])
    piece = 1 + (x > span[1]) - (x < span[0])
    centre = np.clip(x, corners[piece] + radius, corners[piece + 1] - radius)

    # Interpolate at Chebyshev points. The values have shape (curve, point, node).
    nodes = chebyshev.chebpts1(order + 2)
    values = _in_windows(curves, centre, radius, nodes)
    to_coef = np.linalg.inv(chebyshev.chebvander(nodes, order + 1))
    weights = chebyshev.chebval((x - centre) / radius, chebyshev.chebder(to_coef, order)).T
    return np.sum((values - values[..., :1]) * weights, axis=2) / radius**order


def _in_windows(curves: Curves, centre: Array, radius: Array, nodes: Array) -> Array:
    x = centre[..., None] + radius[:, None] * nodes
    return curves(x.ravel()).reshape(-1, *x.shape)


def integrate(curves: Curves, ends: Array, span: Array, scale: Array) -> Array:
    """Integrate between the two rows of ``ends``, by adaptive Gauss-Legendre quadrature.

    The curves may have a corner at the span's ends. ``scale`` is the size of each curve's features.
    """

    def gauss(centre: Array, radius: Array) -> Array:
        return _in_windows(curves, centre, radius, _NODES) @ _WEIGHTS / 2

    def refine(centre: Array, radius: Array, rough: Array, halvings: int) -> Array:
        """Return the means on some panels, (curve, panel), given rough values of those."""
        centres = centre + np.outer([-1, 1], radius / 2)
        halves = gauss(centres, radius / 2)  # (curve, half, panel)
        mean = halves.mean(axis=1)
        # A narrow panel adds little to the error, so each halving doubles its allowance.
        allowed = 2**halvings * _TOLERANCE * (scale[:, None] + np.ptp(halves, axis=1))
        is_open = (np.abs(mean - rough) > allowed).any(axis=0)
        if is_open.any() and halvings < _MOST_HALVINGS:
            rough = halves[..., is_open].reshape(len(scale), -1)
            radius = np.tile(radius[is_open] / 2, 2)
            finer = refine(centres[:, is_open].ravel(), radius, rough, halvings + 1)
            mean[:, is_open] = finer.reshape(len(scale), 2, -1).mean(axis=1)
        return mean

    # Cut each range at the corners, into up to three panels.
    cuts = np.clip(np.array([-np.inf, *span, np.inf])[:, None], *np.sort(ends, axis=0))
    widths = np.diff(cuts, axis=0)
    is_panel = widths > 0
    radius = widths[is_panel] / 2
    centre = cuts[:-1][is_panel] + radius
    means = np.zeros((len(scale), *widths.shape))
    if radius.size:
        means[:, is_panel] = refine(centre, radius, gauss(centre, radius), 1)
    return np.sum(means * widths, axis=1) * np.sign(ends[1] - ends[0])


def shortest_series(curve: Curves, checks: Array, degree: int, most: int) -> tuple[Array, float]:
    """Find the Chebyshev series of least degree that is within a tolerance all over [-1, 1].

    ``curve`` gives three rows: the points, the values and the tolerances. The series must also pass
    at ``checks``, which is such a table. The highest ``degree`` tried is doubled until one passes,
    as in Battles and Trefethen's Chebfun, but not beyond ``most``.

    Return the coefficients, which are empty if none passes, and where the last fit strayed most.
    """
    while True:
        # Every other sample is fitted. With four samples a degree, a polynomial exceeds its largest
        # by at most 1 / cos(pi / 8), or 8%.
        samples = curve(chebyshev.chebpts2(4 * degree + 1))
        x, values, tolerance = table = np.hstack([samples, checks])
        is_finite = np.isfinite(table).all(axis=0)
        if not is_finite.all():
            return np.empty(0), x[is_finite.argmin()]

        # One QR factorisation holds the weighted fits of all degrees, a column for each.
        fitted = slice(0, 4 * degree + 1, 2)
        terms = chebyshev.chebvander(x, degree)
        weight = tolerance.min() / tolerance[fitted]
        q, r = np.linalg.qr(terms[fitted] * weight[:, None])
        coefs = solve_triangular(r, (np.tri(degree + 1) * ((values[fitted] * weight) @ q)).T)

        errors = np.abs((terms @ coefs).T - values) / tolerance
        worst_at = x[errors[-1].argmax()]
        passes = errors.max(axis=1) <= 1
        if passes.any():
            least = passes.argmax()
            return coefs[: least + 1, least], worst_at
        degree *= 2
        if degree > most:
            return np.empty(0), worst_at
