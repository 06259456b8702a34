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

    Its square is ``noise² + (gain |g(x)|)² + drift² distance``. The gain is ``inner_gain``
    among the samples, and near each edge turns into ``edge_gain``, shape (side, target).
    ``matrix`` holds the coefficients of the orthonormal functions g.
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
        centre, half = span_map(self.span)
        unit = (x - centre) / half
        outermost = np.take_along_axis(unit, np.abs(unit).argmax(axis=0)[None], axis=0)[0]
        side, past = (outermost > 0).astype(int), (np.abs(outermost) - 1) / (PROBES.mean() - 1)
        length = np.empty(x.shape[1])
        for part in chunks(x.shape[1], len(self.matrix)):
            functions = self.matrix.T @ polynomial.terms.design(x[:, part], polynomial.degree)
            length[part] = np.hypot.reduce(functions, axis=0)
        inner = self.inner_gain[:, None]
        gain = inner + np.clip(past + 1, 0, 1) * (self.edge_gain[side].T - inner)
        wander = self.drift[side].T * np.sqrt(np.maximum(past, 0))
        scale = polynomial.scale[:, None]
        noise = scale * self.noise[:, None] * profile_at(self.bars, x)
        uncertainty, freedom = scale * np.hypot(gain * length, wander), self.freedom[:, None]
        freedom = np.broadcast_to(freedom, uncertainty.shape)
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
    """Set the gains to match the next two degrees' terms."""
    total, n = totals.total_weight, totals.n_observations[targets]
    rank, ahead = basis.counts[degree], basis.counts[min(degree + 2, basis.degree)]
    projection, noise = basis.projection[:, targets], noise[targets]
    # An interpolant leaves no residual: its last term (y's size, for one sample) or the noise
    # level must do.
    unchecked = np.maximum(projection[rank - 1] ** 2 if degree else total, noise**2 * total / n)
    variance = np.where(n > rank, basis.rss[degree, targets] / np.maximum(n - rank, 1), unchecked)
    variance += totals.rounding_floor[targets] ** 2 * total / n
    unit = totals.noise_weight / n  # of variance, for a noise of 1
    variance = np.maximum(variance, least_noise[targets] ** 2 * unit)

    centre, half = span_map(totals.span)
    squares = basis.values(
        centre + half * probe_points(basis.n_columns) * (totals.span[0] < totals.span[1])[:, None]
    )
    squares = squares.reshape(len(squares), 2, len(PROBES)) ** 2
    length = np.sqrt(squares[:rank].sum(axis=0)).mean(axis=1)[:, None]
    omitted = squares[rank:ahead].mean(axis=2).T @ projection[rank:ahead] ** 2
    error, drift = np.sqrt(variance * length**2 + omitted), np.zeros_like(omitted)
    return StandardErrors(
        noise=np.sqrt(variance / unit),
        inner_gain=np.sqrt(variance),
        edge_gain=error / length,
        drift=drift,
        freedom=np.maximum(n - rank, 1),
        span=totals.span,
        bars=keep_bars(samples),
        matrix=np.ascontiguousarray(basis.matrix[: basis.terms.size(degree), :rank]),
    )
