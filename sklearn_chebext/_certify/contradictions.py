"""Look for proof that no function within the stated constants could have made the data.

The cheap tests always run, and the costly one, an enclosure, only on suspicion. ``constants`` may
hold several pairs of rho and Q, along a leading axis, that are all assumed.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._lstsq import rounding
from .._lstsq.qr import TriangularSystem
from .._lstsq.samples import SMALL, Samples, Totals
from .._lstsq.solution import Basis, Solution, fit_all_degrees, rss_by_count
from .._utils.arrays import EPS, Array, column_norms
from .._utils.chebyshev import Terms
from .bound import Bound
from .checked_fit import check_fit
from .premises import (
    Constants,
    Premises,
    SpeedLimit,
    every_rho,
    log_semi_axes,
    n_ellipsoids,
    series_tail,
)
from .windows import choose_rows, enclose, has_many_periods

# The verdicts. y may span more than Q allows (RANGE), stray from every fit by more than the noise
# (RESIDUALS), have a series that falls too slowly (DECAY), or fit no function of an assumed class.
CONSISTENT, RANGE, RESIDUALS, DECAY, OUTSIDE_CLASS = range(5)
# Gaussian noise can do anything; honest constants are refused this rarely by each test.
FALSE_ALARM = 1e-7
# A stated constant must not be refuted because another was estimated too low, so estimates are
# multiplied by these margins.
_Q_MARGIN = 10
_NOISE_MARGIN = 2
# For uniform noise, |r|² / |r|_1 is 2/3 of the noise's limit. A ratio above this share calls for
# the costly test. A lower share finds more contradictions, and slows more honest fits.
_SUSPICIOUS_NOISE = 0.74
# A coefficient counts toward Parseval's sum if it is this many times the noise in it.
_CLEAR_COEFFICIENT = 10
# These limit the costly test's time: the rows it keeps, and the places it tries in a long signal.
_MOST_ROWS = 400
_WINDOWS_TESTED = 7


def find_contradictions(solution: Solution, premises: Premises, constants: Constants) -> Array:
    """Return each target's verdict. ``constants`` fill in what was not stated with estimates."""
    if not premises.can_be_contradicted or (premises.assumptions and not premises.speed_limit):
        return np.full(len(constants.noise), CONSISTENT)
    tested = _with_margins(solution.totals, premises, constants)
    # 1. Test y's range and the sums of squared residuals, which need no rows.
    verdict = _check_sums(solution.system, solution.basis, solution.totals, tested)
    if not premises.knows_smoothness:
        # An estimate of rho or Q that fails contradicts nothing that was stated.
        verdict[(verdict == DECAY) | ((verdict == RANGE) & (premises.Q is None))] = CONSISTENT
    if not (solution.samples and solution.has_all_rows):
        return verdict

    # 2. Test the rows that are furthest from the fit.
    samples = solution.samples
    residual = solution.residual
    basis = solution.basis
    is_off = _check_rows(samples, residual, basis.degree, solution.totals, tested)
    verdict = np.where(is_off & (verdict != RANGE), RESIDUALS, verdict)

    # 3. Where the fit looks suspicious, ask whether any function at all obeys the constants.
    if premises.is_complete and basis.n_columns == 1:
        speed_limit = premises.speed_limit
        suspected = _suspicions(samples, residual, basis, constants, speed_limit)
        is_open = (suspected != CONSISTENT) & (verdict == CONSISTENT)
        for target in np.flatnonzero(is_open).tolist():
            if _has_no_enclosure(samples, residual, basis, constants, speed_limit, target):
                verdict[target] = suspected[target]
    return verdict


def _with_margins(totals: Totals, premises: Premises, constants: Constants) -> Constants:
    """Return the constants to test: a speed limit's at many rho, or with estimates widened."""
    if premises.speed_limit:
        scale = totals.scale
        return premises.speed_limit.constants(
            every_rho(), scale, constants.noise, constants.gaussian
        )
    return replace(
        constants,
        Q=constants.Q * (_Q_MARGIN if premises.Q is None else 1),
        noise=constants.noise * (_NOISE_MARGIN if premises.noise is None else 1),
    )


def checking_degree(terms: Terms, n_points: float) -> int:
    """Return a degree high enough to leave only noise in the residuals, at little cost."""
    return min(terms.highest_degree(1 + 1.5 * np.sqrt(min(n_points, SMALL))), 32)


def _largest_noise(totals: Totals, constants: Constants) -> Array:
    """Return the most that any sample may be off, for a profile of 1."""
    if constants.gaussian:
        return -special.ndtri(FALSE_ALARM / 2 / totals.n_observations) * constants.noise
    return constants.noise * rounding.SAFETY


