"""Find whether the noise grows with y, as it does in a calibration over several decades.

The deviation is modelled as proportional to sqrt(f² + c²): a constant c, and an error relative to f
(Rocke and Lorenzato, 1995). c and the degree are chosen by the Gaussian likelihood and BIC.
"""

from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebval

from .._lstsq.samples import SMALL
from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde

# The candidates for c, as shares of the largest y. The first stands for a constant noise.
_CONSTANTS = np.array([1e6, 1e-1, 1e-2, 1e-3, 1e-4])
_HIGHEST_DEGREE = 10
# Growth is clear from this gain in twice the log likelihood on. Chance seldom gives it.
_CLEAR = 5


def relative_deviations(x: Array, y: Array, weight: Array | None) -> Array | None:
    """Return each row's deviation up to a factor, or None unless that clearly grows with |y|."""
    smallest, largest = sorted([y.min(), y.max()], key=abs)
    least = smallest / largest
    if not -0.02 < least < 0.25:  # y must keep its sign, and cover a good range
        return None
    rows = slice(None, None, len(x) // SMALL + 1)
    y = y[rows] / largest
    weight = np.ones(len(y)) if weight is None else weight[rows]
    n = weight.sum()
    degree = int(min(len(np.unique(x[rows])) - 2, n // 2, _HIGHEST_DEGREE))
    if degree < 2:
        return None

    # One QR factorisation for each c gives the residual squares of all degrees.
    sigmas = np.hypot(y, _CONSTANTS[:, None])
    roots = np.sqrt(weight) / sigmas
    table = np.vstack([vandermonde(x[rows], degree), y]).T
    factors: Any = np.linalg.qr(table * roots[..., None], "r")
    rss = np.cumsum(factors[:, ::-1, -1] ** 2, axis=1)[:, -2::-1]  # (c, degree)

    # Choose the pair of least BIC, with AICc's correction for few rows, among the growing noises.
    degrees = np.arange(degree + 1)
    bic = n * np.log(rss) + 2 * np.log(sigmas) @ weight[:, None]
    bic += degrees * (np.log(n) + 2 * n / (n - degrees - 1))
    best = bic[1:].min(axis=0).argmin()
    c = 1 + bic[1:, best].argmin()

    # Compare with constant noise by the restricted likelihood, which allows for leverage.
    pivots = np.diagonal(factors, axis1=1, axis2=2)[:, : best + 1]
    restricted = bic[:, best] + np.log(pivots**2 / rss[:, best, None]).sum(axis=1)
    is_clear = restricted[0] - restricted[c] > _CLEAR and bic[0, : best + 2].min() > bic[c, best]

    # The residuals must be noise: small beside y, above rounding, and not cut by further terms.
    is_noise = 1e-12 < rss[c, best] / rss[c, 0] < 0.2 and best <= max(degree - 2, 1)
    if not (is_noise and is_clear):
        return None
    coef, _ = chebfit(x[rows], y, best, w=roots[c], full=True)
    return np.hypot(np.maximum(chebval(x, coef), least / 2), _CONSTANTS[c])
