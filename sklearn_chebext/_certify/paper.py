"""The degree and the error bounds of Demanet and Townsend, with no checks on input."""

from typing import Any

import numpy as np

from .._utils.arrays import EPS, Array
from .._utils.chebyshev import growth


def balancing_degree(n_samples: Any, rho: Any, Q: Any, noise: Any, gaussian: bool) -> Array:
    """Return log(Q / eps) / log(rho), where the series sinks to the noise or to rounding."""
    level = noise / np.sqrt(n_samples) if gaussian else noise
    return (np.log(Q) - np.log(np.where(level > 0, level, EPS * Q))) / np.log(rho)


def degree_cap(n_samples: Any) -> Array:
    """Return the highest degree at which least squares on equal spacing is proved stable."""
    return np.sqrt(n_samples - 1) / 2


def optimal_degree(n_samples: Any, balancing: Array) -> Array:
    """Return M*. The margin keeps log(8) / log(2) from falling to 2."""
    return np.clip(np.floor(balancing + 1e-9), 0, np.floor(degree_cap(n_samples))).astype(int)


def error_bound(
    x: Any, degree: int, n: float, sigma: float, rho: Any, Q: Any, noise: Any, gaussian: bool
) -> Array:
    """Bound the error, or with Gaussian noise its mean; ``sigma`` is the least singular value."""
    z = growth(x)
    r = z / rho
    gain = (degree + 1) * np.sqrt(n) / sigma
    tail = np.where(z > 1, r / (1 - r), 1 / (rho - 1))
    truncation = 2 * Q * (gain / (rho - 1) + tail) * r**degree
    noise_gain = (degree + 1) ** 1.5 / sigma if gaussian else gain
    return np.where(r < 1, truncation + noise * noise_gain * z**degree, np.inf)