def _tails(terms: Terms, constants: Constants, degree: int, power: int, moved: float) -> Array:
    """Return each degree's tail by the best of the pairs, shape (degree + 1, n_targets)."""
    degrees = np.arange(degree + 1)[:, None, None]
    return series_tail(terms, constants, degrees, power, moved).min(axis=1)


def _check_sums(
    system: TriangularSystem, basis: Basis, totals: Totals, constants: Constants
) -> Array:
    """Return a verdict for each target, from y's range and from each degree's residuals.

    The series cut at any degree is itself a polynomial, so least squares leaves no more
    than that series' tail and the noise.
    """
    terms = basis.terms
    degree = system.degree
    total = totals.total_weight
    largest = _largest_noise(totals, constants) * totals.widest

    # Limit the noise's weighted sum of squares, for a level of 1.
    squares = totals.noise_weight
    if constants.gaussian:  # the chi-squared tail of Laurent and Massart (2000, Lemma 1)
        share = -np.log(FALSE_ALARM) * totals.heaviest
        squares = squares + 2 * np.sqrt(squares * share) + 2 * share

    # The root mean square residual that is allowed, and that is left: (degree + 1, n_targets).
    tails = _tails(terms, constants, degree, 0, 0.0)
    allowed = (constants.noise * np.sqrt(squares / total) + tails) * rounding.SAFETY
    left = rss_by_count(system.projection, system.rss)
    left = np.sqrt(left[terms.sizes(degree) - 1] / total) / system.q_norm

    # The scaled y has a half-range of 1, unless it is constant. Q limits that of f.
    half_range = np.where(totals.high > totals.low, 1.0, 0.0)
    swing = n_ellipsoids(terms) * np.atleast_2d(constants.Q).min(axis=0) * rounding.SAFETY

    def verdict(sample_error: Array | float, solve_error: Array | float) -> Array:
        too_wide = half_range > swing + largest + sample_error
        too_rough = left > allowed + sample_error + solve_error
        too_noisy = too_rough[-1] | (totals.spread > 2 * (largest + sample_error))
        return np.select(
            [too_wide, too_noisy, too_rough.any(axis=0)], [RANGE, RESIDUALS, DECAY], CONSISTENT
        )

    # Most data pass with no allowance for rounding, which spares working it out.
    found = verdict(0.0, 0.0)
    if np.all(found == CONSISTENT):
        return found
    return verdict(*_allowances(system, basis, totals, constants, allowed))


def _allowances(
    system: TriangularSystem, basis: Basis, totals: Totals, constants: Constants, allowed: Array
) -> tuple[Array, Array]:
    """Limit the rounding in a sample, and in each degree's residuals, if the constants hold.

    Both grow with the sum of |a_n| up to that degree, which the ellipse limits, and so do the
    data wherever they determine the degree.
    """
    terms = basis.terms
    degree = system.degree
    root = np.sqrt(totals.total_weight)
    x_rounding = totals.x_rounding
    n_terms = len(system.rows)
    own_error = totals.y_rounding + totals.arithmetic
    row_error = system.rows_error[:n_terms].max() / root + 2 * rounding.of_sum(n_terms)
    base_error = system.projection_error / root
    gain = np.full((degree + 1, 1), np.inf)  # the most that sum |a_n| is, for values of size 1
    if basis.is_triangular:
        lengths = np.sqrt(np.cumsum(np.abs(basis.matrix).sum(axis=0) ** 2))[basis.counts - 1]
        gain[: len(lengths), 0] = 2 * root * system.q_norm * lengths

    def solved(size: Array, gain: Array, feedback: Array | float) -> Array:
        """Limit an s that obeys s <= gain (size + feedback s)."""
        return np.where(gain * feedback < 0.5, 2 * gain * size, np.inf)

    # A rounded x moves a sample by f's slope, which is at most the sum of n² z^n |a_n|.
    tail_slopes = _tails(terms, constants, degree, 2, x_rounding)
    steepness = 2 * np.arange(degree + 1.0)[:, None] ** 2
    steepness[steepness * x_rounding > 0.25] = np.inf  # so far z^n <= 2
    # Limit the sum of |a_n| from the data and from the ellipse, and take the better.
    anchor = np.abs(system.anchor).sum(axis=0)
    values = 2 + allowed + own_error + x_rounding * tail_slopes + base_error + row_error * anchor
    by_ellipse = 2 + 2 * allowed[0] + own_error + _tails(terms, constants, 0, 0, x_rounding)[0]
    sizes = np.fmin(solved(values, gain, row_error + x_rounding * steepness), by_ellipse)
    sample_error = own_error + x_rounding * np.fmin.reduce(steepness * sizes + tail_slopes)
    # Near its anchor a system is more accurate.
    shift = column_norms(system.projection - system.rows[:, :n_terms] @ system.anchor)
    near = shift / root + allowed + sample_error + base_error + EPS * n_terms * anchor
    distance = np.fmin(sizes + anchor, solved(near, gain[-1], row_error))
    return sample_error, base_error + row_error * distance


