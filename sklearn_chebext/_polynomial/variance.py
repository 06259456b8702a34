"""Find whether the noise grows with y, as it does in a calibration over several decades.

The deviation is modelled as proportional to sqrt(f² + c²): a constant c, and an error relative to f
(Rocke and Lorenzato, 1995). c and the degree are chosen by the Gaussian likelihood and BIC.
"""

from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde

# The candidates for c, as shares of the largest y. The first stands for a constant noise.
_CONSTANTS = np.array([1e6, 1e-1, 1e-2, 1e-3, 1e-4])
_HIGHEST_DEGREE = 10
_MOST_ROWS = 2000
# Growth is clear from this gain in twice the log likelihood on. Chance seldom gives it.
_CLEAR = 5


def relative_deviations(x: Array, y: Array, weight: Array | None) -> Array | None:
    """Return each row's deviation up to a factor, or None unless that clearly grows with |y|."""
    y = y / y[np.abs(y).argmax()]
    if not -0.02 < y.min() < 0.25:  # y must keep its sign, and cover a good range
        return None
    rows = slice(None, None, len(x) // _MOST_ROWS + 1)
    weight = np.ones(len(x))[rows] if weight is None else weight[rows]
    n = weight.sum()
    degree = int(min(len(np.unique(x[rows])) - 2, n // 2, _HIGHEST_DEGREE))
    if degree < 2:
        return None

    # One QR factorisation for each c gives the residual squares of all degrees.
    deviations = np.hypot(y[rows], _CONSTANTS[:, None])
    table = np.vstack([vandermonde(x[rows], degree), y[rows]]).T
    factors: Any = np.linalg.qr(table * (np.sqrt(weight) / deviations)[..., None], "r")
    squares = np.cumsum(factors[:, ::-1, -1] ** 2, axis=1)[:, -2::-1]  # (c, degree)
    criterion = n * np.log(squares) + 2 * (np.log(deviations) @ weight)[:, None]
    criterion += np.log(n) * np.arange(degree + 1)
    criterion += 2 * n / (n - np.arange(degree + 1) - 1) * np.arange(degree + 1)  # for few rows
    best, best_degree = np.unravel_index(criterion[1:].argmin(), criterion[1:].shape)
    best += 1

    # Compare with constant noise by the restricted likelihood, which allows for leverage.
    kept = slice(best_degree + 1)
    diagonals = np.diagonal(factors, axis1=1, axis2=2)[:, kept]
    restricted = criterion[:, best_degree] - (best_degree + 1) * np.log(squares[:, best_degree])
    restricted += np.log(diagonals**2).sum(axis=1)
    is_clear = restricted[0] - restricted[best] > _CLEAR
    is_clear &= criterion[0, : best_degree + 2].min() > criterion[best, best_degree]

    # The residuals must be noise: small beside y, above rounding, and not cut by further terms.
    left = squares[best, best_degree] / squares[best, 0]
    is_noise = 1e-12 < left < 0.2 and best_degree <= max(degree - 2, 1)
    if not (is_noise and is_clear):
        return None
    coef = np.linalg.lstsq(factors[best, kept, kept], factors[best, kept, -1], rcond=None)[0]
    fitted = np.polynomial.chebyshev.chebval(x, coef)
    return np.hypot(np.maximum(fitted, y.min() / 2), _CONSTANTS[best])
