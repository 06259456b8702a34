"""Derivatives, integrals and short series of a curve that is known only by its values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.polynomial.chebyshev import chebpts2
from scipy.linalg import solve_triangular

from .arrays import Array
from .chebyshev import vandermonde

Curves = Callable[[Array], Array]
"""Maps 1-D x to values of shape (n_curves, n_points)."""

_NODES, _WEIGHTS = legendre.leggauss(8)
# A panel is halved until that changes its mean by less than this share of the curve's size, or
# until it has been halved so many times.
_TOLERANCE = 1e-7
_MOST_HALVINGS = 10

# A curve is sampled so many times for each degree. Half of the samples are fitted, and the others
# lie between those. A polynomial then exceeds its largest sample by at most 1 / cos(pi / 8), or 8%.
_POINTS_PER_DEGREE = 4
# Fewer samples than this degree needs could all miss a bend of the curve.
_FIRST_DEGREE = 8

Curve = Callable[[Array], Array]
"""Maps points to a table of shape (3, point): the points, the values and the tolerances."""


def differentiate(curves: Curves, x: Array, order: int, span: Array) -> Array:
    """Differentiate a local interpolant at each x. The span's ends may be corners."""
    # Rounding errors grow as 1 / radius^order, so higher orders take a wider window.
    first, last = span
    past = np.maximum(first - x, x - last).clip(min=0)
    radius = ((last - first) / 2 + past) * 1e-8 ** (1 / (order + 1)) / 2

    # Keep the window on x's own side of each end.
    centre = np.clip(x, first + radius, last - radius)
    centre = np.where(x > last, np.maximum(x, last + radius), centre)
    centre = np.where(x < first, np.minimum(x, first - radius), centre)

    # Interpolate at Chebyshev points. The values have shape (curve, point, node).
    nodes = chebyshev.chebpts1(order + 2)
    values = curves((centre[:, None] + radius[:, None] * nodes).ravel())
    values = values.reshape(-1, len(x), len(nodes))
    to_coef = np.linalg.inv(chebyshev.chebvander(nodes, order + 1))
    weights = chebyshev.chebval((x - centre) / radius, chebyshev.chebder(to_coef, order)).T
    return np.sum((values - values[..., :1]) * weights, axis=2) / radius**order


def integrate(curves: Curves, ends: Array, span: Array, scale: Array) -> Array:
    """Integrate between the two rows of ``ends``, by adaptive Gauss-Legendre quadrature.

    The curves may have a corner at the span's ends. ``scale`` is the size of each curve's features.
    """

    def means(panels: Array) -> Array:
        x = panels.mean(axis=0)[:, None] + (panels[1] - panels[0])[:, None] / 2 * _NODES
        return curves(x.ravel()).reshape(-1, *x.shape) @ _WEIGHTS / 2

    # Cut each range at the corners. A panel has its two ends, and the number of its range.
    low, high = np.sort(ends, axis=0)
    cuts = np.array([low, *np.clip(span[:, None], low, high), high])
    panels = np.array([cuts[:-1].ravel(), cuts[1:].ravel()])
    owner = np.tile(np.arange(len(low)), 3)[panels[0] < panels[1]]
    panels = panels[:, panels[0] < panels[1]]

    total = np.zeros((len(scale), len(low)))
    whole = means(panels) if owner.size else total[:, :0]
    for halvings in range(1, _MOST_HALVINGS + 1):
        if not owner.size:
            break
        middle = panels.mean(axis=0)
        halves = np.array([[panels[0], middle], [middle, panels[1]]])  # (end, half, panel)
        found = means(halves.reshape(2, -1)).reshape(len(scale), 2, -1)
        mean = found.mean(axis=1)

        # A narrow panel adds little to the error, so each halving doubles its allowance.
        size = scale[:, None] + np.abs(found[:, 1] - found[:, 0])
        is_open = (np.abs(mean - whole) > 2**halvings * _TOLERANCE * size).any(axis=0)
        is_open &= halvings < _MOST_HALVINGS
        np.add.at(total.T, owner[~is_open], (mean * (panels[1] - panels[0])).T[~is_open])

        panels = halves[..., is_open].reshape(2, -1)
        whole = found[..., is_open].reshape(len(scale), -1)
        owner = np.tile(owner[is_open], 2)
    return total * np.sign(ends[1] - ends[0])


class ShortSeries(NamedTuple):
    """``coef`` is None if no series was found. ``worst_at`` is where the last one strayed most."""

    coef: Array | None
    worst_at: float


def shortest_series(curve: Curve, checks: Array, most: int, expected: int = 0) -> ShortSeries:
    """Find the least degree at which a least-squares fit is everywhere within the tolerance.

    The fit must also pass at ``checks``, which is a table like the curve's. The degree is at most
    ``most``, and the first samples are dense enough for the ``expected`` one. They are Chebyshev
    points, whose number doubles until a series is found, as in Battles and Trefethen's Chebfun.
    """
    degree = min(max(expected, _FIRST_DEGREE), most)
    samples = curve(chebpts2(_POINTS_PER_DEGREE * degree + 1))
    while True:
        found = _least_degree(samples[:, ::2], np.hstack([samples, checks]), degree)
        if found.coef is not None or 2 * degree > most:
            return found

        # Double the degree. The samples so far are every other one of the new points.
        degree *= 2
        between = curve(chebpts2(_POINTS_PER_DEGREE * degree + 1)[1::2])
        samples = np.insert(samples, np.arange(1, samples.shape[1]), between, axis=1)


def _least_degree(fitted: Array, checks: Array, most: int) -> ShortSeries:
    """Fit one table at each degree in turn, until a fit passes at all points of the other."""
    check_x, check_values, check_tolerance = checks
    is_finite = np.isfinite(checks).all(axis=0)
    if not is_finite.all():
        return ShortSeries(None, check_x[is_finite.argmin()])

    # One QR factorisation holds the weighted fits of all degrees.
    x, values, tolerance = fitted
    weight = tolerance.min() / tolerance
    q, r = np.linalg.qr((vandermonde(x, most) * weight).T)
    projections = q.T @ (values * weight)

    # Column k has the coefficients of the fit of degree k, padded with zeros.
    coefs = solve_triangular(r, np.triu(np.outer(projections, np.ones(most + 1))))
    misses = np.abs(coefs.T @ vandermonde(check_x, most) - check_values) / check_tolerance
    passes = misses.max(axis=1) <= 1
    worst_at = check_x[misses[-1].argmax()]
    if not passes.any():
        return ShortSeries(None, worst_at)
    degree = passes.argmax()
    return ShortSeries(coefs[: degree + 1, degree], worst_at)
