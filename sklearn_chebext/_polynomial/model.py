"""The fitted polynomial, its standard errors, and what is known of the function behind it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._certify.bound import Bound
from .._certify.checked_fit import CheckedFit
from .._certify.premises import Premises
from .._input.training import Points
from .._lstsq.samples import Samples, Totals
from .._lstsq.solution import Basis, Polynomial
from .._lstsq.target_rows import Bars, keep_bars, profile_at
from .._utils.arrays import Array, chunks
from .._utils.objects import Deferred, resolved
from .._utils.predictive import Predictive

# A prediction is ruled out once it is past the limit by this share of the amplitude, and by so
# many noise levels. Less would warn of fits that only graze the limit.
_GRAZING = 0.05
_NOISE_LEVELS = 5


@dataclass(frozen=True)
class StandardErrors:
    """The variance of a new observation about a fit is ``noise² + gain² leverage(x)``.

    1-D arrays run over targets. The leverage is |g(x)|², where ``matrix`` holds the coefficients
    of the orthonormal functions g. ``largest_leverage`` is the most among rows like the samples.
    """

    noise: Array
    gain: Array
    freedom: Array
    matrix: Array
    bars: Bars | None
    largest_leverage: float

    def predict(self, polynomial: Polynomial, x: Array) -> Predictive:
        """Say where the curve and a new observation are, shape (n_targets, n_points)."""
        scale = polynomial.scale[:, None]
        noise = scale * self.noise[:, None] * profile_at(self.bars, x)
        error = scale * self.gain[:, None] * np.sqrt(leverage(polynomial, self.matrix, x))
        freedom = np.broadcast_to(self.freedom[:, None], error.shape)
        return Predictive(polynomial(x), error, error, noise, freedom, freedom)

    def select(self, one: Array) -> Self:
        return replace(self, noise=self.noise[one], gain=self.gain[one], freedom=self.freedom[one])


def leverage(polynomial: Polynomial, matrix: Array, x: Array) -> Array:
    """Return the variance of the fit at each point, for a noise of 1."""
    out = np.empty(x.shape[1])
    for part in chunks(x.shape[1], len(matrix)):
        functions = matrix.T @ polynomial.terms.design(x[:, part], polynomial.degree)
        out[part] = np.einsum("ij,ij->j", functions, functions)
    return out


def standard_errors(
    basis: Basis,
    polynomial: Polynomial,
    totals: Totals,
    least_noise: Array,
    targets: Array,
    samples: Samples | None,
    points: Array,
) -> StandardErrors:
    """Return a fit's standard errors. ``points`` include the sample of largest leverage."""
    total_weight = totals.total_weight
    degree = polynomial.degree
    n = totals.n_observations[targets]
    rank = basis.counts[degree]

    # Estimate the variance from the residuals. An interpolant leaves none, so there take its last
    # term, or y's size for one sample.
    last_term = basis.projection[rank - 1, targets] ** 2 if degree else total_weight
    variance = np.where(n > rank, basis.rss[degree, targets] / np.maximum(n - rank, 1), last_term)
    variance += totals.rounding_floor[targets] ** 2 * total_weight / n
    unit_variance = totals.noise_weight / n  # what a noise of 1 would give
    variance = np.maximum(variance, least_noise[targets] ** 2 * unit_variance)

    # A fitted row draws the fit toward itself. A new one like it has n / (n - rank) times the
    # leverage, on average. Rounding needs a little room too.
    matrix = basis.matrix_up_to(degree)
    of_new_row = np.clip(totals.n_points / max(totals.n_points - rank, 1), 1.01, 2)
    return StandardErrors(
        noise=np.sqrt(variance / unit_variance),
        gain=np.sqrt(variance),
        freedom=np.maximum(n - rank, 1),
        matrix=matrix,
        bars=keep_bars(samples),
        largest_leverage=float(of_new_row * leverage(polynomial, matrix, points).max()),
    )


@dataclass(frozen=True)
class Smoothness:
    """``checked`` holds a fit with the constants of its bound, stated or estimated.

    A target ``is_rough`` if nothing was stated of its smoothness, and it is no exact polynomial.
    It ``is_oversampled`` if the noise limits the paper's degree.
    """

    checked: CheckedFit
    is_rough: Array
    is_oversampled: Array


@dataclass(frozen=True)
class PolynomialModel:
    """The fits of one degree to some targets. Results have shape (target, point).

    ``verdict`` says for each target whether the data refute what was stated. ``span`` is the
    samples', shape (2, column).
    """

    polynomial: Polynomial
    deferred_smoothness: Smoothness | Deferred[Smoothness]
    premises: Premises
    verdict: Array
    span: Array
    errors: StandardErrors

    @property
    def smoothness(self) -> Smoothness:
        return resolved(self.deferred_smoothness)

    @property
    def checked(self) -> CheckedFit:
        return self.smoothness.checked

    def is_out_of_reach(self, points: Points) -> Array:
        is_far = np.tile(points.leave_constant(), (len(self.verdict), 1))
        if points.x.min() < -1 or points.x.max() > 1:  # the domain is always within reach
            is_far |= self.checked.beyond_reach(points.x)
        return is_far

    def is_ruled_out(self, points: Points, y: Array) -> Array:
        """Mark the predictions y that are further from the samples than the amplitude allows."""
        speed_limit = self.premises.speed_limit
        amplitude = speed_limit.amplitude if speed_limit else self.premises.Q
        if amplitude is None:
            return np.zeros(y.shape, bool)

        # f stays within twice the amplitude of both its highest and its lowest sample.
        amplitude *= len(points.x)
        half_range = self.polynomial.scale
        limit = np.maximum(2 * amplitude - half_range, half_range) + _GRAZING * amplitude
        limit += _NOISE_LEVELS * self.checked.constants.noise * half_range
        is_ruled_out = np.abs(y - self.polynomial.offset[:, None]) > limit[:, None]
        if speed_limit and speed_limit.is_damped:  # a damped mode may be large before the domain
            is_ruled_out &= points.x[0] >= -1
        return is_ruled_out

    def paper_bound(self, points: Points) -> Array:
        bound = Bound(self.checked).of_paper(points.x, points.rounding())
        return np.where(points.leave_constant(), np.inf, self.checked.in_y_units(bound))

    def select(self, target: int) -> "PolynomialModel":
        """Return the model of one target."""
        one = np.array([target])
        all_targets = self.smoothness
        smoothness = Smoothness(
            all_targets.checked.select(one),
            all_targets.is_rough[one],
            all_targets.is_oversampled[one],
        )
        return replace(
            self,
            polynomial=self.polynomial.select(one),
            deferred_smoothness=smoothness,
            verdict=self.verdict[one],
            errors=self.errors.select(one),
        )
