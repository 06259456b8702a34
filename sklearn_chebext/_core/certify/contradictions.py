"""Look for proof that no function within the given constants could have made the data.

``constants`` may hold several pairs of rho and Q, along a leading axis, that are all assumed.
"""

import numpy as np
from scipy import special

from .. import EPS, Array, rounding
from ..solve.basis import Basis, fit_all_degrees
from ..solve.polynomial import cut_polynomial
from ..solve.samples import SMALL, RowTotals, Samples, y_rounding
from ..solve.system import TriangularSystem, column_norms
from ..terms import Terms
from .bound import Bound
from .certificate import make_certificate
from .constants import Constants, n_ellipsoids, series_tail

CONSISTENT, RANGE, RESIDUALS, DECAY = range(4)
# Gaussian noise can do anything; honest constants are refused this rarely by each test.
FALSE_ALARM = 1e-7


def checking_degree(terms: Terms, n_points: float) -> int:
    """Return a degree high enough to bare the noise, at little cost."""
    return min(terms.highest_degree(1 + 1.5 * np.sqrt(min(n_points, SMALL))), 32)


def largest_noise(totals: RowTotals, constants: Constants) -> Array:
    """Return the most that any sample may be off, for a profile of 1."""
    if constants.gaussian:
        return -special.ndtri(FALSE_ALARM / 2 / totals["n_observations"]) * constants.noise
    return constants.noise * rounding.SAFETY


def _tails(terms: Terms, constants: Constants, degree: int, power: int, moved: float) -> Array:
    """Return each degree's tail by the best of the pairs, shape (degree + 1, n_targets)."""
    degrees = np.arange(degree + 1)[:, None, None]
    return series_tail(terms, constants, degrees, power, moved).min(axis=1)


def check_sums(
    system: TriangularSystem, basis: Basis, totals: RowTotals, constants: Constants
) -> Array:
    """Return a verdict for each target, from y's range and from each degree's residuals.

    The series cut at any degree is itself a polynomial, so least squares leaves no more
    than that series' tail and the noise.
    """
    terms, degree, total = basis.terms, system["degree"], totals["total_weight"]
    largest, squares = largest_noise(totals, constants) * totals["widest"], totals["noise_weight"]
    if constants.gaussian:  # Laurent and Massart
        share = -np.log(FALSE_ALARM) * totals["heaviest"]
        squares = squares + 2 * np.sqrt(squares * share) + 2 * share
    tails = _tails(terms, constants, degree, 0, 0.0)
    allowed = (constants.noise * np.sqrt(squares / total) + tails) * rounding.SAFETY
    left = np.cumsum(np.vstack([system["rss"], system["projection"][:0:-1] ** 2]), axis=0)[::-1]
    left = np.sqrt(left[terms.sizes(degree) - 1] / total) / system["stretch"]
    swing = n_ellipsoids(terms) * np.atleast_2d(constants.Q).min(axis=0) * rounding.SAFETY

    def verdict(sample_error: Array | float, solve_error: Array | float) -> Array:
        too_wide = (totals["high"] > totals["low"]) > swing + largest + sample_error
        too_rough = left > allowed + sample_error + solve_error
        too_noisy = too_rough[-1] | (totals["spread"] > 2 * (largest + sample_error))
        return np.where(too_wide, RANGE, np.where(too_noisy, RESIDUALS, DECAY * too_rough.any(0)))

    # Most data pass with no allowance for rounding, which spares working it out.
    if not (found := verdict(0.0, 0.0)).any():
        return found
    return verdict(*_allowances(system, basis, totals, constants, allowed))