def _check_rows(
    samples: Samples, residual: Array, degree: int, totals: Totals, constants: Constants
) -> Array:
    """Mark the targets with a sample further from the fit than the bound and its noise allow.

    ``residual`` is that of a fit of this degree, and only says where to look.
    """
    terms = samples.terms
    n_targets, n_points = residual.shape
    relative = residual if samples.profile is None else residual / samples.profile
    worst = np.array([relative.argmin(axis=1), relative.argmax(axis=1)])
    largest = _largest_noise(totals, constants)
    tails = np.atleast_2d(series_tail(terms, constants, degree))
    # Screen cheaply: go on only where half of a worst residual is beyond the tail and the noise.
    excess = np.abs(residual[np.arange(n_targets), worst]) / 2 - tails.min(axis=0)
    excess -= largest * (1.0 if samples.profile is None else samples.profile[worst])
    is_refuted = np.zeros(n_targets, bool)
    targets = np.flatnonzero((excess > 0).any(axis=0))
    if not targets.size:
        return is_refuted

    # Any subset of the rows obeys the same constants.
    suspects = np.unique(worst[:, targets])
    points = np.union1d(suspects, np.linspace(0, n_points - 1, min(n_points, SMALL)).astype(int))
    subset = samples.take(points)
    basis = fit_all_degrees(subset, terms, degree)
    best = tails[:, 0].argmin()
    rho, Q = (np.atleast_2d(values)[best] for values in (constants.rho, constants.Q))
    limits = Constants(rho, Q, largest)
    depth = basis.degree + 2
    bound = Bound(check_fit(basis, basis.degree, subset, totals, targets, limits, depth))
    # Compare each suspect with a checked fit to that subset.
    at = samples.take(suspects)
    allowed = largest[targets, None] * at.profiles
    allowed = allowed + bound.sample_rounding[:, None] + bound.at(at.x, 0.0, 0.0)
    missed = np.abs(at.y[targets] - terms.evaluate(bound.coef, at.x))
    is_refuted[targets] = (missed > allowed * rounding.SAFETY).any(axis=1)
    return is_refuted


def _suspicions(
    samples: Samples,
    residual: Array,
    basis: Basis,
    constants: Constants,
    speed_limit: SpeedLimit | None,
) -> Array:
    """Guess each target's verdict, at little cost. Only an enclosure can confirm it."""
    terms = basis.terms
    if has_many_periods(speed_limit, samples.totals.span):
        return np.full(len(residual), RESIDUALS)

    # Do some thousands of the residuals look larger than bounded noise would leave them?
    step = slice(None, None, residual.shape[1] // 4096 + 1)
    sizes = np.abs(residual[:, step]) / (1 if samples.profile is None else samples.profile[step])
    tail = series_tail(terms, constants, basis.degree)
    limit = _SUSPICIOUS_NOISE * constants.noise + tail + 1e3 * EPS
    is_noisy = ((sizes**2).sum(axis=1) > limit * sizes.sum(axis=1)) & (not constants.gaussian)

    # Do the coefficients that stand clear of their standard errors break Parseval's sum?
    coef = np.abs(basis.solve(basis.projection, basis.degree))
    errors = np.sqrt(basis.rss[-1][:, None] * (basis.matrix**2).sum(axis=1) / residual.shape[1])
    clear = np.maximum(coef - _CLEAR_COEFFICIENT * errors, 0)
    shares = clear * np.exp(-log_semi_axes(terms, constants, basis.degree))
    is_rough = np.hypot.reduce(shares[:, 1:], axis=1) > 1
    return np.select([is_noisy, is_rough], [RESIDUALS, DECAY], CONSISTENT)


def _has_no_enclosure(
    samples: Samples,
    residual: Array,
    basis: Basis,
    constants: Constants,
    speed_limit: SpeedLimit | None,
    target: int,
) -> bool:
    """Whether the least value that the constants allow is above the largest."""
    totals = samples.totals
    one = np.array([target])
    limits = replace(constants, noise=_largest_noise(totals, constants), gaussian=False)
    is_long = has_many_periods(speed_limit, totals.span)
    rows = choose_rows(samples, residual, target, speed_limit, SMALL if is_long else _MOST_ROWS)
    checked = check_fit(basis, 0, samples.rows(), totals, one, limits, 0)
    x = np.linspace(totals.span[0, 0], totals.span[1, 0], _WINDOWS_TESTED if is_long else 1)[None]
    low, high = enclose(checked, rows, speed_limit, x, 0 * x, 0 * x[0])
    return bool(np.any(low > high))
