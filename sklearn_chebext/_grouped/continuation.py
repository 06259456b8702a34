"""What pooling adds past one edge of a curve, as tables that a saved model keeps."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .alignment import DonorForecast
from .outline import Outline

# A prediction's weight is one over this power of its interval's width: a little below inverse
# variance, since the widths are themselves estimates.
_POWER = 1.75
# An estimator's own interval is unreliable on few rows. For its weight it is widened by e to this
# over the number of rows beyond two.
_FEW_ROWS = 4
# For its weight, a prediction that turns back is widened by this many times its retreat.
_RETREAT_PENALTY = 20
# A curve's own estimator lags if it predicts less than this share of the rise that the bands do.
_LAGGING = 0.5
# For its weight, its width is then divided by this power of (its share / _LAGGING).
_LAG_POWER = 3
# That ratio counts as at least this, so that a flat prediction has a finite width.
_LEAST_SHARE = 0.02
# Confidences other than 90% take the tails of Student's t with these degrees of freedom.
_FREEDOM = 4


@dataclass(frozen=True)
class Continuation:
    """Each table has a column for each of the ``distances`` past the ``edge``.

    The prediction is ``pooled``, but for an ``own_share`` of the curve's own estimator.
    ``half_widths`` are those of the 90% interval, below and above.
    """

    side: int
    edge: float
    distances: Array
    pooled: Array
    own_share: Array
    half_widths: Array

    def centre(self, distances: Array, own: Array) -> Array:
        """Blend in the own estimator's predictions, where it has any."""
        pooled = read_table(distances, self.distances, self.pooled)
        share = np.interp(distances, self.distances, self.own_share)
        return np.where(np.isfinite(own), pooled + share * (own - pooled), pooled)

    def spread(self, distances: Array, confidence: float) -> Array:
        """Return the half-widths below and above, as (2, point)."""
        table = [np.interp(distances, self.distances, row) for row in self.half_widths]
        growth = np.maximum(distances / self.distances[-1], 1)
        return np.array(table) * growth * relative_width(confidence)


def relative_width(confidence: float) -> float:
    """Return an interval's width over that at 90%."""
    return special.stdtrit(_FREEDOM, (1 + confidence) / 2) / special.stdtrit(_FREEDOM, 0.95)


def as_predictive(centre: Array, below: Array, above: Array) -> Predictive:
    """Describe one curve, given the half-widths of its 90% interval."""
    quantile = special.stdtrit(_FREEDOM, 0.95)
    freedom = np.full(len(centre), _FREEDOM)
    fields = [centre, below / quantile, above / quantile, 0 * freedom, freedom, freedom]
    return Predictive(*np.array(fields)[:, None])


def read_table(at: Array, x: Array, y: Array) -> Array:
    """Interpolate linearly, and go on in a straight line past the last x."""
    slope = (y[-1] - y[-2]) / (x[-1] - x[-2])
    return np.interp(at, x, y) + slope * np.maximum(at - x[-1], 0)


def combine(target: Outline, bands: list[DonorForecast], side: int, heading: int) -> Continuation:
    """Average the bands and the target's own estimator, each by how narrow its interval is.

    ``heading`` is 1 or -1 if curves like the target keep rising or falling, and else 0.
    """
    distances = np.unique(np.concatenate([x for band in bands for x, _ in band.lines]))
    midpoints = (distances[1:] + distances[:-1]) / 2
    distances = np.unique(np.concatenate([distances, midpoints, target.distances]))
    distances = distances[np.diff(distances, prepend=-np.inf) > 1e-9]
    centre, low, high = (np.interp(distances, target.distances, row) for row in target.own)
    own = np.array([centre, centre - low, high - centre])
    pooled = np.array([band.at(distances) for band in bands])  # (band, 3, distance)

    # Every band leaves the edge where the own estimator does. None is narrower than the noise,
    # which outlines have averaged away. Few rows overstate it, so ask the donors too.
    pooled[:, 0, 0] = own[0, 0] if np.isfinite(own[0, 0]) else target.y[-1]
    at_edges = [target.own[:, 0]] if target.n_places > 2 else []
    if target.n_places <= _FEW_ROWS:
        at_edges += [band.furthest.own[:, 0] for band in bands]
    noise = np.fmin.reduce([(high - low) / 2 for _, low, high in at_edges])
    pooled[:, 1:] = np.fmax(pooled[:, 1:], noise)

    # Weigh all predictions. The own estimator comes first, and has no weight where it is NaN.
    is_answered = np.isfinite(own).all(axis=0) & (target.n_places > 2)
    tables = np.concatenate([[np.where(is_answered, own, 0)], pooled])
    support = np.array([band.support(distances) for band in bands])
    weights, of_bands = _weigh(tables, is_answered, support, target, heading)

    # The interval also widens where they disagree.
    mean = np.sum(weights[:, None] * tables, axis=0)
    disagreement = np.sum(weights * np.abs(tables[:, 0] - mean[0]), axis=0)
    half_widths = np.hypot(mean[1:], disagreement)
    if is_answered[0]:  # meet the interval among the samples
        half_widths[:, 0] = own[1:, 0]
    # Past all donors it never narrows again.
    is_past = distances >= max(band.lines[0][0][-1] for band in bands)
    half_widths[:, is_past] = np.maximum.accumulate(half_widths[:, is_past], axis=1)
    return Continuation(
        side=side,
        edge=side * float(target.x[-1]),
        distances=distances,
        pooled=of_bands[0],
        own_share=weights[0],
        half_widths=half_widths,
    )


def _weigh(
    tables: Array, is_answered: Array, support: Array, target: Outline, heading: int
) -> tuple[Array, Array]:
    """Return the weights, (own and band, distance), and the mean of the bands, (3, distance).

    ``tables`` is (own and band, 3, distance): each centre, and its half-widths below and above.
    """
    # A prediction that turns back, where such curves never do, counts as less certain.
    progress = heading * tables[:, 0]
    retreat = np.maximum.accumulate(progress, axis=1) - progress
    widths = tables[:, 1:].sum(axis=1) + _RETREAT_PENALTY * retreat
    log_widths = np.log(widths + 1e-12 * np.abs(target.y).max() + 1e-300)

    # A band whose donors have mostly ended rests on the survivors, so it gives way to the others.
    log_widths[1:] += np.log(support.max(axis=0) / support)
    among_bands = special.softmax(-_POWER * log_widths[1:], axis=0)
    of_bands = np.sum(among_bands[:, None] * tables[1:], axis=0)

    # The bands were tested on the donors, and the own estimator was not. So where it lies outside
    # their interval, its own is taken to be that much wider.
    centre, below, above = of_bands
    gap = tables[0, 0] - centre
    outside = np.maximum(np.maximum(-gap - below, gap - above), 0)
    log_widths[0] = np.logaddexp(log_widths[0], np.log(2 * outside + 1e-300))
    log_widths[0] += np.where(is_answered, _FEW_ROWS / max(target.n_places - 2, 1), np.inf)

    # An own estimator that foresees no knee stays flat, and so looks narrow beside steep bands.
    # If the curves keep going, it counts as wider the less that it makes of their rise.
    own_rise, rise = heading * (np.array([tables[0, 0], centre]) - centre[0])
    share = np.divide(own_rise, rise, out=np.ones(len(rise)), where=rise > 0)
    log_widths[0] -= _LAG_POWER * np.log(np.clip(share / _LAGGING, _LEAST_SHARE, 1))

    # The edge itself takes the weights of the first step.
    log_widths[:, 0] = log_widths[:, 1]
    return special.softmax(-_POWER * log_widths, axis=0), of_bands
