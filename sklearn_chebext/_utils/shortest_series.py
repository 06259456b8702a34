"""The shortest Chebyshev series that follows a curve on [-1, 1] to a given tolerance.

The curve is sampled at Chebyshev points, whose number doubles until a series is found, as in
Battles and Trefethen's Chebfun.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2
from scipy.linalg import solve_triangular

from .arrays import Array
from .chebyshev import vandermonde

# A curve is sampled so many times for each degree. Half of the samples are fitted, and the others
# lie between those. A polynomial then exceeds its largest sample by at most 1 / cos(pi / 8), or 8%.
_POINTS_PER_DEGREE = 4
# Fewer samples than this degree needs could all miss a bend of the curve.
_FIRST_DEGREE = 8

Curve = Callable[[Array], Array]
"""Maps points to a table of shape (3, point): the points, the values and the tolerances."""


class ShortSeries(NamedTuple):
    """``coef`` is None if no series was found. ``worst_at`` is where the last one strayed most."""

    coef: Array | None
    worst_at: float


def shortest_series(curve: Curve, checks: Array, most: int, expected: int = 0) -> ShortSeries:
    """Find the least degree at which a least-squares fit is everywhere within the tolerance.

    The fit must also pass at ``checks``, which is a table like the curve's. The degree is at most
    ``most``, and the first samples are dense enough for the ``expected`` one.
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
