"""What pooling adds past one edge of a curve, as tables that a saved model keeps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .alignment import DonorForecast
from .outline import Outline

# An estimator's own interval is unreliable on few rows. For its weight it is widened by e to this
# over the number of rows beyond two.
_FEW_ROWS = 4
# Where the own guess differs from the pooled one, it is taken to be off by so many times as much.
_GAPS = 4
# A curve is of its family up to the first unlikeness, and not from the second on.
_UNLIKE = (3, 6)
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

    def scaled(self, unit: float) -> "Continuation":
        return replace(self, pooled=unit * self.pooled, half_widths=unit * self.half_widths)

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


def combine(target: Outline, bands: list[DonorForecast], side: int) -> Continuation:
    """Average the donors' forecasts and the target's own, as ``_weigh`` says."""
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
    weights, of_bands = _weigh(tables, is_answered, bands, distances, target)

    # The interval also widens to cover both where they disagree. The own one may be vast.
    gap = np.abs(tables[0, 0] - of_bands[0])
    tables[0, 1:] = np.minimum(tables[0, 1:], _GAPS * (gap + of_bands[1:]))
    mean = np.sum(weights[:, None] * tables, axis=0)
    disagreement = np.sum(weights * np.abs(tables[:, 0] - mean[0]), axis=0)
    half_widths = np.hypot(mean[1:], 2 * disagreement)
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
    tables: Array, is_answered: Array, bands: list[DonorForecast], distances: Array, target: Outline
) -> tuple[Array, Array]:
    """Return the weights, (own and band, distance), and the mean of the bands, (3, distance).

    ``tables`` is (own and band, 3, distance): each centre, and its half-widths below and above.

    The model is a mixture. Either the curve is unlike its family, as its past shows, and only its
    own forecast counts. Or it is one of them, and each forecast has the inverse of its variance as
    its weight. The donors' forecasts were tested and the own one was not, so any gap counts as an
    error of that.
    """
    variances = (tables[:, 1:].mean(axis=1) + 1e-12 * np.abs(target.y).max() + 1e-100) ** 2
    # A band whose donors have mostly ended rests on the survivors.
    support = np.array([band.support(distances) for band in bands])
    variances[1:] *= (support.max(axis=0) / support) ** 2
    among_bands = special.softmax(-np.log(variances[1:]), axis=0)
    of_bands = np.sum(among_bands[:, None] * tables[1:], axis=0)

    pooled = np.sum(among_bands * variances[1:], axis=0)
    own = variances[0] * np.exp(2 * _FEW_ROWS / max(target.n_places - 2, 1))
    own += (_GAPS * (tables[0, 0] - of_bands[0])) ** 2
    is_unlike = np.interp(max(band.unlikeness for band in bands), _UNLIKE, [0, 1])
    share = is_answered * (is_unlike + (1 - is_unlike) * pooled / (pooled + own))

    # The edge itself takes the weights of the first step.
    weights = np.vstack([share, (1 - share) * among_bands])
    weights[:, 0] = weights[:, 1]
    return weights, of_bands
