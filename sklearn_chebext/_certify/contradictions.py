"""Look for proof that no function within the stated constants could have made the data.

The cheap tests always run, and the costly one, an enclosure, only on suspicion. ``constants`` may
hold several pairs of rho and Q, along a leading axis, that are all assumed.
"""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from .._lstsq import rounding
from .._lstsq.samples import SMALL, Samples
from .._lstsq.solution import Solution, fit_all_degrees, rss_by_count
from .._utils.arrays import EPS, Array, column_norms
from .._utils.chebyshev import Terms
from .bound import Bound
from .checked_fit import check_fit
from .enclosure import choose_rows, enclose, has_many_periods
from .premises import (
    Constants,
    Premises,
    SpeedLimit,
    every_rho,
    log_semi_axes,
    n_ellipsoids,
    series_tail,
)

# The verdicts. y may span more than Q allows (RANGE), stray from every fit by more than the noise
# (RESIDUALS), have a series that falls too slowly (DECAY), or fit no function of an assumed class.
CONSISTENT, RANGE, RESIDUALS, DECAY, OUTSIDE_CLASS = range(5)
# Gaussian noise can do anything; honest constants are refused this rarely by each test.
FALSE_ALARM = 1e-7
# A stated constant must not be refuted because another was estimated too low, so estimates are
# multiplied by these margins.
_Q_MARGIN = 10
_NOISE_MARGIN = 2
# Uniform noise has |r|² / |r|_1 = 2/3 noise. The costly test runs if that is above
# _SUSPICIOUS_NOISE * noise. A lower value finds more contradictions, and slows more honest fits.
_SUSPICIOUS_NOISE = 0.74
# A coefficient counts toward Parseval's sum as |c| - _CLEAR_COEFFICIENT * its standard error.
_CLEAR_COEFFICIENT = 10
# These limit the costly test's time: the rows it keeps, and the places it tries in a long signal.
_MOST_ROWS = 400
_WINDOWS_TESTED = 7


def find_contradictions(solution: Solution, premises: Premises, constants: Constants) -> Array:
    """Return each target's verdict. ``constants`` fill in what was not stated with estimates."""
    if not premises.can_be_contradicted or (premises.assumptions and not premises.speed_limit):
        return np.full(len(constants.noise), CONSISTENT)
    totals = solution.totals
    speed_limit = premises.speed_limit
    # Test a speed limit's constants at many rho, and any others with their estimates widened.
    if speed_limit:
        tested = speed_limit.constants(
            every_rho(), totals.scale, constants.noise, constants.gaussian
        )
    else:
        Q = constants.Q * (_Q_MARGIN if premises.Q is None else 1)
        noise = constants.noise * (_NOISE_MARGIN if premises.noise is None else 1)
        tested = replace(constants, Q=Q, noise=noise)
    tests = _Tests(solution, tested)

    # 1. Test y's range and the sums of squared residuals, which need no rows.
    verdict = tests.of_sums()
    if not premises.knows_smoothness:
        # An estimate of rho or Q that fails contradicts nothing that was stated.
        verdict[(verdict == DECAY) | ((verdict == RANGE) & (premises.Q is None))] = CONSISTENT
    if not (solution.samples and solution.has_all_rows):
        return verdict

    # 2. Test the rows that are furthest from the fit.
    verdict[tests.of_rows() & (verdict != RANGE)] = RESIDUALS

    # 3. Where the fit looks suspicious, ask whether any function at all obeys the constants.
    if premises.is_complete and solution.basis.n_columns == 1:
        suspected = tests.suspicions(constants, speed_limit)
        for target in np.flatnonzero((suspected != CONSISTENT) & (verdict == CONSISTENT)).tolist():
            if tests.has_no_enclosure(constants, speed_limit, target):
                verdict[target] = suspected[target]
    return verdict


def checking_degree(terms: Terms, n_points: float) -> int:
    """Return a degree high enough to leave only noise in the residuals, at little cost."""
    return min(terms.highest_degree(1 + 1.5 * np.sqrt(min(n_points, SMALL))), 32)


