"""The textbook interval of a least-squares fit.

It serves among the samples of a fit that is better than its ensemble, and wherever there is no
ensemble: on one or two points, or in a model that was saved without its rows.
"""

from dataclasses import dataclass

import numpy as np

from .._lstsq.bars import Bars, keep_bars, profile_at
from .._lstsq.samples import Samples, Totals, span_map
from .._lstsq.solution import Basis, Polynomial
from .._utils.arrays import Array, chunks
from .._utils.holdout import PROBES, probe_points
from .._utils.predictive import Predictive


@dataclass(frozen=True)
class StandardErrors:
    """The standard deviation of a new observation about a fit.

    Its square is ``noise² + (gain |g(x)|)² + drift² distance``, where the distance is that past
    the edge. The gain is ``inner_gain`` among the samples, and near each edge turns into
    ``edge_gain``, shape (side, target). ``matrix`` holds the coefficients of the orthonormal
    functions g. ``drift`` is zero except in some older saved models.
    """

    noise: Array
    inner_gain: Array
    edge_gain: Array
    drift: Array
    freedom: Array
    span: Array
    matrix: Array
    bars: Bars | None

    def predict(self, polynomial: Polynomial, x: Array) -> Predictive:
        """Say where the curve and a new observation are, shape (n_targets, n_points)."""
        # Find each point's side, and its distance past the edge in units of the probes' distance.
        # With several columns, the one that is furthest out decides.
        centre, half = span_map(self.span)
        unit = (x - centre) / half
        outermost = np.take_along_axis(unit, np.abs(unit).argmax(axis=0)[None], axis=0)[0]
        side = (outermost > 0).astype(int)
        past = (np.abs(outermost) - 1) / (PROBES.mean() - 1)

        # |g(x)| is the fit's standard error for a noise of 1.
        norm = np.empty(x.shape[1])
        for part in chunks(x.shape[1], len(self.matrix)):
            functions = self.matrix.T @ polynomial.terms.design(x[:, part], polynomial.degree)
            norm[part] = np.hypot.reduce(functions, axis=0)

        inner = self.inner_gain[:, None]
        gain = inner + np.clip(past + 1, 0, 1) * (self.edge_gain[side].T - inner)
        drift = self.drift[side].T * np.sqrt(np.maximum(past, 0))
        scale = polynomial.scale[:, None]
        noise = scale * self.noise[:, None] * profile_at(self.bars, x)
        uncertainty = scale * np.hypot(gain * norm, drift)
        freedom = np.broadcast_to(self.freedom[:, None], uncertainty.shape)
        return Predictive(polynomial(x), uncertainty, uncertainty, noise, freedom, freedom)


def standard_errors(
    basis: Basis,
    totals: Totals,
    degree: int,
    noise: Array,
    least_noise: Array,
    targets: Array,
    samples: Samples | None,
) -> StandardErrors:
    """Return the standard errors of the fit of this degree.

    Past the edges they also cover the terms of the next two degrees, which the fit leaves out.
    """
    total_weight = totals.total_weight
    n = totals.n_observations[targets]
    rank = basis.counts[degree]
    rank_ahead = basis.counts[min(degree + 2, basis.degree)]
    projection = basis.projection[:, targets]

    # Estimate the variance from the residuals. An interpolant leaves none, so there take its last
    # term (y's size, for one sample) or the noise level, whichever is larger.
    last_term = projection[rank - 1] ** 2 if degree else total_weight
    of_interpolant = np.maximum(last_term, noise[targets] ** 2 * total_weight / n)
    of_residuals = basis.rss[degree, targets] / np.maximum(n - rank, 1)
    variance = np.where(n > rank, of_residuals, of_interpolant)
    variance += totals.rounding_floor[targets] ** 2 * total_weight / n
    unit_variance = totals.noise_weight / n  # what a noise of 1 would give
    variance = np.maximum(variance, least_noise[targets] ** 2 * unit_variance)

    # Square the orthonormal functions at the probes, shape (function, side, probe).
    centre, half = span_map(totals.span)
    is_varying = (totals.span[0] < totals.span[1])[:, None]
    squares = basis.values(centre + half * probe_points(basis.n_columns) * is_varying)
    squares = squares.reshape(len(squares), 2, len(PROBES)) ** 2

    # The error there is the fit's standard error and the omitted terms, shape (side, target).
    norm = np.sqrt(squares[:rank].sum(axis=0)).mean(axis=1)[:, None]
    omitted = squares[rank:rank_ahead].mean(axis=2).T @ projection[rank:rank_ahead] ** 2
    edge_error = np.sqrt(variance * norm**2 + omitted)
    return StandardErrors(
        noise=np.sqrt(variance / unit_variance),
        inner_gain=np.sqrt(variance),
        edge_gain=edge_error / norm,
        drift=np.zeros_like(omitted),
        freedom=np.maximum(n - rank, 1),
        span=totals.span,
        bars=keep_bars(samples),
        matrix=np.ascontiguousarray(basis.matrix[: basis.terms.size(degree), :rank]),
    )
