"""Look for proof that no function within the given constants could have made the data."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .. import EPS, Array, chebyshev
from ..solve.basis import Basis
from ..solve.samples import RowTotals, Samples
from .bound import Certificate
from .constants import Constants, series_tail

CONSISTENT, RANGE, RESIDUALS, DECAY = range(4)
# Gaussian noise can do anything; honest constants are refused this rarely by each test.
_FALSE_ALARM = 1e-7


def checking_degree(n_columns: int, n_points: int) -> int:
    """Return a degree high enough to bare the noise, at little cost."""
    return min(int(1.5 * np.sqrt(n_points) / n_columns), 32)


def find_contradictions(
    basis: Basis,
    totals: RowTotals,
    constants: Constants,
    gaussian: bool,
    samples: Samples | None,
    residual: Array | None,
    fit_top_degree: Callable[[], Certificate],
) -> Array:
    """Return a verdict for each target; ``residual`` is at the basis's highest degree.

    The series cut at any degree is itself a polynomial, so least squares leaves no more
    than that series' tail and the noise.
    """
    n_columns, total = basis.n_columns, totals["total_weight"]
    largest = typical = constants.noise * (1 + 1e-9)
    if gaussian:
        largest = -special.ndtri(_FALSE_ALARM / 2 / totals["n_observations"]) * constants.noise
        share = -np.log(_FALSE_ALARM) * totals["heaviest"] / total  # Laurent and Massart
        typical = np.sqrt(1 + 2 * np.sqrt(share) + 2 * share) * constants.noise
    tails = n_columns * series_tail(constants, np.arange(basis.degree + 1)[:, None])
    if basis.counts[-1] < len(basis.matrix):  # dropped terms were only nearly redundant
        tails = tails + 1e-8 * n_columns * series_tail(constants, 0)

    worst, points = np.zeros((2, 1)), np.empty((2, 0), int)
    if samples is not None:
        if residual is None:
            coef = basis.solve(basis.projection, basis.degree)
            residual = samples.y - chebyshev.evaluate_additive(coef, samples.x)
        points = np.array([residual.argmin(axis=1), residual.argmax(axis=1)])
        worst = np.abs(residual[np.arange(len(residual)), points])

    def verdict(rounding: Array | float, worst: Array) -> Array:
        allowed, half_range = largest + rounding, totals["high"] > totals["low"]
        too_wide = half_range > n_columns * constants.Q * (1 + 8 * EPS) + allowed
        too_rough = np.sqrt(basis.rss / total) > typical + rounding + tails
        has_outlier = (worst > allowed + tails[-1]).any(axis=0) | (totals["spread"] > 2 * allowed)
        by_residuals = np.where(
            too_rough[-1] | has_outlier, RESIDUALS, DECAY * too_rough.any(axis=0)
        )
        return np.where(too_wide, RANGE, by_residuals)

    # A residual is at most 1 + |w|_1 times a sample's error. Most data pass with that at its
    # least, 2, and no allowance for rounding, which spares working out either.
    if not (found := verdict(0.0, worst / 2)).any():
        return found
    top = fit_top_degree()
    rounding = top["sample_rounding"] + top["solve_rounding"]
    found = verdict(rounding, worst / 2)
    if samples is None or not found.any():
        return found
    return verdict(rounding, _sample_errors(basis, top, samples, worst, points))


def _sample_errors(
    basis: Basis, top: Certificate, samples: Samples, worst: Array, points: Array
) -> Array:
    """Return the least error in the samples that could leave these residuals at these points."""
    distinct, position = np.unique(points.ravel(), return_inverse=True)
    functions = basis.values(samples.x[:, distinct])
    kernels, one_norm = (basis.matrix @ functions).T, np.zeros(len(distinct))
    for part in chebyshev.chunks(samples.x.shape[1], len(kernels), least=2**15):
        weights = np.abs(chebyshev.evaluate_additive(kernels, samples.x[:, part]))
        one_norm += (
            weights.sum(axis=1) if samples.weight is None else weights @ samples.weight[part]
        )
    widest = np.sqrt(top["total_weight"] * (functions**2).sum(axis=0))
    at = position.reshape(points.shape)
    return (worst - top["solve_rounding"] * widest[at]) / (1 + one_norm[at] * (1 + top["slack"]))
