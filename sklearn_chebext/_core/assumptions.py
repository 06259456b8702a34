"""Look for proof that no function within the given constants could have made the data."""

import numpy as np
from scipy import special

from . import EPS, Array, chebyshev
from .basis import Basis
from .bound import Fit, series_tail
from .constants import Constants
from .samples import Samples, Tally

CONSISTENT, RANGE, RESIDUALS, DECAY = range(4)
# Gaussian noise can do anything; honest constants are refused this rarely by each test.
_FALSE_ALARM = 1e-7


def checking_degree(n_columns: int, n_points: int) -> int:
    """Return a degree high enough to bare the noise, at little cost."""
    return min(int(1.5 * np.sqrt(n_points) / n_columns), 32)


def find_contradictions(
    basis: Basis,
    tally: Tally,
    top: Fit,
    constants: Constants,
    samples: Samples | None,
    residual: Array | None,
) -> Array:
    """Return a verdict for each target. ``top`` is the basis's fit of highest degree.

    The series cut at any degree is itself a polynomial, so least squares leaves no more
    than that series' tail and the noise.
    """
    n_columns, total, gaussian = basis.n_columns, tally["total_weight"], top["gaussian"]
    largest = typical = constants.noise
    if gaussian:
        largest = -special.ndtri(_FALSE_ALARM / 2 / tally["n_observations"]) * constants.noise
        share = -np.log(_FALSE_ALARM) * tally["heaviest"] / total  # Laurent and Massart
        typical = np.sqrt(1 + 2 * np.sqrt(share) + 2 * share) * constants.noise
    rounding = top["sample_rounding"] + top["solve_rounding"]
    largest, typical = (level * (1 + 1e-9) + rounding for level in (largest, typical))
    tails = n_columns * series_tail(constants, np.arange(basis.degree + 1)[:, None])
    if basis.counts[-1] < len(basis.matrix):  # dropped terms were only nearly redundant
        tails = tails + 1e-8 * n_columns * series_tail(constants, 0)

    too_wide = (tally["high"] > tally["low"]) > n_columns * constants.Q * (1 + 8 * EPS) + largest
    too_rough = np.sqrt(basis.rss / total) > typical + tails
    too_noisy = too_rough[-1] | (tally["spread"] > 2 * largest)
    if samples is not None:
        too_noisy |= _has_outlier(basis, top, samples, residual, largest + tails[-1])
    return np.select([too_wide, too_noisy, too_rough.any(axis=0)], [RANGE, RESIDUALS, DECAY])


def _has_outlier(
    basis: Basis, top: Fit, samples: Samples, residual: Array | None, allowed: Array
) -> Array:
    """Test the worst residual: it is at most (1 + |w|_1) times a sample's allowance."""
    if residual is None:
        residual = samples.y - chebyshev.evaluate_additive(top["coef"], samples.x)
    ends = np.array([residual.argmin(axis=1), residual.argmax(axis=1)])
    worst = np.abs(residual[np.arange(len(residual)), ends])
    one_norm, suspect = np.ones(ends.shape), worst > 2 * allowed  # |w|_1 is at least 1
    if suspect.any():
        functions = basis.values(samples.x[:, ends[suspect]])
        rounding = np.broadcast_to(top["solve_rounding"], ends.shape)[suspect]
        worst[suspect] -= rounding * np.sqrt(top["total_weight"] * (functions**2).sum(axis=0))
        kernels = (basis.matrix @ functions).T
        one_norm[suspect] = np.abs(chebyshev.evaluate_additive(kernels, samples.x)) @ samples.weights
    return (worst > allowed * (1 + one_norm * (1 + top["slack"]))).any(axis=0)