class _Tests:
    """The tests of some constants on a fit. ``largest`` limits the noise at a profile of 1."""

    def __init__(self, solution: Solution, constants: Constants) -> None:
        self.solution = solution
        self.constants = constants
        self.system = solution.system
        self.basis = solution.basis
        self.totals = solution.totals
        self.terms = self.basis.terms
        self.samples = cast(Samples, solution.samples)  # the test of the sums needs none
        quantile = -special.ndtri(FALSE_ALARM / 2 / self.totals.n_observations)
        self.largest = constants.noise * (quantile if constants.gaussian else rounding.SAFETY)

    def _tails(self, power: int, moved: float) -> Array:
        """Return each degree's tail by the best of the pairs, shape (degree + 1, n_targets)."""
        degrees = np.arange(self.system.degree + 1)[:, None, None]
        return series_tail(self.terms, self.constants, degrees, power, moved).min(axis=1)

    def of_sums(self) -> Array:
        """Return a verdict for each target, from y's range and from each degree's residuals.

        The series cut at any degree is itself a polynomial, so least squares leaves no more
        than that series' tail and the noise.
        """
        system = self.system
        totals = self.totals
        constants = self.constants

        # Limit the noise's weighted sum of squares, for a level of 1.
        squares = totals.noise_weight
        if constants.gaussian:  # the chi-squared tail of Laurent and Massart (2000, Lemma 1)
            share = -np.log(FALSE_ALARM) * totals.heaviest
            squares = squares + 2 * np.sqrt(squares * share) + 2 * share

        # The root mean square residual that is allowed, and that is left: (degree + 1, n_targets).
        noise = constants.noise * np.sqrt(squares / totals.total_weight)
        allowed = (noise + self._tails(0, 0.0)) * rounding.SAFETY
        rss = rss_by_count(system.projection, system.rss)[self.terms.sizes(system.degree) - 1]
        left = np.sqrt(rss / totals.total_weight) / system.q_norm

        # The scaled y has a half-range of 1, unless it is constant. Q limits that of f.
        swing = n_ellipsoids(self.terms) * np.atleast_2d(constants.Q).min(axis=0) * rounding.SAFETY

        def verdict(sample_error: Array | float, solve_error: Array | float) -> Array:
            farthest = self.largest * totals.widest + sample_error
            too_wide = (totals.high > totals.low) & (swing + farthest < 1)
            too_rough = left > allowed + sample_error + solve_error
            too_noisy = too_rough[-1] | (totals.spread > 2 * farthest)
            faults = [too_wide, too_noisy, too_rough.any(axis=0)]
            return np.select(faults, [RANGE, RESIDUALS, DECAY], CONSISTENT)

        # Most data pass with no allowance for rounding, which spares working it out.
        found = verdict(0.0, 0.0)
        return found if np.all(found == CONSISTENT) else verdict(*self._allowances(allowed))

    def _allowances(self, allowed: Array) -> tuple[Array, Array]:
        """Limit the rounding in a sample, and in each degree's residuals, if the constants hold.

        Both grow with the sum of |a_n| up to that degree, which the ellipse limits, and so do the
        data wherever they determine the degree.
        """
        system = self.system
        basis = self.basis
        totals = self.totals
        root = np.sqrt(totals.total_weight)
        moved = totals.x_rounding
        n_terms = len(system.rows)
        own_error = totals.y_rounding + totals.arithmetic
        row_error = system.rows_error[:n_terms].max() / root + 2 * rounding.of_sum(n_terms)
        base_error = system.projection_error / root
        gain = np.full(
            (len(allowed), 1), np.inf
        )  # the most that sum |a_n| is, for values of size 1
        if basis.is_triangular:
            lengths = np.sqrt(np.cumsum(np.abs(basis.matrix).sum(axis=0) ** 2))[basis.counts - 1]
            gain[: len(lengths), 0] = 2 * root * system.q_norm * lengths

        def solved(size: Array, gain: Array, feedback: Array | float) -> Array:
            """Limit an s that obeys s <= gain (size + feedback s)."""
            return np.where(gain * feedback < 0.5, 2 * gain * size, np.inf)

        # A rounded x moves a sample by f's slope, which is at most the sum of n² z^n |a_n|.
        tail_slopes = self._tails(2, moved)
        steepness = 2.0 * np.arange(len(allowed))[:, None] ** 2
        steepness[steepness * moved > 0.25] = np.inf  # so far z^n <= 2
        # Limit the sum of |a_n| from the data and from the ellipse, and take the better.
        anchor = np.abs(system.anchor).sum(axis=0)
        values = 2 + allowed + own_error + moved * tail_slopes + base_error + row_error * anchor
        by_ellipse = 2 + 2 * allowed[0] + own_error + self._tails(0, moved)[0]
        sizes = np.fmin(solved(values, gain, row_error + moved * steepness), by_ellipse)
        sample_error = own_error + moved * np.fmin.reduce(steepness * sizes + tail_slopes)
        # Near its anchor a system is more accurate.
        shift = column_norms(system.projection - system.rows[:, :n_terms] @ system.anchor)
        near = shift / root + allowed + sample_error + base_error + EPS * n_terms * anchor
        distance = np.fmin(sizes + anchor, solved(near, gain[-1], row_error))
        return sample_error, base_error + row_error * distance

    @cached_property
    def _relative(self) -> Array:
        """The residuals over their profile. They only say where to look."""
        profile = self.samples.profile
        return self.solution.residual if profile is None else self.solution.residual / profile

    def of_rows(self) -> Array:
        """Mark the targets with a sample further from the fit than the bound and noise allow."""
        samples = self.samples
        degree = self.basis.degree
        n_targets, n_points = self._relative.shape
        worst = np.array([self._relative.argmin(axis=1), self._relative.argmax(axis=1)])
        tails = np.atleast_2d(series_tail(self.terms, self.constants, degree))
        # Screen cheaply: go on only if half of a worst residual is beyond the tail and the noise.
        excess = np.abs(self.solution.residual[np.arange(n_targets), worst]) / 2 - tails.min(axis=0)
        excess -= self.largest * (1.0 if samples.profile is None else samples.profile[worst])
        is_refuted = (excess > 0).any(axis=0)
        targets = np.flatnonzero(is_refuted)
        if not targets.size:
            return is_refuted

        # Any subset of the rows obeys the same constants.
        suspects = np.unique(worst[:, targets])
        subset = samples.take(np.union1d(suspects, np.linspace(0, n_points - 1, SMALL).astype(int)))
        basis = fit_all_degrees(subset, self.terms, degree)
        best = tails[:, 0].argmin()
        rho, Q = (np.atleast_2d(each)[best] for each in (self.constants.rho, self.constants.Q))
        limits = Constants(rho, Q, self.largest)
        depth = basis.degree + 2
        bound = Bound(check_fit(basis, basis.degree, subset, self.totals, targets, limits, depth))
        # Compare each suspect with a checked fit to that subset.
        at = samples.take(suspects)
        allowed = np.outer(self.largest[targets], at.profiles) + bound.at(at.x, 0.0, 0.0)
        allowed += bound.sample_rounding[:, None]
        distance = np.abs(at.y[targets] - self.terms.evaluate(bound.coef, at.x))
        is_refuted[targets] = (distance > allowed * rounding.SAFETY).any(axis=1)
        return is_refuted

    def suspicions(self, constants: Constants, speed_limit: SpeedLimit | None) -> Array:
        """Guess each target's verdict, at little cost. Only an enclosure can confirm it."""
        basis = self.basis
        n_targets, n_points = self._relative.shape
        if has_many_periods(speed_limit, self.totals.span):
            return np.full(n_targets, RESIDUALS)

        # Do some thousands of the residuals look larger than bounded noise would leave them?
        sizes = np.abs(self._relative[:, :: n_points // 4096 + 1])
        tail = series_tail(self.terms, constants, basis.degree)
        limit = _SUSPICIOUS_NOISE * constants.noise + tail + 1e3 * EPS
        is_noisy = ((sizes**2).sum(axis=1) > limit * sizes.sum(axis=1)) & (not constants.gaussian)

        # Do the coefficients that stand clear of their standard errors break Parseval's sum?
        coef = np.abs(basis.solve(basis.projection, basis.degree))
        errors = np.outer(np.sqrt(basis.rss[-1] / n_points), column_norms(basis.matrix.T))
        clear = np.maximum(coef - _CLEAR_COEFFICIENT * errors, 0)
        shares = clear * np.exp(-log_semi_axes(self.terms, constants, basis.degree))
        is_rough = np.hypot.reduce(shares[:, 1:], axis=1) > 1
        return np.select([is_noisy, is_rough], [RESIDUALS, DECAY], CONSISTENT)

    def has_no_enclosure(
        self, constants: Constants, speed_limit: SpeedLimit | None, target: int
    ) -> bool:
        """Whether the least value that the constants allow is above the largest."""
        totals = self.totals
        is_long = has_many_periods(speed_limit, totals.span)
        most = SMALL if is_long else _MOST_ROWS
        rows = choose_rows(self.samples, self.solution.residual, target, speed_limit, most)
        limits = Constants(constants.rho, constants.Q, self.largest)
        checked = check_fit(self.basis, 0, self.samples, totals, np.array([target]), limits, 0)
        x = np.linspace(totals.span[0], totals.span[1], _WINDOWS_TESTED if is_long else 1).T
        low, high = enclose(checked, rows, speed_limit, x, 0 * x, 0 * x[0])
        return bool(np.any(low > high))