def _allowances(
    system: TriangularSystem, basis: Basis, totals: RowTotals, constants: Constants, allowed: Array
) -> tuple[Array, Array]:
    """Limit the rounding in a sample, and in each degree's residuals, if the constants hold.

    Both grow with the sum of |a_n| up to that degree, which the ellipse limits, and so do the
    data wherever they determine the degree.
    """
    terms, degree, root = basis.terms, system["degree"], np.sqrt(totals["total_weight"])
    x_rounding, n_terms = totals["x_rounding"], len(system["rows"])
    own_error = y_rounding(totals) + totals["arithmetic"]
    row_error = system["rows_error"][:n_terms].max() / root + 2 * rounding.of_sum(n_terms)
    base_error = system["projection_error"] / root
    gain = np.full((degree + 1, 1), np.inf)  # the most that sum |a_n| is, for values of size 1
    if basis.is_triangular:
        lengths = np.sqrt(np.cumsum(np.abs(basis.matrix).sum(axis=0) ** 2))[basis.counts - 1]
        gain[: len(lengths), 0] = 2 * root * system["stretch"] * lengths

    def solved(size: Array, gain: Array, feedback: Array | float) -> Array:
        return np.where(gain * feedback < 0.5, 2 * gain * size, np.inf)

    tail_slopes = _tails(terms, constants, degree, 2, x_rounding)
    steepness = 2 * np.arange(degree + 1.0)[:, None] ** 2
    steepness[steepness * x_rounding > 0.25] = np.inf  # so far z^n <= 2
    anchor = np.abs(system["anchor"]).sum(axis=0)
    values = 2 + allowed + own_error + x_rounding * tail_slopes + base_error + row_error * anchor
    by_ellipse = 2 + 2 * allowed[0] + own_error + _tails(terms, constants, 0, 0, x_rounding)[0]
    sizes = np.fmin(solved(values, gain, row_error + x_rounding * steepness), by_ellipse)
    sample_error = own_error + x_rounding * np.fmin.reduce(steepness * sizes + tail_slopes)
    # Near its anchor a system is more accurate.
    shift = column_norms(system["projection"] - system["rows"][:, :n_terms] @ system["anchor"])
    near = shift / root + allowed + sample_error + base_error + EPS * n_terms * anchor
    distance = np.fmin(sizes + anchor, solved(near, gain[-1], row_error))
    return sample_error, base_error + row_error * distance


def check_rows(
    samples: Samples, residual: Array, degree: int, totals: RowTotals, constants: Constants
) -> Array:
    """Mark the targets with a sample further from the fit than the bound and its noise allow.

    ``residual`` is that of a fit of this degree, and only says where to look.
    """
    terms, (n_targets, n_points) = samples.terms, residual.shape
    relative = residual if samples.profile is None else residual / samples.profile
    worst = np.array([relative.argmin(axis=1), relative.argmax(axis=1)])
    largest = largest_noise(totals, constants)
    tails = np.atleast_2d(series_tail(terms, constants, degree))
    excess = np.abs(residual[np.arange(n_targets), worst]) / 2 - tails.min(axis=0)
    excess -= largest * (1.0 if samples.profile is None else samples.profile[worst])
    is_refuted = np.zeros(n_targets, bool)
    if not (targets := np.flatnonzero((excess > 0).any(axis=0))).size:
        return is_refuted

    # Any subset of the rows obeys the same constants.
    suspects = np.unique(worst[:, targets])
    points = np.union1d(suspects, np.linspace(0, n_points - 1, min(n_points, SMALL)).astype(int))
    subset = samples.take(points)
    basis, best = fit_all_degrees(subset, degree), tails[:, 0].argmin()
    rho, Q = (np.atleast_2d(values)[best] for values in (constants.rho, constants.Q))
    polynomial = cut_polynomial(basis, totals, basis.degree, targets)
    limits, depth = Constants(rho, Q, largest), basis.degree + 2
    bound = Bound(
        polynomial,
        make_certificate(polynomial, basis, subset.rows(), totals, targets, limits, depth),
    )
    at = samples.take(suspects)
    allowed = largest[targets, None] * (1.0 if at.profile is None else at.profile)
    allowed = allowed + bound.sample_rounding[:, None] + bound.at(at.x, 0.0, 0.0)
    missed = np.abs(at.y[targets] - terms.evaluate(polynomial["coef"], at.x))
    is_refuted[targets] = (missed > allowed * rounding.SAFETY).any(axis=1)
    return is_refuted
