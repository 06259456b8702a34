"""The textbook interval of a least-squares fit, and where the samples support that fit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._lstsq.bars import Bars, keep_bars, profile_at
from .._lstsq.samples import Samples, Totals
from .._lstsq.solution import Basis, Polynomial
from .._utils.arrays import Array, chunks
from .._utils.predictive import Predictive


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
